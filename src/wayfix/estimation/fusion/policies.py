"""Whether a reading is used. Each policy decides that, and nothing else."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Literal, NamedTuple

from pydantic import Field

from wayfix.core.settings import Settings
from wayfix.estimation.fusion.correlation import correlate, current_fits, outvoted
from wayfix.estimation.fusion.hypothesis import Hypothesis
from wayfix.estimation.fusion.likelihood import GATE, Linear
from wayfix.estimation.fusion.reading import Reading

MIN_VOTERS = 3  # Two sensors that disagree make no majority.


class PolicySettings(Settings):
    method: Literal["mixture", "vote", "gate", "discounted", "product"] = "mixture"
    """How a reading is weighed: by its sensor's health, by the correlation test's majority, or by a chi-square gate.
    The last two test nothing, and `product` also counts an error that lasts in full, again and again."""
    particles: int = Field(128, ge=50, le=100_000)
    """On how many poses the correlation test compares two sensors."""


class Policy(NamedTuple):
    admits: Callable[[Reading, Linear, Hypothesis, Mapping[str, Reading]], bool] | None = None
    """A test of a reading's fit to a hypothesis, given each sensor's last reading. With none, Bayes' rule decides."""
    doubts: bool = True
    """Whether a sensor can be faulty at all."""
    doubts_repeats: bool = True
    """Whether errors that readings share are counted only once."""


def policy_of(settings: PolicySettings) -> Policy:
    return {
        "mixture": Policy(),
        "vote": Policy(partial(_wins_vote, settings.particles)),
        "gate": Policy(_passes_gate),
        "discounted": Policy(doubts=False),
        "product": Policy(doubts=False, doubts_repeats=False),
    }[settings.method]


def _passes_gate(reading: Reading, fit: Linear, hypothesis: Hypothesis, latest: Mapping[str, Reading]) -> bool:
    return fit.surprise < GATE


def _wins_vote(
    particles: int, reading: Reading, fit: Linear, hypothesis: Hypothesis, latest: Mapping[str, Reading]
) -> bool:
    """Return whether the majority of the current readings agrees with this one. With too few, the gate decides."""
    fits = current_fits({**latest, reading.sensor: reading}, hypothesis, reading.moment)
    if len(fits) < MIN_VOTERS:
        return _passes_gate(reading, fit, hypothesis, latest)
    _, agreeing = correlate(list(fits.values()), particles)
    return not outvoted(agreeing)[list(fits).index(reading.sensor)]
