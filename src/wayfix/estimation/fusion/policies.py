"""What a reading counts for. Each policy decides that weight, and nothing else."""

import math
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

from pydantic import Field

from wayfix.core.settings import Settings
from wayfix.estimation.fusion.correlation import correlate, outvoted, standing
from wayfix.estimation.fusion.hypothesis import Hypothesis
from wayfix.estimation.fusion.likelihood import GATE, Linear
from wayfix.estimation.fusion.reading import Reading


class PolicySettings(Settings):
    method: Literal["mixture", "vote", "gate", "discounted", "product"] = "mixture"
    """How a reading is weighed: by its sensor's health, by the correlation test's majority, or by a chi-square gate.
    The last two test nothing, and `product` also counts an error that lasts in full, again and again."""
    particles: int = Field(128, ge=50, le=100_000)
    """On how many poses the correlation test compares two sensors."""


class Policy(NamedTuple):
    weight: Callable[[Reading, Linear, Hypothesis, Mapping[str, Reading]], float]
    """From 0 to 1, of a reading and its fit to a hypothesis, given each sensor's last reading."""
    doubts: bool = True
    """Whether a sensor can be faulty at all."""
    doubts_repeats: bool = True


def by_health(reading: Reading, fit: Linear, hypothesis: Hypothesis, _: Mapping[str, Reading]) -> float:
    """The probability that the sensor is healthy, and that this reading is no outlier."""
    return hypothesis.health[reading.sensor] * (1 - math.tanh((fit.surprise - GATE) / 4)) / 2


def policy_of(settings: PolicySettings) -> Policy:
    def by_vote(reading: Reading, fit: Linear, hypothesis: Hypothesis, latest: Mapping[str, Reading]) -> float:
        """It takes three to vote. With fewer, the gate decides."""
        fits = standing({**latest, reading.sensor: reading}, hypothesis, reading.moment)
        if len(fits) < 3:
            return fit.surprise < GATE
        return not outvoted(correlate(list(fits.values()), settings.particles)[1])[list(fits).index(reading.sensor)]

    return {
        "mixture": Policy(by_health),
        "vote": Policy(by_vote),
        "gate": Policy(lambda _, fit, *__: fit.surprise < GATE),
        "discounted": Policy(lambda *_: 1.0, doubts=False),
        "product": Policy(lambda *_: 1.0, doubts=False, doubts_repeats=False),
    }[settings.method]
