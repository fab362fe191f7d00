// A SoapySDR driver that plays a scene and fails on request. docs/virtual-radio.md is its manual.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Time.hpp>
#include <random>

#include "arguments.hpp"
#include "faults.hpp"
#include "scene.hpp"
#include "world.hpp"

namespace {

using SoapySDR::Kwargs;
using std::string;
using Names = std::vector<string>;
constexpr long long SECOND = 1000000000;

struct Stream {
    std::vector<size_t> numbers;
    std::vector<Channel> channels;
    std::map<int64_t, Loss> losses;  // Those still to come, by samples from the start.
    int64_t start = -1, next = 0;    // Sample indices in the world's time.
    uint64_t reads = 0;
    int changesSeen = -1;
};

class Radio : public SoapySDR::Device {
public:
    explicit Radio(const Kwargs &given) {
        Arguments args(given);
        args.text("driver"), args.text("label");
        serial = args.text("serial");
        readScene(args);
        faults = Faults(args);
        args.refuseOthers();
        clockOffset = std::hash<string>()(serial) % 1000 * SECOND;  // No two devices agree.
        antennas.assign(elements.size(), "A");
        bandwidths.assign(elements.size(), rate);
        for (Element &element : elements) drawPhase(element);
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
        position << elements.at(channel).x << ' ' << elements.at(channel).y << " 0";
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
    void setFrequency(int, size_t channel, double value, const Kwargs &) override {
        if (value < 1e6 or value > 6e9) throw std::out_of_range("the synthesizer cannot go there");
        const auto lock = changing();
        elements.at(channel).carrier = std::round(value);
        drawPhase(elements.at(channel));
    }
    SoapySDR::Range getGainRange(int, size_t) const override { return {0, 60, 1}; }
    double getGain(int, size_t channel) const override { return elements.at(channel).gain; }
    void setGain(int, size_t channel, double value) override {
        const auto lock = changing();
        elements.at(channel).gain = std::clamp(std::round(value), 0.0, 60.0);
    }
    bool hasGainMode(int, size_t) const override { return true; }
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
        for (size_t i = 0; i < emitters.size(); i++) {
            if (key == "azimuth" + std::to_string(i))
                emitters[i].azimuth = parseNumbers(key, value).at(0);
            if (key == "elevation" + std::to_string(i))
                emitters[i].elevation = parseNumbers(key, value).at(0);
        }
    }
    string readSetting(const string &key) const override {
        if (key == "noise_source") return world->noiseSource ? "true" : "false";
        for (size_t i = 0; i < emitters.size(); i++) {
            if (key == "azimuth" + std::to_string(i)) return std::to_string(emitters[i].azimuth);
            if (key == "elevation" + std::to_string(i))
                return std::to_string(emitters[i].elevation);
        }
        return "";
    }

    Names getStreamFormats(int, size_t) const override { return {"CF32"}; }
    string getNativeStreamFormat(int, size_t, double &fullScale) const override {
        fullScale = 32768;
        return "CS16";
    }
    SoapySDR::Stream *setupStream(int, const string &format, const std::vector<size_t> &numbers,
                                  const Kwargs &given) override {
        if (format != "CF32") throw std::invalid_argument("the only format is CF32");
        if (faults.separateStreams and numbers.size() > 1)
            throw std::invalid_argument("one channel a stream");
        for (const size_t number : numbers)
            if (number >= elements.size()) throw std::out_of_range("no such channel");
        Arguments args(given);
        mtu = size_t(args.number("mtu", 65536, 1, 1 << 24));
        args.refuseOthers();
        auto stream = new Stream;
        stream->numbers = numbers.empty() ? std::vector<size_t>{0} : numbers;
        return reinterpret_cast<SoapySDR::Stream *>(stream);
    }
    void closeStream(SoapySDR::Stream *handle) override {
        delete reinterpret_cast<Stream *>(handle);
    }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return mtu; }

    int activateStream(SoapySDR::Stream *handle, int flags, long long time, size_t) override {
        const bool timed = flags & SOAPY_SDR_HAS_TIME;
        if (timed and faults.timestamps != "true") return SOAPY_SDR_NOT_SUPPORTED;
        if (faults.needsTimedStart and not timed)
            throw std::runtime_error("a stream needs a start time");
        const long long now = world->now(), wait = timed ? time - deviceTime(now) : 0;
        if (wait < 0) return SOAPY_SDR_TIME_ERROR;
        Stream &stream = *reinterpret_cast<Stream *>(handle);
        stream.start = stream.next = SoapySDR::timeNsToTicks(now + wait, rate);
        stream.losses = faults.losses;
        return 0;
    }
    int deactivateStream(SoapySDR::Stream *handle, int, long long) override {
        reinterpret_cast<Stream *>(handle)->start = -1;
        return 0;
    }

    int readStream(SoapySDR::Stream *handle, void *const *buffers, size_t most, int &flags,
                   long long &time, long timeoutUs) override {
        Stream &stream = *reinterpret_cast<Stream *>(handle);
        const long long deadline = world->now() + 1000LL * timeoutUs;
        flags = 0;
        if (skipLost(stream)) return SOAPY_SDR_OVERFLOW;
        const int64_t played = stream.next - stream.start;
        if (stream.start < 0 or played >= faults.stallAt)
            return world->sleepUntil(deadline), SOAPY_SDR_TIMEOUT;
        if (played >= faults.unplugAt) throw std::runtime_error("the device is gone");
        if (++stream.reads % faults.timeoutEvery == 0) return SOAPY_SDR_TIMEOUT;

        int64_t count = std::min(
            {int64_t(most), int64_t(mtu), faults.stallAt - played, faults.unplugAt - played});
        if (not stream.losses.empty())
            count = std::min(count, stream.losses.begin()->first - played);
        if (faults.shortest)
            count =
                std::min<int64_t>(count, randomBits(seed, stream.reads) % (faults.shortest + 1));
        if (faults.paced) {
            world->sleepUntil(
                std::min(deadline, SoapySDR::ticksToTimeNs(stream.next + count, rate)));
            count = std::min(count, latest() - stream.next);
            if (count <= 0) return SOAPY_SDR_TIMEOUT;
        }
        render(stream, buffers, count);
        if (faults.timestamps != "false") flags = SOAPY_SDR_HAS_TIME;
        time = faults.timestamps == "true" ? deviceTime(SoapySDR::ticksToTimeNs(stream.next, rate))
                                           : 0;
        stream.next += count;
        return int(count);
    }

private:
    void readScene(Arguments &args) {
        const int first = int(args.number("first", 0, 0, 31));
        const int count = int(args.number("channels", 5, 1, 32 - first));
        const double total = args.number("elements", first + count, first + count, 32);
        const double radius = args.number("radius", 0.26);
        const auto delays = args.numbers("delays");
        if (not delays.empty() and int(delays.size()) != count)
            throw std::invalid_argument("delays needs a number for each channel");
        for (int i = 0; i < count; i++) {
            const double angle = 2 * PI * (first + i) / total;
            const double delay = delays.empty() ? 0 : std::clamp(delays[i], -1e9, 1e9);
            elements.push_back(
                {first + i, radius * std::cos(angle), radius * std::sin(angle), delay});
        }
        readFlaws(args, int(total), radius);
        while (true) {
            auto values = args.numbers("emitter" + std::to_string(emitters.size()));
            if (values.empty()) break;
            if (values.size() != 4 and values.size() != 5)
                throw std::invalid_argument(
                    "an emitter is OFFSET:BANDWIDTH:SNR:AZIMUTH[:ELEVATION]");
            values.resize(5);
            emitters.push_back({values[0], values[1], values[2], values[3], values[4]});
        }
        signal = args.choice("signal", {"scene", "noise", "ramp"});
        scalesWithRate = emitters.empty();
        if (scalesWithRate) emitters = {{-0.25, 0.1, 20, 40, 0}, {0.2, 0.05, 15, 200, 0}};
        noiseSourceSnr = args.number("noise_source_snr", 20, -100, 100);
        randomPhases = args.choice("phases", {"equal", "random"}) == "random";
        const double givenSeed = args.number("seed", -1);
        seed = givenSeed < 0 ? 0 : uint64_t(givenSeed);
        phaseKey = givenSeed < 0 ? std::random_device()() : randomBits(seed + 1, first);
    }

    // What lies before the noise source, and so shows only to emitters at known directions.
    void readFlaws(Arguments &args, int total, double radius) {
        const double misplaced = args.number("misplaced", 0);
        const double couplingDb = args.number("coupling", -300, -300, 0);
        const auto cables = args.numbers("cables");
        if (not cables.empty() and cables.size() != elements.size())
            throw std::invalid_argument("cables needs a number for each channel");
        const auto path = [&](int antenna, std::complex<double> weight) {
            const double angle = 2 * PI * antenna / total;
            const double astray = 2 * PI * uniform(randomBits(0, antenna));
            return Path{radius * std::cos(angle) + misplaced * std::cos(astray),
                        radius * std::sin(angle) + misplaced * std::sin(astray), weight};
        };
        for (size_t i = 0; i < elements.size(); i++) {
            const int own = elements[i].number;
            const auto cable = std::polar(1.0, cables.empty() ? 0 : cables[i] * PI / 180);
            const auto leak = cable * std::polar(std::pow(10, couplingDb / 20), -PI / 3);
            elements[i].paths = {path(own, cable)};
            for (int other = 0; other < total and couplingDb > -300; other++)
                if (other != own and ((other + 1) % total == own or (own + 1) % total == other))
                    elements[i].paths.push_back(path(other, leak));
        }
    }

    std::unique_lock<std::mutex> changing() {
        std::unique_lock lock(world->mutex);
        world->changes++;
        return lock;
    }

    void drawPhase(Element &element) {
        if (randomPhases) element.phase = 2 * PI * uniform(randomBits(phaseKey, tunings++));
    }

    long long deviceTime(long long time) const {
        return time + (time >= clockSetAt ? newClockOffset : clockOffset);
    }

    int64_t latest() const { return SoapySDR::timeNsToTicks(world->now(), rate); }

    // Passes over the samples lost here, by request or to a slow reader. True is an overflow.
    bool skipLost(Stream &stream) const {
        if (stream.start < 0) return false;
        if (faults.paced and latest() - stream.next > faults.bufferSeconds * rate)
            return stream.next = latest(), true;
        while (not stream.losses.empty() and
               stream.start + stream.losses.begin()->first <= stream.next) {
            const Loss loss = stream.losses.extract(stream.losses.begin()).mapped();
            stream.next += loss.length;
            if (loss.reported) return true;
        }
        return false;
    }

    void render(Stream &stream, void *const *buffers, size_t count) const {
        if (signal != "ramp") followChanges(stream);
        for (size_t i = 0; i < stream.numbers.size(); i++) {
            Sample *out = static_cast<Sample *>(buffers[i]);
            if (signal == "ramp")
                renderRamp(elements[stream.numbers[i]].number, stream.next, count, out);
            else
                stream.channels[i].render(stream.next, count, out);
        }
    }

    void followChanges(Stream &stream) const {
        const std::lock_guard lock(world->mutex);
        if (stream.changesSeen == world->changes) return;
        stream.changesSeen = world->changes;
        Scene scene{signal == "noise" ? std::vector<Emitter>() : emitters, rate, seed};
        if (scalesWithRate)
            for (Emitter &emitter : scene.emitters)
                emitter.offset *= rate, emitter.bandwidth *= rate;
        scene.injected = world->noiseSource;
        if (scene.injected) scene.emitters = {{0, rate, noiseSourceSnr, 0, 0}};
        stream.channels.clear();
        for (const size_t number : stream.numbers)
            stream.channels.emplace_back(scene, elements[number]);
    }

    const std::shared_ptr<World> world = World::shared();
    std::vector<Element> elements;
    std::vector<Emitter> emitters;
    string serial, signal;
    bool scalesWithRate, randomPhases;
    double noiseSourceSnr;
    uint64_t seed, phaseKey, tunings = 0;

    double rate = 2.4e6;
    size_t mtu = 65536;
    bool automaticGain = true;
    Names antennas;
    std::vector<double> bandwidths;
    string clockSource = "internal", timeSource = "internal";
    long long clockOffset, newClockOffset = 0, clockSetAt = (long long)NEVER;

    Faults faults;
};

// The library hands out an open device again for the same result, so each carries its arguments.
SoapySDR::KwargsList find(const Kwargs &args) {
    const char *wanted = std::getenv("VIRTUAL_RADIO_SERIALS");
    std::istringstream serials(args.count("serial") ? args.at("serial") : wanted ? wanted : "0");
    SoapySDR::KwargsList found;
    for (string serial; serials >> serial;) {
        found.push_back(args);
        found.back()["serial"] = serial;
        found.back()["label"] = "Virtual radio " + serial;
    }
    return found;
}

SoapySDR::Device *make(const Kwargs &args) { return new Radio(args); }

const SoapySDR::Registry registration("virtual", &find, &make, SOAPY_SDR_ABI_VERSION);

}  // namespace
