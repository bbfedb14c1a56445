"""Whether a sensor is healthy, if a hypothesis is true: a two-state Markov chain.

A healthy sensor reads the true pose within its stated error, but for a rare outlier. A faulty one reads some other
pose, and goes on reading that one. So a fault is improbable when it begins, and costs little while it lasts.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from wayfix.estimation.fusion.reading import Reading

FAULTY_FOR = 15.0  # s that a fault is expected to last
HEALTHY_FOR = 200.0  # s between the faults of a sharp sensor
COARSE_HEALTHY_FOR = 40.0  # s. A coarse sensor is a radio, which every wall misleads.
MIN_FAULTY_FOR = 1.0  # s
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
    return Chain(healthy_for, max(reading.evidence.lasts / 2, MIN_FAULTY_FOR) if reading.is_alone else FAULTY_FOR)


class Explanations(NamedTuple):
    """The ways in which a reading can come about. Each has its prior times its likelihood."""

    inlier: float
    """The sensor is healthy, and the reading is right."""
    outlier: float
    """It is healthy, but the reading is wrong."""
    fault: float
    """It is faulty, and the reading is wrong."""
    right_by_chance: float
    """It is faulty, but the reading is right."""

    @property
    def right(self) -> float:
        return self.inlier + self.right_by_chance

    @property
    def wrong(self) -> float:
        return self.outlier + self.fault

    @property
    def total(self) -> float:
        return self.right + self.wrong

    @property
    def healthy_share(self) -> float:
        return (self.inlier + self.outlier) / self.total


@dataclass(frozen=True)
class Health:
    of: dict[str, float] = field(default_factory=dict)
    """For each sensor, the probability that it was healthy at its last reading."""
    last_fits: dict[str, float] = field(default_factory=dict)
    """For each sensor, the Mahalanobis distance that its last reading that fitted may now have."""
    borne_out_for: float = FAULTY_FOR
    """The seconds of readings that have borne the hypothesis out. A pose that was given starts with plenty."""

    def __getitem__(self, sensor: str) -> float:
        return self.of.get(sensor, 1.0)

    def is_faulty(self, sensor: str) -> bool:
        return self[sensor] < 0.5

    def limit(self, chain: Chain) -> Chain:
        """Return a sensor's chain. Against all sensors, a hypothesis holds out only as long as it was borne out."""
        if not all(map(self.is_faulty, self.of)):
            return chain
        return chain._replace(faulty_for=min(chain.faulty_for, max(self.borne_out_for, MIN_FAULTY_FOR)))

    def with_probability(self, sensor: str, healthy: float) -> "Health":
        return replace(self, of=self.of | {sensor: healthy})

    def with_fit(self, sensor: str, surprise: float, healthy: float = 1.0) -> "Health":
        """Return it after a reading that was right, with this squared Mahalanobis distance."""
        last_fits = self.last_fits | {sensor: math.sqrt(max(surprise, 0.0))}
        return replace(self, of=self.of | {sensor: healthy}, last_fits=last_fits)

    def shifted(self, sigmas: float) -> "Health":
        """Return it after the pose has been corrected by so much, which may have taken it away from each reading."""
        return replace(self, last_fits={sensor: distance + sigmas for sensor, distance in self.last_fits.items()})

    def without_last_fit(self, sensor: str) -> "Health":
        return replace(self, last_fits={name: each for name, each in self.last_fits.items() if name != sensor})

    def mixed(self, other: "Health", share: float) -> "Health":
        """Return the average with another, which has this share of the weight."""
        sensors = sorted(self.of.keys() | other.of.keys())
        return replace(self, of={name: self[name] + share * (other[name] - self[name]) for name in sensors})
