"""Which sources are faint enough to be a cheap receiver's own."""

import math

from arrayloc.results.result import Source

# Over the noise in one bin. A cheap dongle's spurs reach about 25 dB in bins of 60 Hz.
_FAINT_TONE_DB = 30.0
# Such a receiver is free of spurs over no more than this range, and its wider ones stand no higher
# than this over its noise.
_SPUR_FREE_DB, _FAINT_BAND_DB = 50.0, 10.0


def is_faint_tone(source: Source) -> bool:
    """Return whether it is a line such as a cheap receiver makes by the dozen."""
    return source.kind == "tone" and source.snr_db < _FAINT_TONE_DB


def is_spur(source: Source, strongest_db: float) -> bool:
    """Return whether it is faint, and beyond the receiver's range below the strongest power.

    A spur that wanders, or that a burst interrupts, is a band with the energy of a faint tone. A
    band with a bearing has shown that it comes from outside.
    """
    bins = max(source.bandwidth * ((source.end or 0.0) - (source.start or 0.0)), 1.0)
    most_db = max(_FAINT_BAND_DB, _FAINT_TONE_DB - 10 * math.log10(bins))
    faint_band = source.snr_db < most_db and source.azimuth is None
    return (faint_band or is_faint_tone(source)) and source.power_db < strongest_db - _SPUR_FREE_DB
