"""The poses of dead reckoning that become the nodes of a pose graph. Key pose k is node k + 1."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats, Ints
from wayfix.core.messages import Message
from wayfix.mapping.pose_graph import Edge
from wayfix.mapping.readings import poses_at
from wayfix.mapping.reckoning import BY_WHEELS, Reckoning
from wayfix.mapping.views import View

Stamped = TypeVar("Stamped", bound=Message | View)
SPACING = 0.5  # m plus twice the rad
LEAST = np.diag([0.003, 0.003, 0.001]) ** 2  # the covariance of any step


class KeyPoses:
    """One at each view, and others in between where those are far apart."""

    def __init__(self, reckoning: Reckoning) -> None:
        self._stamps, self._poses = np.array(reckoning.stamps, np.int64), np.array(reckoning.poses)
        viewed = np.clip([view.stamp for view in reckoning.views], *self._stamps[[0, -1]]).astype(np.int64)
        stamps = np.union1d(self._stamps, viewed)
        poses, forced = poses_at(stamps, self._stamps, self._poses), np.isin(stamps, [*viewed, stamps[-1]])
        chosen = [0]
        for i in range(1, len(stamps)):
            if forced[i] or np.abs(se2.between(poses[chosen[-1]], poses[i])) @ (1, 1, 2) >= SPACING:
                chosen.append(i)
        self.stamps: Ints = stamps[chosen]
        self.poses = poses[chosen]
        self.way = np.r_[0, np.hypot(*np.diff(self.poses[:, :2], axis=0).T).cumsum()]
        """Metres driven."""
        self._drifts = _running_sums(self.stamps, self._stamps, np.array(reckoning.noises))

    def edges(self) -> Iterator[Edge]:
        for k, (before, after) in enumerate(pairwise(self.poses)):
            yield Edge(k + 1, k + 2, se2.between(before, after), self._drifts[k + 1] - self._drifts[k] + LEAST)

    def attach(self, readings: Sequence[Stamped], clip: bool = False) -> Iterator[tuple[Stamped, int, Floats, Floats]]:
        """Each with its nearest node, and the step from there with its covariance.

        Those from before or after the drive are left out, unless they are to be clipped to its ends.
        """
        readings = [reading for reading in readings if clip or self.stamps[0] <= reading.stamp <= self.stamps[-1]]
        stamps = np.array([reading.stamp for reading in readings], np.int64)
        nearest = np.interp(stamps - self.stamps[0], self.stamps - self.stamps[0], range(len(self.stamps))).round()
        poses = poses_at(stamps, self._stamps, self._poses)
        for reading, key, pose in zip(readings, nearest.astype(int).tolist(), poses, strict=True):
            step = se2.between(self.poses[key], pose)
            yield reading, key + 1, step, BY_WHEELS.covariance(step)

    def stamps_and_poses(self, optimised: Floats) -> tuple[Ints, Floats]:
        """Every pose of the drive: by odometry from the key poses before and after it, weighted by nearness."""
        way = np.r_[0, (np.abs(se2.difference(self._poses[1:], self._poses[:-1])).sum(axis=1) + 1e-9).cumsum()]
        at_keys = np.interp(self.stamps - self._stamps[0], self._stamps - self._stamps[0], way)
        positions, poses = np.asarray(np.interp(way, at_keys, range(len(at_keys)))), []
        for position, pose in zip(positions, self._poses, strict=True):
            k = min(int(position), len(at_keys) - 2)
            first, second = (se2.compose(optimised[j], se2.between(self.poses[j], pose)) for j in (k, k + 1))
            poses.append(se2.interpolate(first, second, position - k))
        return self._stamps, np.array(poses)


def _running_sums(wanted: Ints, stamps: Ints, covariances: Floats) -> Floats:
    sums = covariances.cumsum(axis=0).reshape(-1, 9).T
    return np.column_stack([np.interp(wanted - stamps[0], stamps - stamps[0], s) for s in sums]).reshape(-1, 3, 3)
