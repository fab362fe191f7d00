// Random numbers by index, and the transform that turns random spectra into samples.
#pragma once

#include <array>
#include <cmath>
#include <complex>
#include <cstdint>

using Sample = std::complex<float>;
constexpr double PI = 3.14159265358979323846;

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
