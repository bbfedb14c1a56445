"""Keeps a mixture of Gaussians small, and sums it up."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.estimation.fusion.hypothesis import Hypothesis

MAX_HYPOTHESES = 8  # As many cover all headings.

Kind = TypeVar("Kind", bound=Hypothesis)


def ranked(hypotheses: Iterable[Kind]) -> list[Kind]:
    """Return the heaviest first, with the weights counted from its."""
    ordered = sorted(hypotheses, key=lambda each: -each.weight)
    top = ordered[0].weight if ordered else 0.0
    return [replace(each, weight=each.weight - top) for each in ordered] if top else ordered


def probabilities(hypotheses: Sequence[Hypothesis]) -> Floats:
    log_weights = np.array([each.weight for each in hypotheses])
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


def spread_about(state: Floats, hypotheses: Sequence[Hypothesis]) -> Floats:
    """Return the second moment of a mixture about one state."""
    weights = probabilities(hypotheses)
    offsets = se2.difference(np.array([each.state for each in hypotheses]), state)
    within = np.tensordot(weights, [each.covariance for each in hypotheses], 1)
    return np.asarray(within + (offsets.T * weights) @ offsets)


def merged(hypotheses: Sequence[Kind]) -> Kind:
    """Return the one Gaussian that has the weight, the mean and the covariance of a mixture. The heaviest is first."""
    first = hypotheses[0]
    if len(hypotheses) == 1:
        return first
    weights = probabilities(hypotheses)
    state = first.state + weights @ se2.difference(np.array([each.state for each in hypotheses]), first.state)
    health = first.health
    for each, share in zip(hypotheses[1:], (weights / weights.cumsum())[1:], strict=True):
        health = health.mixed(each.health, share)
    weight = first.weight - float(np.log(weights[0]))
    return replace(first, state=state, covariance=spread_about(state, hypotheses), weight=weight, health=health)


def reduced(hypotheses: Iterable[Kind], are_alike: Callable[[Kind, Kind], bool], most: int) -> list[Kind]:
    """Merge into the heaviest all that are like it, then likewise into the next, until there are `most`."""
    left = ranked(hypotheses)
    kept: list[Kind] = []
    while left and len(kept) < most:
        heaviest, *others = left
        group = [heaviest]
        left = []
        for other in others:
            (group if are_alike(heaviest, other) else left).append(other)
        kept.append(merged(group))
    return ranked(kept)
