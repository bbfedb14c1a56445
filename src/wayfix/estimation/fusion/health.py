"""For each sensor, the probability that it is healthy: a two-state Markov chain."""

import math
from dataclasses import dataclass, field

from wayfix.estimation.fusion.likelihood import GATE

HEALTHY_FOR, FAULTY_FOR = 120.0, 30.0  # s that a sensor is expected to stay so
SAY = GATE / 2  # nats that a sensor can bring in a second, however often it reads
ODOMETRY = ""  # it counts as a sensor, which is faulty where the pose has jumped
USUALLY = HEALTHY_FOR / (HEALTHY_FOR + FAULTY_FOR)


@dataclass(frozen=True)
class Health:
    of: dict[str, float] = field(default_factory=dict)

    def __getitem__(self, sensor: str) -> float:
        return self.of.get(sensor, USUALLY)

    def is_faulty(self, sensor: str) -> bool:
        return self[sensor] < 0.5

    def later(self, seconds: float) -> "Health":
        kept = math.exp(-abs(seconds) * (1 / HEALTHY_FOR + 1 / FAULTY_FOR))
        return Health({sensor: USUALLY + kept * (p - USUALLY) for sensor, p in self.of.items()})

    def after(self, sensor: str, nats: float) -> "Health":
        """With so much evidence that it is healthy."""
        healthy = self[sensor] * math.exp(nats)
        return Health(self.of | {sensor: healthy / (healthy + 1 - self[sensor] + 1e-12)})
