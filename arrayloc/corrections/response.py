"""What each channel does to a signal, relative to the first."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from arrayloc.arrays.array import angular_difference
from arrayloc.support.types import Complexes, Floats, Indices, Interval

NEPERS_PER_DB = np.log(10) / 20
# Over less than this share of the carrier, cables and antennas differ by a constant, and a slope
# fitted to them would be noise.
NARROW = 0.02


@dataclass(frozen=True, eq=False)
class Response:
    """A delay, a gain, a phase and a smooth ripple for each channel.

    Attributes
    ----------
    sample_rate, frequency
        Hertz: the unit of the delays, and where the phases are stated.
    band
        (low, high) absolute hertz over which it was measured. Beyond, the delay carries on and the
        ripple keeps its last value.
    delay
        (channels,) samples, whole and fraction; positive is late.
    gain_db, phase
        (channels,) decibels, and degrees in [-180, 180).
    ripple_db, ripple_phase
        (channels, points) at even steps across the band. With no points the response is `flat`.
    """

    sample_rate: float
    frequency: float
    band: Interval
    delay: Floats
    gain_db: Floats
    phase: Floats
    ripple_db: Floats
    ripple_phase: Floats

    @classmethod
    def constant(
        cls, factors: Complexes, sample_rate: float, frequency: float, band: Interval
    ) -> "Response":
        """Return the flat response that multiplies each channel by its factor."""
        gain_db, none = 20 * np.log10(np.abs(factors)), np.zeros((len(factors), 0))
        phase = np.angle(factors, deg=True)
        return cls(sample_rate, frequency, band, np.zeros(len(factors)), gain_db, phase, none, none)

    @property
    def flat(self) -> bool:
        """Whether only gain and phase are known, as from a tone."""
        return not self.ripple_db.size

    @property
    def offsets(self) -> Indices:
        """The delays to the nearest whole sample."""
        return np.rint(self.delay).astype(np.intp)

    @property
    def points(self) -> Floats:
        """The absolute frequencies of the ripple's points."""
        return np.linspace(*self.band, self.ripple_db.shape[1])

    def at(self, frequencies: ArrayLike) -> Complexes:
        """Return the complex factors (channels, frequencies) at absolute hertz."""
        hertz = np.atleast_1d(np.asarray(frequencies, float))
        gain_db, phase = self._ripple_at(hertz)
        lag = 360 * np.outer(self.delay, hertz - self.frequency) / self.sample_rate
        nepers = NEPERS_PER_DB * (self.gain_db[:, None] + gain_db)
        return np.asarray(np.exp(nepers + 1j * np.radians(self.phase[:, None] + phase - lag)))

    def times(self, other: "Response") -> "Response":
        """Return this response followed by another, over this one's band."""
        if self.flat:
            factors = (self.at(self.frequency) * other.at(self.frequency))[:, 0]
            return self.constant(factors, self.sample_rate, self.frequency, self.band)
        gain_db, phase = other._ripple_at(self.points)
        seconds = other.delay / other.sample_rate
        lag = 360 * seconds * (self.frequency - other.frequency)
        return replace(
            self,
            delay=self.delay + seconds * self.sample_rate,
            gain_db=self.gain_db + other.gain_db,
            phase=angular_difference(lag, self.phase + other.phase),
            ripple_db=self.ripple_db + gain_db,
            ripple_phase=self.ripple_phase + phase,
        )

    def inverse(self) -> "Response":
        """Return the response that undoes this one."""
        return replace(self, **{name: -getattr(self, name) for name in _PER_CHANNEL})

    def neutral(self) -> "Response":
        """Return the response over the same band that changes nothing."""
        return replace(self, **{name: np.zeros_like(getattr(self, name)) for name in _PER_CHANNEL})

    def of_channels(self, rows: list[int]) -> "Response":
        """Return the response of some channels, in the order given."""
        return replace(self, **{name: getattr(self, name)[rows] for name in _PER_CHANNEL})

    def delayed(self, samples: Floats, center_frequency: float) -> "Response":
        """Return it with each channel later by so many samples, as tuned to `center_frequency`.

        With a centre of 0 that is a delay of the wave itself.
        """
        lag = 360 * samples * (self.frequency - center_frequency) / self.sample_rate
        delay = self.delay if self.flat else self.delay + samples
        return replace(self, delay=delay, phase=angular_difference(lag, self.phase))

    def _ripple_at(self, hertz: Floats) -> tuple[Floats, Floats]:
        if self.flat:
            return (np.zeros((len(self.delay), len(hertz))),) * 2
        gain_db, phase = (
            np.array([np.interp(hertz, self.points, row) for row in table])
            for table in (self.ripple_db, self.ripple_phase)
        )
        return gain_db, phase


_PER_CHANNEL = ("delay", "gain_db", "phase", "ripple_db", "ripple_phase")
