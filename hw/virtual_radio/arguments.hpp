// The device arguments, read strictly: a misspelt name or value is an error.
#pragma once

#include <SoapySDR/Types.hpp>
#include <algorithm>
#include <cmath>
#include <locale>
#include <sstream>
#include <stdexcept>

// Parses numbers separated by colons. Each may end in k, M or G.
inline std::vector<double> parseNumbers(const std::string &key, const std::string &text) {
    static const std::map<std::string, double> scales{{"", 1}, {"k", 1e3}, {"M", 1e6}, {"G", 1e9}};
    std::vector<double> numbers;
    std::istringstream list(text);
    for (std::string item; std::getline(list, item, ':');) {
        std::istringstream parts(item);
        parts.imbue(std::locale::classic());
        double number;
        std::string suffix;
        const bool found = bool(parts >> number);
        parts >> suffix;
        if (not found or not scales.count(suffix))
            throw std::invalid_argument(key + "=" + text + " must hold numbers");
        numbers.push_back(number * scales.at(suffix));
    }
    return numbers;
}

class Arguments {
public:
    explicit Arguments(const SoapySDR::Kwargs &given) : unread(given) {}

    std::string text(const std::string &key, const std::string &otherwise = "") {
        const auto entry = unread.extract(key);
        return entry ? entry.mapped() : otherwise;
    }

    std::vector<double> numbers(const std::string &key) { return parseNumbers(key, text(key)); }

    // None, or from `least` to `most` numbers in this `form`, filled up with zeros.
    std::vector<double> fields(const std::string &key, const std::string &form, size_t least,
                               size_t most) {
        auto found = numbers(key);
        if (found.empty()) return found;
        if (found.size() < least or found.size() > most)
            throw std::invalid_argument(key + " must be written " + form);
        found.resize(most);
        return found;
    }

    // A number for each of `count` channels, by default 0.
    std::vector<double> each(const std::string &key, size_t count) {
        auto found = fields(key, "with a number for each channel", count, count);
        found.resize(count);
        return found;
    }

    double number(const std::string &key, double otherwise, double low = 0, double high = 1e15) {
        const auto found = numbers(key);
        if (found.empty()) return otherwise;
        if (found.size() > 1 or found[0] < low or found[0] > high)
            throw std::invalid_argument(key + " is out of range");
        return found[0];
    }

    // The first choice is the default.
    std::string choice(const std::string &key, const std::vector<std::string> &choices) {
        const std::string value = text(key, choices[0]);
        if (std::count(choices.begin(), choices.end(), value)) return value;
        std::string message = key + " must be one of:";
        for (const auto &each : choices) message += " " + each;
        throw std::invalid_argument(message);
    }

    void refuseOthers() const {
        if (not unread.empty())
            throw std::invalid_argument("the virtual radio has no argument " +
                                        unread.begin()->first);
    }

private:
    SoapySDR::Kwargs unread;
};
