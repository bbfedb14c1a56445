"""A Gaussian over the pose and odometry's biases."""

import math
from dataclasses import dataclass

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence, linear_fit
from wayfix.estimation.odometry.bias import BIASES, predict, with_bias

BIAS_LEFT = 0.15  # of the sigmas of raw wheels' biases, in odometry that a camera has corrected
CLUTTER = 8.0  # false edges for each square metre beside a wall, where they gather, counting each view of them
NEWS = 0.4  # the share of a view's evidence that is new: the same edges, true or false, are seen again and again


@dataclass(frozen=True, eq=False)
class Match:
    corner: str
    edge: int
    innovation: Floats
    jacobian: Floats
    noise: Floats
    pose: Floats  # that the innovation and the jacobian are at


@dataclass(frozen=True, eq=False)
class Belief:
    state: Floats
    covariance: Floats
    weight: float = 1.0
    matched: tuple[Match, ...] = ()  # in the last view
    claimed: frozenset[str] = frozenset()  # the corners in view that it has matched before

    @classmethod
    def at(cls, pose: Floats, covariance: Floats) -> "Belief":
        state, joint = with_bias(pose, covariance)
        joint[3:, 3:] *= BIAS_LEFT**2
        return cls(state, joint)

    @property
    def pose(self) -> Floats:
        return self.state[:3]

    def moved(self, told: Floats, noise: Floats) -> "Belief":
        state, covariance = predict(self.state, self.covariance, told, noise)
        covariance[3:, 3:] = self.covariance[3:, 3:] + BIAS_LEFT**2 * (covariance - self.covariance)[3:, 3:]
        return Belief(state, covariance, self.weight, self.matched, self.claimed)

    def expect(self, corner: tuple[float, float]) -> tuple[Floats, Floats]:
        """Where a corner is in the base frame, and how that changes with the state."""
        x, y, _ = se2.between(self.pose, se2.pose(*corner))
        cos, sin = math.cos(self.state[2]), math.sin(self.state[2])
        return np.array([x, y]), np.array([[-cos, -sin, y, *[0] * BIASES], [sin, -cos, -x, *[0] * BIASES]])

    def given(self, matches: list[Match]) -> "Belief":
        """The Kalman update, weighed by the odds of these matches against their edges being false."""
        innovation, jacobian = np.concatenate([m.innovation for m in matches]), np.vstack([m.jacobian for m in matches])
        spread = jacobian @ self.covariance @ jacobian.T
        for k, match in enumerate(matches):
            spread[2 * k : 2 * k + 2, 2 * k : 2 * k + 2] += match.noise / NEWS
        stiffness = np.linalg.inv(spread)
        density = math.exp(-0.5 * innovation @ stiffness @ innovation) / math.sqrt(np.linalg.det(math.tau * spread))
        gain, odds = self.covariance @ jacobian.T @ stiffness, density / CLUTTER ** len(matches)
        covariance = self.covariance - gain @ jacobian @ self.covariance
        claimed = self.claimed | {match.corner for match in matches}
        return Belief(
            self.state + gain @ innovation, (covariance + covariance.T) / 2, self.weight * odds, tuple(matches), claimed
        )


def evidence_of(matches: tuple[Match, ...]) -> Evidence:
    weights = np.zeros((2 * len(matches), 2 * len(matches)))
    for k, match in enumerate(matches):
        weights[2 * k : 2 * k + 2, 2 * k : 2 * k + 2] = NEWS * np.linalg.inv(match.noise)
    innovation, jacobian = np.concatenate([m.innovation for m in matches]), np.vstack([m.jacobian for m in matches])
    return linear_fit(matches[0].pose, -innovation, jacobian[:, :3], weights)


def mean_of(beliefs: list[Belief]) -> Belief:
    first, weights = beliefs[0], np.array([belief.weight for belief in beliefs])
    offsets = se2.difference(np.array([belief.state for belief in beliefs]), first.state)
    return Belief(first.state + weights @ offsets / weights.sum(), first.covariance, weights.sum())


def spread_about(centre: Belief, beliefs: list[Belief]) -> Floats:
    """The second moment of a mixture about one state."""
    weights = np.array([belief.weight for belief in beliefs]) / sum(belief.weight for belief in beliefs)
    offsets = se2.difference(np.array([belief.state for belief in beliefs]), centre.state)
    return np.asarray(np.tensordot(weights, [b.covariance for b in beliefs], 1) + (offsets.T * weights) @ offsets)


def reduce_beliefs(beliefs: list[Belief], most: int) -> list[Belief]:
    """Merge those that say the same, and keep the likeliest. The vaguest stays too, as a way back."""
    left, total = sorted(beliefs, key=lambda b: -b.weight), sum(b.weight for b in beliefs)
    merged: list[Belief] = []
    vaguest = max(beliefs, key=lambda b: b.covariance[0, 0] + b.covariance[1, 1])
    while left and len(merged) < most - 1 and left[0].weight > 1e-5 * total:
        first, covariances = left[0], np.array([belief.covariance[:3, :3] for belief in left]) + 1e-9 * np.eye(3)
        stiffnesses = np.linalg.inv(covariances)
        stiffness = stiffnesses[0]
        offsets = se2.difference(np.array([belief.state for belief in left]), first.state)
        wider = np.sum(stiffness * covariances, axis=(1, 2))  # 3 for the same covariance
        narrower = np.sum(stiffnesses * covariances[0], axis=(1, 2))
        alike = (np.sum(offsets[:, :3] @ stiffness * offsets[:, :3], axis=1) < 4) & (wider < 8) & (narrower < 8)
        group, left = ([b for b, same in zip(left, alike, strict=True) if same == wanted] for wanted in (True, False))
        mean = mean_of(group)
        merged.append(Belief(mean.state, spread_about(mean, group), mean.weight / total, first.matched, first.claimed))
    if vaguest in left:
        merged.append(Belief(vaguest.state, vaguest.covariance, max(vaguest.weight / total, 1e-5)))
    return sorted(merged, key=lambda belief: -belief.weight)
