// The ways in which the virtual radio can be told to misbehave.
#pragma once

#include "arguments.hpp"

constexpr double NEVER = 1e18;

struct Loss {
    int64_t length;
    bool reported;
};

struct Faults {
    Faults() = default;
    explicit Faults(Arguments &args) {
        paced = args.choice("paced", {"true", "false"}) == "true";
        bufferSeconds = args.number("buffer", 0.25);
        for (const std::string kind : {"overflow", "gap"}) {
            const auto values = args.numbers(kind);
            if (values.size() % 2) throw std::invalid_argument(kind + " takes pairs AT:LENGTH");
            for (size_t i = 0; i < values.size(); i += 2)
                losses[int64_t(values[i])] = {int64_t(values[i + 1]), kind == "overflow"};
        }
        shortest = uint64_t(args.number("short", 0));
        timeoutEvery = uint64_t(args.number("timeout", NEVER, 1));
        stallAt = int64_t(args.number("stall", NEVER));
        unplugAt = int64_t(args.number("unplug", NEVER));
        timestamps = args.choice("timestamps", {"true", "false", "stuck"});
        needsTimedStart = args.choice("start", {"any", "timed"}) == "timed";
        separateStreams = args.choice("streams", {"one", "separate"}) == "separate";
        cabled = args.choice("cabled", {"true", "false"}) == "true";
    }

    bool paced, needsTimedStart, separateStreams, cabled;
    double bufferSeconds;
    std::map<int64_t, Loss> losses;
    uint64_t shortest, timeoutEvery;
    int64_t stallAt, unplugAt;
    std::string timestamps;
};
