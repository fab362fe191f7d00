// What is on the air, and the antennas that hear it.
#pragma once

#include <optional>
#include <vector>

#include "arguments.hpp"
#include "synthesis.hpp"

// A second arrival of an emitter's signal. Seconds later, decibels stronger, and degrees.
struct Echo {
    double delay, level, azimuth, elevation;
};

// An emitter is on for the first `length` seconds of each `period`, counted from `start`.
struct Keying {
    double period = 1, length = 1, start = 0;

    bool isOn(double time) const {
        return time - start - period * std::floor((time - start) / period) <= length;
    }
};

// Gaussian noise, flat over its band. Hertz from the carrier, in-band decibels, and degrees.
struct Emitter {
    double offset, bandwidth, snr, azimuth, elevation;
    Keying keying = {};
    std::optional<Echo> echo = {};
    bool on = true;
};

// Metres.
struct Place {
    double x, y;
};

struct Scene {
    std::vector<Emitter> emitters;
    std::vector<Place> antennas;    // Where those of the whole array really are.
    std::optional<double> ambient;  // Decibels over the receiver's noise.
    double rate = 0;
    uint64_t seed = 0;
    bool injected = false;  // The signals enter behind the antennas and their cables.
};

// How much of an antenna reaches some receiver.
struct Path {
    int antenna;
    std::complex<double> weight;
};

// One antenna and its receiver.
struct Element {
    int number;
    Place place;       // as reported
    double delay = 0;  // samples
    double phase = 0;  // radians
    double carrier = 433.92e6, gain = 20;
    double mistuning = 0;  // Hertz by which it is really tuned above `carrier`.
    std::vector<Path> paths = {};
};

inline Emitter readEmitter(Arguments &args, const std::string &index, Emitter emitter) {
    if (const auto v = args.fields("keying" + index, "PERIOD:LENGTH[:START]", 2, 3); v.size()) {
        if (v[1] <= 0 or v[1] > v[0])
            throw std::invalid_argument("keying needs a LENGTH above 0 and within its PERIOD");
        emitter.keying = {v[0], v[1], v[2]};
    }
    if (const auto v = args.fields("echo" + index, "DELAY:LEVEL:AZIMUTH[:ELEVATION]", 3, 4);
        v.size()) {
        if (v[0] < 0 or v[0] > 1) throw std::invalid_argument("an echo's DELAY is from 0 to 1 s");
        emitter.echo = {v[0], v[1], v[2], v[3]};
    }
    return emitter;
}

// The emitters that the arguments name, if any.
inline std::vector<Emitter> readEmitters(Arguments &args) {
    std::vector<Emitter> emitters;
    while (true) {
        const std::string index = std::to_string(emitters.size());
        const auto v =
            args.fields("emitter" + index, "OFFSET:BANDWIDTH:SNR:AZIMUTH[:ELEVATION]", 4, 5);
        if (v.empty()) return emitters;
        emitters.push_back(readEmitter(args, index, {v[0], v[1], v[2], v[3], v[4]}));
    }
}

// This radio's part of the array. Cables, coupling and misplacement lie before the noise source,
// and so show only to emitters at known directions.
inline std::vector<Element> readArray(Arguments &args, std::vector<Place> &antennas) {
    const int first = int(args.number("first", 0, 0, 31));
    const int count = int(args.number("channels", 5, 1, 32 - first));
    const int total = int(args.number("elements", first + count, first + count, 32));
    const double radius = args.number("radius", 0.26), misplaced = args.number("misplaced", 0);
    const double couplingDb = args.number("coupling", -300, -300, 0);
    const auto delays = args.each("delays", count), cables = args.each("cables", count);
    const auto planned = [&](int antenna) {
        const double angle = 2 * PI * antenna / total;
        return Place{radius * std::cos(angle), radius * std::sin(angle)};
    };
    for (int antenna = 0; antenna < total; antenna++) {
        const double astray = 2 * PI * uniform(randomBits(0, antenna));
        const auto [x, y] = planned(antenna);
        antennas.push_back({x + misplaced * std::cos(astray), y + misplaced * std::sin(astray)});
    }
    std::vector<Element> elements;
    for (int i = 0; i < count; i++) {
        const int own = first + i;
        const auto cable = std::polar(1.0, cables[i] * PI / 180);
        const auto leak = cable * std::polar(std::pow(10, couplingDb / 20), -PI / 3);
        Element element{own, planned(own), std::clamp(delays[i], -1e9, 1e9)};
        element.paths = {{own, cable}};
        for (int other = 0; other < total and couplingDb > -300; other++)
            if (other != own and ((other + 1) % total == own or (own + 1) % total == other))
                element.paths.push_back({other, leak});
        elements.push_back(element);
    }
    return elements;
}
