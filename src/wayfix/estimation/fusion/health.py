"""Whether a sensor is healthy, if a hypothesis is true: a two-state Markov chain.

A healthy sensor reads the true pose within its stated error, but for a rare outlier. A faulty one reads some other
pose, and goes on reading that one. So a fault is improbable when it begins, and costs little while it lasts.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from wayfix.estimation.fusion.reading import Reading

FAULTY_FOR = 15.0  # s that a fault is expected to last
HEALTHY_FOR = 200.0  # s between the faults of a sharp sensor
COARSE_HEALTHY_FOR = 40.0  # s. A coarse sensor is a radio, which every wall misleads.
MIN_LONE_FAULT = 1.0  # s
OUTLIER_ODDS = 0.05  # of a healthy sensor's reading


class Chain(NamedTuple):
    """The rates at which one sensor fails and recovers, as the seconds that it is expected to stay as it is."""

    healthy_for: float = HEALTHY_FOR
    faulty_for: float = FAULTY_FOR

    @property
    def usually_faulty(self) -> float:
        """The probability of a fault, if nothing is known."""
        return self.faulty_for / (self.healthy_for + self.faulty_for)

    def changes(self, seconds: float) -> tuple[float, float]:
        """Return the probabilities that a healthy sensor has failed, and a faulty one recovered, after some seconds."""
        forgotten = -math.expm1(-seconds * (1 / self.healthy_for + 1 / self.faulty_for))
        return self.usually_faulty * forgotten, (1 - self.usually_faulty) * forgotten


def chain_of(reading: Reading) -> Chain:
    """Return the chain of a reading's sensor.

    Nothing but odometry can contradict a lone sensor. So it is soon believed, once it has outlasted its usual error.
    """
    healthy_for = COARSE_HEALTHY_FOR if reading.is_coarse else HEALTHY_FOR
    return Chain(healthy_for, max(reading.evidence.lasts / 2, MIN_LONE_FAULT) if reading.is_alone else FAULTY_FOR)


class Explanations(NamedTuple):
    """The ways in which a reading can come about. Each has its prior times its likelihood."""

    inlier: float
    outlier: float
    fault: float

    @property
    def total(self) -> float:
        return self.inlier + self.outlier + self.fault


@dataclass(frozen=True)
class Health:
    of: dict[str, float] = field(default_factory=dict)
    """For each sensor, the probability that it was healthy at its last reading."""
    last_fits: dict[str, float] = field(default_factory=dict)
    """For each sensor, the Mahalanobis distance that its last reading that fitted may now have."""

    def __getitem__(self, sensor: str) -> float:
        return self.of.get(sensor, 1.0)

    def is_faulty(self, sensor: str) -> bool:
        return self[sensor] < 0.5

    def with_probability(self, sensor: str, healthy: float) -> "Health":
        return Health(self.of | {sensor: healthy}, self.last_fits)

    def with_fit(self, sensor: str, surprise: float) -> "Health":
        """Return it after a reading that was an inlier, with this squared Mahalanobis distance."""
        return Health(self.of | {sensor: 1.0}, self.last_fits | {sensor: math.sqrt(max(surprise, 0.0))})

    def shifted(self, sigmas: float) -> "Health":
        """Return it after the pose has been corrected by so much, which may have taken it away from each reading."""
        return Health(self.of, {sensor: distance + sigmas for sensor, distance in self.last_fits.items()})

    def without_last_fit(self, sensor: str) -> "Health":
        return Health(self.of, {name: distance for name, distance in self.last_fits.items() if name != sensor})

    def mixed(self, other: "Health", share: float) -> "Health":
        """Return the average with another, which has this share of the weight."""
        sensors = self.of.keys() | other.of.keys()
        return Health({name: self[name] + share * (other[name] - self[name]) for name in sensors}, self.last_fits)
