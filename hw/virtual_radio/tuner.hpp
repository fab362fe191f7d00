// All of the virtual radio but its streams: what can be set, and how that changes the scene.
#pragma once

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Logger.hpp>
#include <random>

#include "faults.hpp"
#include "scene.hpp"
#include "world.hpp"

using SoapySDR::Kwargs;
using std::string;
using Names = std::vector<string>;
constexpr long long SECOND = 1000000000;

class Tuner : public SoapySDR::Device {
public:
    explicit Tuner(const Kwargs &given) {
        Arguments args(given);
        args.text("driver"), args.text("label");
        serial = args.text("serial");
        readScene(args);
        faults = Faults(args);
        args.refuseOthers();
        if (faults.sharedOscillator and elements.size() != 2)
            throw std::invalid_argument("oscillator=shared needs channels=2");
        clockOffset = std::hash<string>()(serial) % 1000 * SECOND;  // No two devices agree.
        antennas.assign(elements.size(), "A");
        bandwidths.assign(elements.size(), rate);
        stages = faults.gainReductions ? Stages{{"IFGR", {20, 59, 1}}, {"RFGR", {0, 9, 1}}}
                                       : Stages{{"LNA", {0, 30, 1}}, {"VGA", {0, 30, 1}}};
        levels.assign(elements.size(), {{stages.begin()->first, faults.gainReductions ? 48 : 20},
                                        {stages.rbegin()->first, 0}});
        dithers = faults.dithering != "none";
        for (Element &element : elements) retune(element, element.carrier);
    }

    string getDriverKey() const override { return "virtual"; }
    string getHardwareKey() const override { return "virtual radio"; }
    Kwargs getHardwareInfo() const override { return {{"serial", serial}}; }
    size_t getNumChannels(int direction) const override {
        return direction == SOAPY_SDR_RX ? elements.size() : 0;
    }
    Kwargs getChannelInfo(int, size_t channel) const override {
        std::ostringstream position;
        position.precision(17);
        const auto [x, y] = elements.at(channel).place;
        position << x << ' ' << y << " 0";
        return {{"position", position.str()}};
    }

    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{1e3, 1e9}}; }
    double getSampleRate(int, size_t) const override { return rate; }
    void setSampleRate(int, size_t, double value) override {
        const auto lock = changing();
        rate = std::clamp(std::round(value), 1e3, 1e9);
    }
    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {{1e6, 6e9}}; }
    double getFrequency(int, size_t channel) const override { return elements.at(channel).carrier; }
    void setFrequency(int, size_t channel, double value, const Kwargs &args) override {
        if (value < 1e6 or value > 6e9) throw std::out_of_range("the synthesizer cannot go there");
        const auto lock = changing();
        offset = args.count("OFFSET") ? parseNumbers("OFFSET", args.at("OFFSET")).at(0) : 0;
        if (faults.sharedOscillator) return tuneTogether(channel, std::round(value));
        retune(elements.at(channel), std::round(value));
    }
    // Only the digital mixer, "BB", of a shared oscillator can be set by name.
    void setFrequency(int, size_t channel, const string &name, double value,
                      const Kwargs &) override {
        if (name != "BB" or not faults.sharedOscillator) throw std::invalid_argument(name);
        const auto lock = changing();
        shared.mixers.at(channel) = value;
        elements[channel].mistuning = value - shared.believed[channel];
    }

    // The library spreads an overall gain over the stages, and sums it from them.
    Names listGains(int, size_t) const override {
        return {stages.begin()->first, stages.rbegin()->first};
    }
    SoapySDR::Range getGainRange(int, size_t, const string &name) const override {
        return stages.at(name);
    }
    double getGain(int, size_t channel, const string &name) const override {
        return levels.at(channel).at(name);
    }
    void setGain(int, size_t channel, const string &name, double value) override {
        const auto lock = changing();
        auto &level = levels.at(channel);
        const SoapySDR::Range range = stages.at(name);
        level[name] = std::clamp(std::round(value), range.minimum(), range.maximum());
        const double sum = level.begin()->second + level.rbegin()->second;
        elements[channel].gain = faults.gainReductions ? 68 - sum : sum;
    }
    bool hasGainMode(int direction, size_t channel) const override {
        // A moment of automatic gain leaves the gain where that took it.
        if (faults.probesAgc) const_cast<Tuner *>(this)->Device::setGain(direction, channel, 33);
        return true;
    }
    bool getGainMode(int, size_t) const override { return automaticGain; }
    void setGainMode(int, size_t, bool automatic) override { automaticGain = automatic; }
    Names listAntennas(int, size_t) const override { return {"A", "B"}; }
    string getAntenna(int, size_t channel) const override { return antennas.at(channel); }
    void setAntenna(int, size_t channel, const string &name) override {
        antennas.at(channel) = name;
    }
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override { return {{1e3, 1e9}}; }
    double getBandwidth(int, size_t channel) const override { return bandwidths.at(channel); }
    void setBandwidth(int, size_t channel, double value) override {
        bandwidths.at(channel) = value;
    }

    Names listClockSources() const override { return {"internal", "external"}; }
    string getClockSource() const override { return clockSource; }
    void setClockSource(const string &source) override { clockSource = source; }
    Names listTimeSources() const override { return {"internal", "external"}; }
    string getTimeSource() const override { return timeSource; }
    void setTimeSource(const string &source) override { timeSource = source; }
    Names listSensors() const override { return {"ref_locked"}; }
    string readSensor(const string &) const override { return faults.cabled ? "true" : "false"; }

    bool hasHardwareTime(const string &) const override { return faults.timestamps == "true"; }
    long long getHardwareTime(const string &what) const override {
        const long long now = world->now();
        if (what == "PPS") return faults.cabled ? deviceTime(now / SECOND * SECOND) : 0;
        return deviceTime(now);
    }
    void setHardwareTime(long long time, const string &what) override {
        if (what == "CMD")  // Commands are not held back, but a test can see that they were timed.
            return SoapySDR::logf(SOAPY_SDR_WARNING, "command time %s", time ? "set" : "cleared");
        const long long now = world->now();
        clockOffset = deviceTime(now) - now;
        clockSetAt = what.empty() ? now : (now / SECOND + 1) * SECOND;
        newClockOffset = time - clockSetAt;
    }

    void writeSetting(const string &key, const string &value) override {
        const auto lock = changing();
        if (key == "noise_source") world->noiseSource = value == "true";
        if (key == "dithering" and faults.dithering == "switchable") dithers = value == "true";
        for (size_t i = 0; i < air.emitters.size(); i++) {
            Emitter &emitter = air.emitters[i];
            const string index = std::to_string(i);
            if (key == "azimuth" + index) emitter.azimuth = parseNumbers(key, value).at(0);
            if (key == "elevation" + index) emitter.elevation = parseNumbers(key, value).at(0);
            if (key == "on" + index) emitter.on = value == "true";
        }
    }
    string readSetting(const string &key) const override {
        const auto spelt = [](bool value) { return value ? "true" : "false"; };
        if (key == "noise_source") return spelt(world->noiseSource);
        if (key == "dithering" and faults.dithering == "switchable") return spelt(dithers);
        for (size_t i = 0; i < air.emitters.size(); i++) {
            const string index = std::to_string(i);
            if (key == "azimuth" + index) return std::to_string(air.emitters[i].azimuth);
            if (key == "elevation" + index) return std::to_string(air.emitters[i].elevation);
            if (key == "on" + index) return spelt(air.emitters[i].on);
        }
        return "";
    }

protected:
    // What the receivers hear just now. The caller holds the world's mutex.
    Scene scene() const {
        if (world->noiseSource)
            return {{{0, rate, noiseSourceSnr, 0, 0}}, {}, {}, rate, air.seed, true};
        Scene now = air;
        now.rate = rate;
        if (signal == "noise") now.emitters.clear();
        if (scalesWithRate)
            for (Emitter &emitter : now.emitters) emitter.offset *= rate, emitter.bandwidth *= rate;
        return now;
    }

    long long deviceTime(long long time) const {
        return time + (time >= clockSetAt ? newClockOffset : clockOffset);
    }

    void spoilTime() {
        const long long now = world->now();
        clockOffset = deviceTime(now) - now + (std::hash<string>()(serial) % 997 + 1) * SECOND;
        clockSetAt = (long long)NEVER;
    }

    const std::shared_ptr<World> world = World::shared();
    std::vector<Element> elements;
    Scene air;
    Faults faults;
    string signal;
    double rate = 2.4e6;
    double offset = 0;  // Hertz from the carrier to the oscillator; a digital mixer makes that up.

private:
    using Stages = std::map<string, SoapySDR::Range>;

    void readScene(Arguments &args) {
        elements = readArray(args, air.antennas);
        air.emitters = readEmitters(args);
        scalesWithRate = air.emitters.empty();
        if (scalesWithRate)
            air.emitters = {readEmitter(args, "0", {-0.25, 0.1, 20, 40, 0}),
                            readEmitter(args, "1", {0.2, 0.05, 15, 200, 0})};
        const double ambient = args.number("ambient", NEVER, -100, 100);
        if (ambient < NEVER) air.ambient = ambient;
        signal = args.choice("signal", {"scene", "noise", "ramp"});
        noiseSourceSnr = args.number("noise_source_snr", 20, -100, 100);
        randomPhases = args.choice("phases", {"equal", "random"}) == "random";
        const double seed = args.number("seed", -1);
        air.seed = seed < 0 ? 0 : uint64_t(seed);
        phaseKey = seed < 0 ? std::random_device()() : randomBits(air.seed + 1, elements[0].number);
    }

    std::unique_lock<std::mutex> changing() {
        std::unique_lock lock(world->mutex);
        world->changes++;
        return lock;
    }

    void retune(Element &element, double carrier) {
        element.carrier = carrier;
        element.mistuning = dithers ? 3.0 * (element.number + 1) : 0;
        if (randomPhases) element.phase = 2 * PI * uniform(randomBits(phaseKey, tunings++));
    }

    void tuneTogether(size_t channel, double value) {
        if (shared.tune(channel, value, rate))
            SoapySDR::log(SOAPY_SDR_WARNING, "the sample clock was set anew");
        for (size_t i = 0; i < 2; i++) {
            retune(elements[i], shared.frequency + shared.believed[i]);
            elements[i].mistuning = shared.mixers[i] - shared.believed[i];
        }
    }

    string serial;
    bool scalesWithRate, randomPhases, dithers;
    double noiseSourceSnr;
    uint64_t phaseKey, tunings = 0;

    SharedOscillator shared;
    Stages stages;
    std::vector<std::map<string, double>> levels;  // Of each channel's stages.
    bool automaticGain = true;
    Names antennas;
    std::vector<double> bandwidths;
    string clockSource = "internal", timeSource = "internal";
    long long clockOffset, newClockOffset = 0, clockSetAt = (long long)NEVER;
};
