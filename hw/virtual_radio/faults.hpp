// The ways in which the virtual radio can be told to misbehave.
#pragma once

#include <array>

#include "arguments.hpp"

constexpr double NEVER = 1e18;

enum class Report { overflow, none, log };

struct Loss {
    int64_t length;
    Report report;
};

struct Faults {
    Faults() = default;
    explicit Faults(Arguments &args) {
        paced = args.choice("paced", {"true", "false"}) == "true";
        bufferSeconds = args.number("buffer", 0.25);
        const std::map<std::string, Report> reports{
            {"overflow", Report::overflow}, {"gap", Report::none}, {"datagrams", Report::log}};
        for (const auto &[kind, report] : reports) {
            const auto values = args.numbers(kind);
            if (values.size() % 2) throw std::invalid_argument(kind + " takes pairs AT:LENGTH");
            for (size_t i = 0; i < values.size(); i += 2)
                losses[int64_t(values[i])] = {int64_t(values[i + 1]), report};
        }
        shortest = uint64_t(args.number("short", 0));
        timeoutEvery = uint64_t(args.number("timeout", NEVER, 1));
        stallAt = int64_t(args.number("stall", NEVER));
        unplugAt = int64_t(args.number("unplug", NEVER));
        timestamps = args.choice("timestamps", {"true", "false", "stuck"});
        needsTimedStart = args.choice("start", {"any", "timed"}) == "timed";
        separateStreams = args.choice("streams", {"one", "separate"}) == "separate";
        cabled = args.choice("cabled", {"true", "false"}) == "true";
        ticks = int(args.number("ticks", 1, 1, 1000));
        streamSpoilsTime = args.choice("master_clock", {"fixed", "auto"}) == "auto";
        sharedOscillator = args.choice("oscillator", {"own", "shared"}) == "shared";
        gainReductions = args.choice("stages", {"gains", "reductions"}) == "reductions";
        probesAgc = args.choice("agc", {"known", "probed"}) == "probed";
        dithering = args.choice("dithering", {"none", "switchable", "always"});
    }

    bool paced, needsTimedStart, separateStreams, cabled;
    bool streamSpoilsTime, sharedOscillator, gainReductions, probesAgc;
    int ticks;  // Of the master clock, in a sample.
    double bufferSeconds;
    std::map<int64_t, Loss> losses;
    uint64_t shortest, timeoutEvery;
    int64_t stallAt, unplugAt;
    std::string timestamps, dithering;
};

// One oscillator for two channels, each with a digital mixer. The driver can lose track of a mixer
// that it has left on. All values are hertz.
struct SharedOscillator {
    static constexpr double LOWEST = 30e6;
    double frequency = 433.92e6;
    std::array<double, 2> asked{frequency, frequency}, mixers{}, believed{};

    // Returns whether the two were asked for carriers so close that it now lies between them.
    bool tune(size_t channel, double carrier, double rate) {
        asked.at(channel) = carrier;
        const double apart = std::abs(asked[0] - asked[1]);
        const bool between = apart > 0 and apart <= 31 * rate;
        frequency = std::max(LOWEST, between ? (asked[0] + asked[1]) / 2 : carrier);
        if (between) {
            mixers = believed = {asked[0] - frequency, asked[1] - frequency};
        } else if (carrier < LOWEST) {
            mixers[channel] = believed[channel] = carrier - frequency;
        } else {
            if (believed[channel]) mixers[channel] = 0;
            believed = {};
        }
        return between;
    }
};
