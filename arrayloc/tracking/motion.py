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

    def later(self, time: float, agility: float) -> "Motion":
        """Return the prediction after `time`; the rate wanders by `agility` in each unit of it."""
        wander = agility**2 * abs(time)
        return Motion(
            self.value + time * self.rate,
            self.variance
            + 2 * time * self.covariance
            + time**2 * (self.rate_variance + wander / 3),
            self.rate_variance + wander,
            self.rate,
            self.covariance + time * (self.rate_variance + wander / 2),
        )

    def corrected(self, miss: float, variance: float) -> "Motion":
        """Return the estimate after a measurement of that `variance`, `miss` above the value."""
        total = self.variance + variance
        return Motion(
            self.value + miss * self.variance / total,
            self.variance * variance / total,
            self.rate_variance - self.covariance**2 / total,
            self.rate + miss * self.covariance / total,
            self.covariance * variance / total,
        )
