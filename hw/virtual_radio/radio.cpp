// A SoapySDR driver that plays a scene and fails on request. docs/virtual-radio.md is its manual.
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Time.hpp>

#include "channel.hpp"
#include "tuner.hpp"

namespace {

struct Stream {
    std::vector<size_t> numbers;
    std::vector<Channel> channels;
    std::map<int64_t, Loss> losses;  // Those still to come, by samples from the first start.
    bool active = false;
    int64_t start = -1, next = 0;  // Sample indices in the world's time.
    double late = 0;               // The fraction of a sample by which each follows its index.
    double mixerPhase = 0;         // radians
    int64_t unread = 0;            // Samples still on their way when it was stopped,
    long long stoppedAt = 0;       // and their timestamp.
    uint64_t reads = 0, restarts = 0;
    int changesSeen = -1;
};

class Radio : public Tuner {
public:
    using Tuner::Tuner;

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
        if (faults.streamSpoilsTime and numbers.size() > 1) spoilTime();
        auto stream = new Stream;
        stream->losses = faults.losses;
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
        begin(stream, SoapySDR::timeNsToTicks(now + wait, rate * faults.ticks));
        if (stream.start < 0) stream.start = stream.next;
        stream.losses.erase(stream.losses.begin(),
                            stream.losses.lower_bound(stream.next - stream.start));
        stream.active = true;
        return 0;
    }
    int deactivateStream(SoapySDR::Stream *handle, int, long long) override {
        Stream &stream = *reinterpret_cast<Stream *>(handle);
        stream.unread = stream.active and faults.ticks > 1 ? 5000 : 0;
        stream.stoppedAt = timestamp(stream);
        stream.active = false;
        return 0;
    }

    int readStream(SoapySDR::Stream *handle, void *const *buffers, size_t most, int &flags,
                   long long &time, long timeoutUs) override {
        Stream &stream = *reinterpret_cast<Stream *>(handle);
        const long long deadline = world->now() + 1000LL * timeoutUs;
        flags = 0;
        if (stream.unread) {
            const int64_t count = std::min<int64_t>(most, stream.unread);
            for (size_t i = 0; i < stream.numbers.size(); i++)
                std::fill_n(static_cast<Sample *>(buffers[i]), count, 0);
            flags = SOAPY_SDR_HAS_TIME, time = stream.stoppedAt, stream.unread -= count;
            return int(count);
        }
        if (skipLost(stream)) return SOAPY_SDR_OVERFLOW;
        const int64_t played = stream.next - stream.start;
        if (not stream.active or played >= faults.stallAt)
            return world->sleepUntil(deadline), SOAPY_SDR_TIMEOUT;
        if (played >= faults.unplugAt) throw std::runtime_error("the device is gone");
        if (++stream.reads % faults.timeoutEvery == 0) return SOAPY_SDR_TIMEOUT;

        int64_t count = std::min(
            {int64_t(most), int64_t(mtu), faults.stallAt - played, faults.unplugAt - played});
        if (not stream.losses.empty())
            count = std::min(count, stream.losses.begin()->first - played);
        if (faults.shortest)
            count = std::min<int64_t>(count,
                                      randomBits(air.seed, stream.reads) % (faults.shortest + 1));
        if (faults.paced) {
            world->sleepUntil(
                std::min(deadline, SoapySDR::ticksToTimeNs(stream.next + count, rate)));
            count = std::min(count, latest() - stream.next);
            if (count <= 0) return SOAPY_SDR_TIMEOUT;
        }
        render(stream, buffers, count);
        if (faults.timestamps != "false") flags = SOAPY_SDR_HAS_TIME;
        time = faults.timestamps == "true" ? timestamp(stream) : 0;
        stream.next += count;
        return int(count);
    }

private:
    int64_t latest() const { return SoapySDR::timeNsToTicks(world->now(), rate); }

    long long timestamp(const Stream &stream) const {
        const int64_t tick = stream.next * faults.ticks + std::llround(stream.late * faults.ticks);
        return deviceTime(SoapySDR::ticksToTimeNs(tick, rate * faults.ticks));
    }

    // Starts the decimator and the digital mixer on this tick of the master clock.
    void begin(Stream &stream, int64_t tick) const {
        stream.next = tick / faults.ticks;
        stream.late = double(tick % faults.ticks) / faults.ticks;
        stream.mixerPhase = -2 * PI * offset * tick / (rate * faults.ticks);
        stream.changesSeen = -1;
    }

    // A radio with a master clock starts again after an overflow, a few ticks late.
    void resume(Stream &stream, int64_t index) const {
        stream.next = index;
        if (faults.ticks == 1) return;
        const int64_t tick = index * faults.ticks + std::llround(stream.late * faults.ticks);
        begin(stream, tick + 1 + randomBits(air.seed, stream.restarts++) % (faults.ticks / 2));
    }

    // Passes over the samples lost here, by request or to a slow reader. True is an overflow.
    bool skipLost(Stream &stream) const {
        if (not stream.active) return false;
        if (faults.paced and latest() - stream.next > faults.bufferSeconds * rate)
            return resume(stream, latest()), true;
        while (not stream.losses.empty() and
               stream.start + stream.losses.begin()->first <= stream.next) {
            const Loss loss = stream.losses.extract(stream.losses.begin()).mapped();
            if (loss.report == Report::overflow)
                return resume(stream, stream.next + loss.length), true;
            if (loss.report == Report::log) SoapySDR::log(SOAPY_SDR_SSI, "S");
            stream.next += loss.length;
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
        const Scene heard = scene();
        stream.channels.clear();
        for (const size_t number : stream.numbers) {
            Element element = elements[number];
            element.delay -= stream.late;
            element.phase += stream.mixerPhase;
            stream.channels.emplace_back(heard, element);
        }
    }

    size_t mtu = 65536;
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
