// What the virtual radio hears. Each sample is a function of its index, so nothing repeats, and
// streams and devices that are read separately agree.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <cstdint>
#include <vector>

using Sample = std::complex<float>;
constexpr double PI = 3.14159265358979323846;
constexpr double SPEED_OF_LIGHT = 299792458.0;

// SplitMix64's output number `index`, in the sequence that starts from `key`.
inline uint64_t randomBits(uint64_t key, uint64_t index) {
    uint64_t bits = key + (index + 1) * 0x9e3779b97f4a7c15;
    bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
    return bits ^ (bits >> 31);
}

inline double uniform(uint64_t bits) { return ((bits >> 11) + 0.5) / 9007199254740992.0; }

// Turns random bits into circular Gaussian values of unit power, by a table of quantiles.
class Gaussian {
public:
    Gaussian() {
        double x = 0;
        for (size_t i = SIZE / 2; i < SIZE; i++) {
            const double wanted = (2 * i + 1.0) / SIZE - 1;
            for (int step = 0; step < 8; step++)  // Newton's method, from the last root.
                x -= (std::erf(x) - wanted) * std::sqrt(PI) / 2 * std::exp(x * x);
            quantiles[i] = float(x);
            quantiles[SIZE - 1 - i] = float(-x);
        }
    }
    Sample operator()(uint64_t bits) const {
        return {quantiles[bits % SIZE], quantiles[(bits >> 32) % SIZE]};
    }

private:
    static constexpr size_t SIZE = 8192;
    std::array<float, SIZE> quantiles;
};

// Signals are made in frames of random spectra, which overlap by half.
constexpr int STAGES = 12, FRAME = 1 << STAGES, HOP = FRAME / 2;

// Real and imaginary parts lie apart, so that the compiler vectorises the loops over them.
struct Frame {
    std::array<float, FRAME> re, im;
};

class Synthesis {
public:
    Synthesis() {
        for (int stage = 0; stage < STAGES; stage++)
            for (int j = 0; j < HOP; j++) {
                const double angle = 2 * PI * (j & -(HOP >> stage)) / FRAME;
                cosines[stage][j] = float(std::cos(angle));
                sines[stage][j] = float(std::sin(angle));
            }
        // The Vorbis window: its overlapping squares sum to 1, and it leaks little.
        for (int n = 0; n < FRAME; n++)
            window[n] = float(std::sin(PI / 2 * std::pow(std::sin(PI * (n + 0.5) / FRAME), 2)));
    }

    // Where a frequency bin goes in the spectrum that `transform` takes.
    static int slot(int bin) {
        int reversed = 0;
        for (int bit = 0; bit < STAGES; bit++) reversed = reversed << 1 | (bin >> bit & 1);
        return reversed;
    }

    // The windowed inverse DFT, in place, by Pease's constant-geometry FFT.
    void transform(Frame &frame) const {
        Frame other;
        for (int stage = 0; stage < STAGES; stage += 2) {
            butterflies(frame, other, stage);
            butterflies(other, frame, stage + 1);
        }
        for (int n = 0; n < FRAME; n++) frame.re[n] *= window[n], frame.im[n] *= window[n];
    }

private:
    void butterflies(const Frame &__restrict in, Frame &__restrict out, int stage) const {
        for (int j = 0; j < HOP; j++) {
            const float c = cosines[stage][j], s = sines[stage][j];
            const float re = c * in.re[2 * j + 1] - s * in.im[2 * j + 1];
            const float im = s * in.re[2 * j + 1] + c * in.im[2 * j + 1];
            out.re[j] = in.re[2 * j] + re, out.re[j + HOP] = in.re[2 * j] - re;
            out.im[j] = in.im[2 * j] + im, out.im[j + HOP] = in.im[2 * j] - im;
        }
    }

    std::array<std::array<float, HOP>, STAGES> cosines, sines;
    std::array<float, FRAME> window;
};

// Gaussian noise, flat over its band. Hertz from the carrier, in-band decibels, and degrees.
struct Emitter {
    double offset, bandwidth, snr, azimuth, elevation;
};

struct Scene {
    std::vector<Emitter> emitters;
    double rate;
    uint64_t seed;
    bool injected = false;  // The signals enter behind the antennas and their cables.
};

// Where an antenna really is, in metres, and how much of it reaches some receiver.
struct Path {
    double x, y;
    std::complex<double> weight;
};

// One antenna and its receiver.
struct Element {
    int number;
    double x, y;       // metres, as reported
    double delay = 0;  // samples
    double phase = 0;  // radians
    double carrier = 433.92e6, gain = 20;
    std::vector<Path> paths = {};
};

// The samples of one element, as long as nothing is changed.
class Channel {
public:
    Channel(const Scene &scene, const Element &element)
        : noiseKey(randomBits(~scene.seed, element.number)),
          wholeDelay(std::llround(element.delay)),
          level(float(std::pow(10, (element.gain + NOISE_DBFS) / 20))) {
        const double step = scene.rate / FRAME;
        const auto paths = scene.injected ? std::vector<Path>{{0, 0, 1}} : element.paths;
        for (const Emitter &emitter : scene.emitters) {
            const double around = emitter.azimuth * PI / 180, up = emitter.elevation * PI / 180;
            const double leadX = std::cos(around) * std::cos(up) / SPEED_OF_LIGHT;
            const double leadY = std::sin(around) * std::cos(up) / SPEED_OF_LIGHT;
            const double size = std::pow(10, emitter.snr / 20) / std::sqrt(FRAME);
            const double first = std::round((emitter.offset - emitter.bandwidth / 2) / step);
            const double end = first + std::max(1.0, std::round(emitter.bandwidth / step));
            Band band{randomBits(scene.seed, bands.size()), {}};
            for (int bin = -HOP; bin < HOP; bin++) {
                if (bin < first or bin >= end) continue;
                std::complex<double> heard;
                for (const Path &path : paths) {
                    const double lead = path.x * leadX + path.y * leadY;
                    const double cycles = (element.carrier + bin * step) * lead;
                    heard += path.weight * std::polar(1.0, 2 * PI * cycles);
                }
                const double late = bin * (element.delay - wholeDelay) / FRAME;
                const Sample response(heard * std::polar(size, element.phase - 2 * PI * late));
                band.bins.push_back({Synthesis::slot(bin), response});
            }
            bands.push_back(band);
        }
    }

    void render(int64_t first, size_t count, Sample *out) {
        const auto clipped = [&](float value) {
            return std::min(std::max(value * level, -1.0f), 32767 / 32768.0f);
        };
        for (int64_t index = first - wholeDelay + LEAD_IN, end = index + count; index < end;) {
            const int64_t hop = index / HOP, stop = std::min(end, (hop + 1) * HOP);
            const Frame &rising = frame(hop + 1), &falling = frame(hop);
            for (size_t n = index % HOP; index < stop; index++, n++) {
                const Sample noise = gaussian(randomBits(noiseKey, index));
                *out++ = {clipped(rising.re[n] + falling.re[n + HOP] + noise.real()),
                          clipped(rising.im[n] + falling.im[n + HOP] + noise.imag())};
            }
        }
    }

private:
    static constexpr double NOISE_DBFS = -60;             // At a gain of 0 dB.
    static constexpr int64_t LEAD_IN = int64_t(1) << 32;  // Keeps delayed indices positive.
    inline static const Gaussian gaussian;
    inline static const Synthesis synthesis;

    struct Band {
        uint64_t key;
        std::vector<std::pair<int, Sample>> bins;  // slot and response
    };

    const Frame &frame(int64_t number) {
        Frame &kept = frames[number % 2];
        if (numbers[number % 2] == number) return kept;
        numbers[number % 2] = number;
        kept = {};
        for (const Band &band : bands)
            for (const auto &[slot, response] : band.bins) {
                const Sample value =
                    response * gaussian(randomBits(band.key, number * FRAME + slot));
                kept.re[slot] += value.real(), kept.im[slot] += value.imag();
            }
        synthesis.transform(kept);
        return kept;
    }

    uint64_t noiseKey;
    int64_t wholeDelay;
    float level;
    std::vector<Band> bands;
    std::array<Frame, 2> frames;
    std::array<int64_t, 2> numbers{-1, -1};
};

// A pattern from which a sample's index (modulo 2^23) and element can be read back, even in 16
// bits.
inline void renderRamp(int element, int64_t first, size_t count, Sample *out) {
    for (int32_t index = first % (1 << 23), end = index + count; index < end; index++)
        *out++ = {(index & 16383) / 32768.0f, ((index >> 14 & 511) * 32 + element) / 32768.0f};
}
