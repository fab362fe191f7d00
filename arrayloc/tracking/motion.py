"""A Kalman filter for one quantity that changes at a nearly steady rate."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Motion:
    """A value and its rate of change, with their variances and their covariance."""

    value: float
    variance: float
    rate_variance: float
    rate: float = 0.0
    covariance: float = 0.0

    def later(self, time: float, process_noise: float) -> "Motion":
        """Return the prediction after `time`, in a unit of which the rate wanders by that much."""
        wander = process_noise**2 * abs(time)
        return Motion(
            self.value + time * self.rate,
            self.variance
            + 2 * time * self.covariance
            + time**2 * (self.rate_variance + wander / 3),
            self.rate_variance + wander,
            self.rate,
            self.covariance + time * (self.rate_variance + wander / 2),
        )

    def corrected(self, innovation: float, variance: float) -> "Motion":
        """Return the estimate after a measurement of that `variance`, so far above the value."""
        total = self.variance + variance
        return Motion(
            self.value + innovation * self.variance / total,
            self.variance * variance / total,
            self.rate_variance - self.covariance**2 / total,
            self.rate + innovation * self.covariance / total,
            self.covariance * variance / total,
        )
