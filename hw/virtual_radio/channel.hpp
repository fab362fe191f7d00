// From a scene to samples. Each is a function of its index, so nothing repeats, and streams and
// devices that are read separately agree.
#pragma once

#include <math.h>  // j0, which not every C++ library has as cyl_bessel_j

#include "scene.hpp"

constexpr double SPEED_OF_LIGHT = 299792458.0;
constexpr int64_t LEAD_IN = int64_t(1) << 32;  // Keeps delayed indices positive.
inline const Gaussian gaussian;
inline const Synthesis synthesis;

// One random signal, as an element hears it.
struct Band {
    uint64_t key;
    Keying keying = {};
    std::vector<std::pair<int, Sample>> bins = {};  // slot and response
};

// Bands that arrive with nearly one delay, in samples, and so can share their frames.
class Arrival {
public:
    Arrival(double delay, double rate) : whole(std::llround(delay)), rate(rate) {}

    // The rest of a delay moves the signal but not the window, an error 43 dB down at most.
    bool serves(double delay) const { return std::abs(delay - whole) <= 8; }

    // Adds the signal `key`, over the bins from `first` to before `end`, with `response(bin)`.
    template <typename Response>
    void add(uint64_t key, Keying keying, double delay, double first, double end,
             Response response) {
        const double fraction = delay - whole;
        Band band{key, keying};
        for (int slot = 0; slot < FRAME; slot++) {  // In the order of memory, which is faster.
            const int bin = (Synthesis::slot(slot) + HOP) % FRAME - HOP;
            if (bin < first or bin >= end) continue;
            const auto late = std::polar(1 / std::sqrt(FRAME), -2 * PI * bin * fraction / FRAME);
            const Sample value(response(bin) * late);
            if (value != 0.0f) band.bins.push_back({slot, value});
        }
        bands.push_back(band);
    }

    void addTo(int64_t first, size_t count, Sample *out) {
        for (int64_t index = first - whole + LEAD_IN, end = index + count; index < end;) {
            const int64_t hop = index / HOP, stop = std::min(end, (hop + 1) * HOP);
            const Frame &rising = frame(hop + 1), &falling = frame(hop);
            for (size_t n = index % HOP; index < stop; index++, n++)
                *out++ += Sample(rising.re[n] + falling.re[n + HOP],
                                 rising.im[n] + falling.im[n + HOP]);
        }
    }

private:
    const Frame &frame(int64_t number) {
        Frame &kept = frames[number % 2];
        if (numbers[number % 2] == number) return kept;
        numbers[number % 2] = number;
        kept = {};
        for (const Band &band : bands) {
            if (not band.keying.isOn((number * HOP - LEAD_IN) / rate)) continue;
            for (const auto &[slot, response] : band.bins) {
                // Written out, since a complex product would stop to check for infinities.
                const Sample drawn = gaussian(randomBits(band.key, number * FRAME + slot));
                kept.re[slot] += response.real() * drawn.real() - response.imag() * drawn.imag();
                kept.im[slot] += response.real() * drawn.imag() + response.imag() * drawn.real();
            }
        }
        synthesis.transform(kept);
        return kept;
    }

    int64_t whole;
    double rate;
    std::vector<Band> bands;
    std::array<Frame, 2> frames;
    std::array<int64_t, 2> numbers{-1, -1};
};

// Noise from all round the horizon has the coherence J0(k d) between antennas d apart. This is the
// Cholesky factor of that matrix, which mixes independent signals into such noise.
inline std::vector<std::vector<double>> ambientMixing(const std::vector<Place> &antennas,
                                                      double frequency) {
    const double wavenumber = 2 * PI * frequency / SPEED_OF_LIGHT;
    std::vector factor(antennas.size(), std::vector<double>(antennas.size()));
    for (size_t i = 0; i < antennas.size(); i++)
        for (size_t j = 0; j <= i; j++) {
            double rest = j0(wavenumber * std::hypot(antennas[i].x - antennas[j].x,
                                                     antennas[i].y - antennas[j].y));
            for (size_t k = 0; k < j; k++) rest -= factor[i][k] * factor[j][k];
            // The matrix of a dense array is singular but for the little that is added here.
            factor[i][j] = i == j ? std::sqrt(rest + 1e-6) : rest / factor[j][j];
        }
    return factor;
}

// The samples of one element, as long as nothing is changed.
class Channel {
public:
    Channel(const Scene &scene, const Element &element)
        : noiseKey(randomBits(~scene.seed, element.number)),
          wholeDelay(std::llround(element.delay)),
          level(float(std::pow(10, (element.gain + NOISE_DBFS) / 20))),
          drift(-element.mistuning / scene.rate),
          arrivals{{element.delay, scene.rate}} {
        for (size_t i = 0; i < scene.emitters.size(); i++) {
            const Emitter &emitter = scene.emitters[i];
            if (not emitter.on) continue;
            hear(scene, element, i, {0, 0, emitter.azimuth, emitter.elevation});
            if (emitter.echo) hear(scene, element, i, *emitter.echo);
        }
        if (scene.ambient) hearAmbient(scene, element);
    }

    void render(int64_t first, size_t count, Sample *out) {
        std::fill_n(out, count, 0);
        for (Arrival &arrival : arrivals) arrival.addTo(first, count, out);
        for (size_t n = 0; drift and n < count; n++)
            out[n] *= Sample(std::polar(1.0, 2 * PI * drift * (first + n)));
        const auto clipped = [&](float value) {
            return std::min(std::max(value * level, -1.0f), 32767 / 32768.0f);
        };
        for (size_t n = 0; n < count; n++) {
            const Sample noise = gaussian(randomBits(noiseKey, first - wholeDelay + LEAD_IN + n));
            out[n] = {clipped(out[n].real() + noise.real()), clipped(out[n].imag() + noise.imag())};
        }
    }

private:
    static constexpr double NOISE_DBFS = -60;  // At a gain of 0 dB.
    static constexpr int AMBIENT_BINS = 16;    // So many share one mixing.
    static constexpr uint64_t AMBIENT_KEYS = 1 << 20;

    // Adds emitter number `index` as it comes by way of `echo`.
    void hear(const Scene &scene, const Element &element, size_t index, const Echo &echo) {
        const Emitter &emitter = scene.emitters[index];
        const double delay = element.delay + echo.delay * scene.rate;
        Arrival &arrival =
            arrivals[0].serves(delay) ? arrivals[0] : arrivals.emplace_back(delay, scene.rate);
        const double step = scene.rate / FRAME;
        const double around = echo.azimuth * PI / 180, up = echo.elevation * PI / 180;
        const double leadX = std::cos(around) * std::cos(up) / SPEED_OF_LIGHT;
        const double leadY = std::sin(around) * std::cos(up) / SPEED_OF_LIGHT;
        const auto size = std::polar(std::pow(10, (emitter.snr + echo.level) / 20),
                                     element.phase - 2 * PI * element.carrier * echo.delay);
        const double first = std::round((emitter.offset - emitter.bandwidth / 2) / step);
        const double end = first + std::max(1.0, std::round(emitter.bandwidth / step));
        arrival.add(randomBits(scene.seed, index), emitter.keying, delay, first, end, [&](int bin) {
            if (scene.injected) return size;
            std::complex<double> heard;
            for (const auto &[antenna, weight] : element.paths) {
                const auto [x, y] = scene.antennas[antenna];
                const double cycles = (element.carrier + bin * step) * (x * leadX + y * leadY);
                heard += weight * std::polar(1.0, 2 * PI * cycles);
            }
            return heard * size;
        });
    }

    void hearAmbient(const Scene &scene, const Element &element) {
        std::vector<std::vector<std::vector<double>>> mixings;
        for (int bin = -HOP + AMBIENT_BINS / 2; bin < HOP; bin += AMBIENT_BINS)
            mixings.push_back(
                ambientMixing(scene.antennas, element.carrier + bin * scene.rate / FRAME));
        const auto size = std::polar(std::pow(10, *scene.ambient / 20), element.phase);
        for (size_t part = 0; part < scene.antennas.size(); part++) {
            const uint64_t key = randomBits(scene.seed, AMBIENT_KEYS + part);
            arrivals[0].add(key, {}, element.delay, -HOP, HOP, [&](int bin) {
                std::complex<double> heard;
                for (const auto &[antenna, weight] : element.paths)
                    heard += weight * mixings[(bin + HOP) / AMBIENT_BINS][antenna][part];
                return heard * size;
            });
        }
    }

    uint64_t noiseKey;
    int64_t wholeDelay;
    float level;
    double drift;  // cycles a sample
    std::vector<Arrival> arrivals;
};

// A pattern from which a sample's index (modulo 2^23) and element can be read back, even in 16
// bits.
inline void renderRamp(int element, int64_t first, size_t count, Sample *out) {
    for (int32_t index = first % (1 << 23), end = index + count; index < end; index++)
        *out++ = {(index & 16383) / 32768.0f, ((index >> 14 & 511) * 32 + element) / 32768.0f};
}
