"""The responses to known directions, and the models of the array that can be fitted to them."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from arrayloc.arrays.array import Array
from arrayloc.calibration.pattern_fit import fit_pattern
from arrayloc.calibration.sensor_fit import fit_array
from arrayloc.calibration.wiring import find_wiring
from arrayloc.corrections.response import NARROW, Response
from arrayloc.support.types import Complexes, Floats

# Positions and coupling; the measured response; or the sensors as described.
Model = Literal["coupling", "pattern", "channels"]
_WIDE_ROUNDS = 4  # of fitting the channels and the array in turn


@dataclass(frozen=True, eq=False)
class KnownDirections:
    """The measured responses (directions, frequencies, channels), relative to the first channel.

    If `flat`, the channels are taken to differ alike at all these frequencies.
    """

    responses: Complexes
    frequencies: Floats
    directions: Floats
    flat: bool

    @classmethod
    def of(
        cls, responses: list[Response], directions: Floats, hertz: Floats, *, flat: bool
    ) -> "KnownDirections":
        """Return them from one response for each direction, at these absolute frequencies."""
        return cls(np.array([each.at(hertz).T for each in responses]), hertz, directions, flat)

    @property
    def narrow(self) -> bool:
        """Whether one of its frequencies says as much as all."""
        return bool(np.ptp(self.frequencies) < NARROW * abs(self.frequencies[-1]))

    def without(self, left_out: slice) -> "KnownDirections":
        """Return those of the other directions."""
        kept = np.delete(np.arange(len(self.responses)), left_out)
        return replace(self, responses=self.responses[kept], directions=self.directions[kept])

    def expected(self, array: Array) -> Complexes:
        """Return what the responses would be, to any scale, for this array."""
        return array.response(self.frequencies, *self.directions.T[:, :, None])

    def gains(self, array: Array) -> Complexes:
        """Return the channels' mean factors (frequencies, channels), less the array's own part."""
        expected = self.expected(array)
        factors = self.responses * expected[..., :1] / expected
        over = (0, 1) if self.flat else 0
        logs = np.log(np.abs(factors))
        # A direction counts by the precision of its ratio, which a null in either channel spoils.
        powers = np.exp(2 * (logs.mean(axis=1) - np.median(logs, axis=(0, 1))))[:, None]
        weights = np.broadcast_to(powers / (1 + powers) / powers.sum(-1, keepdims=True), logs.shape)
        sizes = np.average(logs, over, weights, keepdims=True)
        phases = np.angle(np.sum(weights * factors / np.abs(factors), over, keepdims=True))
        return np.asarray(np.exp(sizes + 1j * phases)[0])

    def wired(self, described: Array) -> tuple[Array, tuple[int, ...]]:
        """Return the described sensors in the order of the channels, and that order."""
        wiring = find_wiring(self.responses, self.expected(described))
        return Array(described.positions[list(wiring)], described.speed), wiring

    def coupled(self, wired: Array) -> Array:
        """Return the array with the positions and coupling that fit best."""
        if self.narrow:
            middle = replace(self, frequencies=self.frequencies.mean(keepdims=True))
            left = self.responses / self.gains(wired) / self.expected(wired)
            corrected = (left / left[..., :1]).mean(axis=1, keepdims=True) * middle.expected(wired)
            return fit_array(corrected, middle.frequencies, self.directions, wired)
        array = wired
        for _ in range(_WIDE_ROUNDS):
            corrected = self.responses / self.gains(array)
            array = fit_array(corrected, self.frequencies, self.directions, wired)
        return array

    def fit(self, wired: Array, model: Model) -> tuple[Array, Complexes]:
        """Return the array by one model, and the channels' `gains` that go with it."""
        array = self.coupled(wired) if model == "coupling" else wired
        gains = self.gains(array)
        if model == "pattern":
            pattern = fit_pattern(self.responses / gains, self.frequencies, self.directions, wired)
            array = Array(wired.positions, wired.speed, pattern=pattern)
        return array, gains
