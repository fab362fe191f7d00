"""The names and units under which people store what describes their samples."""

import re
from collections.abc import Mapping
from dataclasses import dataclass


def key(name: str) -> str:
    """Return the last part of a path, without case or punctuation.

    >>> key("run/Sample_Rate (Hz)")
    'sampleratehz'
    """
    last = name.rpartition("/")[2].lower().removeprefix("core:")
    return re.sub(r"[^a-z0-9]", "", re.sub("[\u00b5\u03bc]", "u", last))


@dataclass(frozen=True)
class Fact:
    """What a fact is called, what its name's `key` matches, and its units' sizes in SI."""

    what: str
    pattern: str
    units: Mapping[str, float]

    def suffix(self, name: str) -> str | None:
        """Return the unit in which a name ends, which may be empty; None if it is another's."""
        match = re.fullmatch(f"(?:{self.pattern})(?P<unit>{'|'.join(self.units)})", key(name))
        return match["unit"] if match else None

    def size(self, unit: str) -> float | None:
        """Return the size of a unit such as ``m s-1`` or ``hours since 2020``, if it is known."""
        return self.units.get(key(unit.partition(" since ")[0].replace("/", "")))


def _units(sizes: Mapping[str, float]) -> dict[str, float]:
    """Return the size of each spelling, as `key` leaves it: m/s is ms, and s-1 is s1."""
    return {"": 1.0} | {word: size for words, size in sizes.items() for word in words.split()}


_HERTZ = _units(
    {"hz hertz sps ss s1 1s samplespersecond sampless": 1.0, "khz ksps kss": 1e3}
    | {"mhz msps mss": 1e6, "ghz gsps gss": 1e9}
)
_SECONDS = _units(
    {"s sec secs second seconds": 1.0, "ms msec millisecond milliseconds": 1e-3}
    | {"us usec microsecond microseconds": 1e-6, "ns nanosecond nanoseconds": 1e-9}
    | {"min minute minutes": 60.0, "h hour hours": 3600.0, "d day days": 86400.0}
)
_METRES = _units(
    {"m metre metres meter meters": 1.0, "cm centimetres centimeters": 1e-2}
    | {"mm millimetres millimeters": 1e-3, "km kilometres kilometers": 1e3}
    | {"in inch inches": 0.0254, "ft foot feet": 0.3048}
)
RATE = Fact(
    "sample rate",
    r"(sampl(e|ing)|samp|s|rx)(rate|freq|frequency)|fs|sr|fsamp|samplespersecond|rate",
    _HERTZ,
)
PERIOD = Fact("sample rate", r"dt|xdelta|wfincrement|sampl(e|ing)(period|interval)", _SECONDS)
CARRIER = Fact(
    "carrier",
    r"(cent(er|re)|carrier|rf|rx|lo|tuned)(freq|frequency)|fc|cf|carrier|inputcenter",
    _HERTZ,
)
# The carrier of IQ, but of real samples it may be anything.
FREQUENCY = Fact("carrier", r"freq|frequency", _HERTZ)
SPEED = Fact(
    "speed", r"speed|speedofsound|soundspeed", _units({"ms ms1 mps mpers": 1.0, "kms kms1": 1e3})
)
START = Fact("start time", r"starttime|timestamp|datetime|utc", _SECONDS)
POSITIONS = Fact(
    "positions", r"(mic|microphone|sensor|antenna|element|array)?(pos|positions?|geometry)", _METRES
)
TIMES = Fact("sample times", r"t|time(s|stamps?|axis|vector)?", _SECONDS)
