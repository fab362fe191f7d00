"""What recording programs put in the names of their files."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal

from arrayloc_hw.advice import option

_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,12})_(\d{1,12})_fc")
# Universal Radio Hacker gives the carrier, the rate and perhaps the bandwidth, with _ for a point.
_URH_NUMBER = r"(\d{1,12}(?:_\d{1,9})?)([kmg]?)"
_URH = re.compile(rf"-\d{{8}}_?\d{{3,6}}-{_URH_NUMBER}Hz-{_URH_NUMBER}Sps", re.IGNORECASE)
_NUMBER = r"(?<![^_\- ])(\d{1,12}(?:[.,]\d{1,9}){0,3})"
_RTL_433 = re.compile(rf"{_NUMBER}(M)_{_NUMBER}(k)(?![^\W_])")
_WITH_UNIT = re.compile(rf"{_NUMBER}([kmg]?)(hz|sps)(?![^\W_])", re.IGNORECASE)
# What may be the whole part of the number that follows: the 2_ of 2_4Msps, but not of ch2_4Msps.
_WHOLE_PART = re.compile(
    r"(?<![^_\- ])(?:f|fc|cf|fs|sr|freq|rate)?(?:0|[1-9]\d{0,3})(?:_\d{3})*_$", re.IGNORECASE
)
_DATE_OR_TIME = re.compile(r"\d\d-\d\d-\d\d_$")
_KIWI = re.compile(r"\d{8}T\d{6}Z_(\d{1,12})_(?:.*_)?iq\b")
# Only gqrx, and names that mark their time with Z, are known to keep UTC.
_UTC_TIME = re.compile(r"gqrx_(\d{8})_(\d{6})|(\d{8})[T_](\d{6})Z")
# SDR#, HDSDR, SDRuno, SDRconnect, SDR++ and KiwiSDR, for IQ as opposed to demodulated sound.
_IQ_RECORDER = re.compile(r"(?<![^\W_])IQ(?![^\W_])|Hz_RF\b|^SDRuno_|^baseband_", re.IGNORECASE)
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
# Hertz. Common radios sample between these rates.
_SLOWEST_RADIO, _FASTEST_RADIO = 1e3, 61.44e6
# A figure this near the sample rate, as a share of it, may be that rate rounded.
_ROUNDING = 0.1
_LONGEST_SHOWN = 100


@dataclass(frozen=True)
class NameHints:
    """What a file's name says, in hertz.

    Attributes
    ----------
    format
        The name of a raw sample type.
    doubts
        A sentence on each part of the name that can be read two ways, and so was not used.
    """

    sample_rate: float | None = None
    center_frequency: float | None = None
    start_time: datetime | None = None
    format: str | None = None
    iq: bool = False
    doubts: tuple[str, ...] = ()


def name_hints(name: str, rate: float | None = None) -> NameHints:
    """Read the names that gqrx, rtl_433, URH and KiwiSDR give, and any number with Hz or sps.

    `rate` is the sample rate, if it is known apart from the name.

    >>> hints = name_hints("g001_433.92M_250k.cu8")
    >>> hints.center_frequency, hints.sample_rate
    (433920000.0, 250000.0)
    """
    time = _start_time(name)
    if match := _GQRX.search(name):
        return NameHints(float(match[2]) or None, float(match[1]), time, "cf32", iq=True)
    if match := _URH.search(name):
        tuned, sampled = (_hertz(match[n].replace("_", "."), match[n + 1]) for n in (1, 3))
        return NameHints(sampled or None, tuned, time, iq=True)
    if match := _KIWI.search(name):
        return NameHints(None, float(match[1]), time, iq=True)
    doubts: list[str] = []
    if match := _RTL_433.search(name):
        carrier, named_rate = _figure(match, 1, doubts), _figure(match, 3, doubts)
        return NameHints(named_rate or None, carrier, time, iq=True, doubts=tuple(doubts))
    figures = list(_WITH_UNIT.finditer(name))
    carrier = _only([each for each in figures if each[3].lower() == "hz"], doubts)
    rates = [each for each in figures if each[3].lower() == "sps"]
    named_rate = _only(rates, doubts)
    if carrier and not rates and _may_be_the_rate(carrier, rate):
        doubts.append(
            f"The {carrier:.12g} Hz in the file's name may be its rate or its carrier, so it was "
            f"not used; give {option('sample_rate')} or {option('center_frequency')}."
        )
        carrier = None
    iq = bool(_IQ_RECORDER.search(name))
    return NameHints(named_rate or None, carrier, time, iq=iq, doubts=tuple(doubts))


def natural_order(name: str) -> list[str | int]:
    """Return a key that sorts ch2 before ch10."""
    return [int(p) if i % 2 else p for i, p in enumerate(re.split(r"(\d{1,18})", name))]


def listed(names: Sequence[str], most: int = 12) -> str:
    """Return names for a message: the first `most`, and how many more there are."""
    shown = ", ".join(name[:_LONGEST_SHOWN] for name in names[:most])
    return shown + f" and {len(names) - most} more" * (len(names) > most)


def _only(figures: list[re.Match[str]], doubts: list[str]) -> float | None:
    """Return the one figure with a unit; of two, either might be the one wanted."""
    if len(figures) > 1:
        doubts.append(
            f"The file's name has both {figures[0][0]} and {figures[1][0]}; used neither."
        )
    return _figure(figures[0], 1, doubts) if len(figures) == 1 else None


def _figure(match: re.Match[str], group: int, doubts: list[str]) -> float | None:
    """Return the hertz in a group and the prefix after it, unless its decimal point is in doubt."""
    number, prefix = match[group], match[group + 1]
    before = match.string[: match.start(group)]
    whole = None
    if number.isdecimal() and (prefix or len(number) <= 3) and not _DATE_OR_TIME.search(before):
        whole = _WHOLE_PART.search(before)
    if re.fullmatch(r"\d{1,3}([.,]\d{3}){2,}", number) and not prefix:
        return float(re.sub(r"\D", "", number))
    # 1,024 is a thousand times more in some countries than in others.
    if not whole and re.fullmatch(r"(?![1-9]\d{0,2},\d{3}$)\d+([.,]\d+)?", number):
        return _hertz(number.replace(",", "."), prefix)
    doubts.append(
        f"The {whole[0] if whole else ''}{number}{prefix} in the file's name can be read two "
        f"ways, so it was not used; give {option('sample_rate')} or {option('center_frequency')}."
    )
    return None


def _may_be_the_rate(figure: float, rate: float | None) -> bool:
    if rate is None or rate < _SLOWEST_RADIO:
        return figure <= _FASTEST_RADIO
    return abs(figure - rate) <= _ROUNDING * rate


def _hertz(number: str, prefix: str) -> float:
    return float(Decimal(number) * _PREFIXES[prefix.lower()])


def _start_time(name: str) -> datetime | None:
    if match := _UTC_TIME.search(name):
        with suppress(ValueError):
            digits = "".join(filter(None, match.groups()))
            return datetime.strptime(digits, "%Y%m%d%H%M%S").replace(tzinfo=UTC)
    return None
