"""A hypothesis of the mixture filter that also knows which edges it took for which corners."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence, linear_fit
from wayfix.estimation.fusion import mixture
from wayfix.estimation.fusion.hypothesis import POSE, Hypothesis

CLUTTER = 8.0  # false edges for each square metre beside a wall, where they gather, counting each view of them
NEW_SHARE = 0.4  # of a view's information: the same edges, true or false, are seen again and again

MIN_PROBABILITY = 1e-5  # below which a belief is not worth following
MAX_ALIKE_DISTANCE = 4.0  # squared Mahalanobis distance: two standard deviations
MAX_ALIKE_VARIANCE_RATIO = 8.0  # summed over the three axes, so it is 3 between equal covariances
MIN_VARIANCE = 1e-9  # m^2 and rad^2, which lets the covariance of an exact start pose be inverted


@dataclass(frozen=True, eq=False)
class Match:
    """An edge that is taken for a corner, as a measurement of the corner's place in the base's frame."""

    corner: str
    edge: int
    innovation: Floats
    jacobian: Floats
    """The measurement's derivatives by the state."""
    noise: Floats
    pose: Floats
    """Where the innovation and the Jacobian were computed."""


@dataclass(frozen=True, eq=False)
class Belief(Hypothesis):
    matched: tuple[Match, ...] = ()
    """Its matches in the last view."""
    claimed: frozenset[str] = frozenset()
    """The corners nearby that it has matched before."""

    @cached_property
    def pose_information(self) -> Floats:
        return np.linalg.inv(self.pose_covariance + MIN_VARIANCE * np.eye(3))

    def expect(self, corner: tuple[float, float]) -> tuple[Floats, Floats]:
        """Return where a corner is in the base's frame, and the derivatives of that by the state."""
        x, y, _ = se2.between(self.pose, se2.pose(*corner))
        cos = math.cos(self.pose[2])
        sin = math.sin(self.pose[2])
        jacobian = np.zeros((2, len(self.state)))
        jacobian[:, POSE] = [[-cos, -sin, y], [sin, -cos, -x]]
        return np.array([x, y]), jacobian

    def given(self, matches: list[Match]) -> "Belief":
        """Correct by some matches, and weigh by their odds against their edges being clutter."""
        innovation, jacobian, noise = _as_one_measurement(matches)
        spread = jacobian @ self.covariance @ jacobian.T + noise
        squared_distance = innovation @ np.linalg.solve(spread, innovation)
        log_density = -0.5 * float(squared_distance + np.linalg.slogdet(math.tau * spread)[1])
        return replace(
            self.corrected(innovation, jacobian, noise),
            weight=self.weight + log_density - len(matches) * math.log(CLUTTER),
            matched=tuple(matches),
            claimed=self.claimed | {match.corner for match in matches},
        )

    def weighed(self, log_likelihood: float) -> "Belief":
        return replace(self, weight=self.weight + log_likelihood)


def evidence_of(matches: tuple[Match, ...]) -> Evidence:
    """Return what some matches say of the pose by themselves."""
    innovation, jacobian, noise = _as_one_measurement(list(matches))
    return linear_fit(matches[0].pose, -innovation, jacobian[:, POSE], np.linalg.inv(noise))


def reduce_beliefs(beliefs: list[Belief], most: int) -> list[Belief]:
    """Return at most so many, the likeliest first. The vaguest stays too, as a way back from a wrong match."""
    probabilities = mixture.probabilities(beliefs)
    likely = [each for each, chance in zip(beliefs, probabilities, strict=True) if chance > MIN_PROBABILITY]
    kept = mixture.reduced(likely, _are_alike, most - 1)

    index = int(np.argmax([each.pose_covariance[:2, :2].trace() for each in beliefs]))
    vaguest = beliefs[index]
    if any(_are_alike(each, vaguest) for each in kept):
        return kept
    odds = max(probabilities[index], MIN_PROBABILITY) / mixture.probabilities(kept)[0]
    return mixture.ranked([*kept, Belief(vaguest.state, vaguest.covariance, math.log(odds))])


def _are_alike(heavier: Belief, lighter: Belief) -> bool:
    """Return whether two beliefs have about the same pose, and are about as sure of it."""
    gap = se2.difference(lighter.pose, heavier.pose)
    if gap @ heavier.pose_information @ gap >= MAX_ALIKE_DISTANCE:
        return False
    wider = np.vdot(heavier.pose_information, lighter.pose_covariance)
    narrower = np.vdot(lighter.pose_information, heavier.pose_covariance)
    return bool(max(wider, narrower) < MAX_ALIKE_VARIANCE_RATIO)


def _as_one_measurement(matches: list[Match]) -> tuple[Floats, Floats, Floats]:
    """Return the innovation, the Jacobian and the noise of some matches together."""
    noise = np.zeros((2 * len(matches), 2 * len(matches)))
    for index, match in enumerate(matches):
        rows = slice(2 * index, 2 * index + 2)
        noise[rows, rows] = match.noise / NEW_SHARE
    innovation = np.concatenate([match.innovation for match in matches])
    return innovation, np.vstack([match.jacobian for match in matches]), noise
