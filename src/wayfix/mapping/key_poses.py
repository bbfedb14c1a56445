"""The poses of dead reckoning that become the nodes of a pose graph."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Floats, Ints
from wayfix.core.messages import Message
from wayfix.mapping.motion import (
    WHEEL_NOISE,
    distances_driven,
    interpolate_columns,
    motion_of_steps,
    poses_at,
    view_change,
)
from wayfix.mapping.pose_graph import MIN_ODOMETRY_COVARIANCE, ORIGIN, Edge
from wayfix.mapping.reckoning import Reckoning
from wayfix.mapping.views import FeatureFrame

Stamped = TypeVar("Stamped", bound=Message | FeatureFrame)

# Key pose k is node FIRST_NODE + k of the graph.
FIRST_NODE = ORIGIN + 1
# The change of view between key poses, in metres plus twice the radians. Odometry drifts little over it.
KEY_POSE_SPACING = 0.5


@dataclass(frozen=True)
class Attached(Generic[Stamped]):
    """A reading, tied to the key pose that is nearest in time."""

    reading: Stamped
    node: int
    offset: Floats
    """The base at the reading, as seen from that node, by odometry."""
    offset_covariance: Floats


class KeyPoses:
    """There is a key pose at each view and at each end of the drive, and more where those are far apart."""

    def __init__(self, reckoning: Reckoning) -> None:
        self._all_stamps = np.array(reckoning.stamps, np.int64)
        self._all_poses = np.array(reckoning.poses)
        first_stamp, last_stamp = self._all_stamps[[0, -1]]
        view_stamps = np.clip([frame.stamp for frame in reckoning.views], first_stamp, last_stamp).astype(np.int64)
        stamps = np.union1d(self._all_stamps, view_stamps)
        poses = poses_at(stamps, self._all_stamps, self._all_poses)
        chosen = _choose(poses, required=np.isin(stamps, [*view_stamps, last_stamp]))

        self.stamps: Ints = stamps[chosen]
        self.poses: Floats = poses[chosen]
        self._distances = distances_driven(self.poses)
        summed = np.cumsum(reckoning.covariances, axis=0).reshape(-1, 9)
        self._summed_covariances = interpolate_columns(self.stamps, self._all_stamps, summed).reshape(-1, 3, 3)

    @property
    def last_node(self) -> int:
        return FIRST_NODE + len(self.stamps) - 1

    def distance_between(self, earlier_node: int, later_node: int) -> float:
        """Return the metres driven from one node to another."""
        return float(self._distances[later_node - FIRST_NODE] - self._distances[earlier_node - FIRST_NODE])

    def edges(self) -> Iterator[Edge]:
        """Yield the odometry edge from each key pose to the next."""
        for node in range(FIRST_NODE, self.last_node):
            yield self.edge_between(node, node + 1)

    def edge_between(self, earlier_node: int, later_node: int) -> Edge:
        """Return the odometry from one node to another."""
        earlier = earlier_node - FIRST_NODE
        later = later_node - FIRST_NODE
        covariance = self._summed_covariances[later] - self._summed_covariances[earlier] + MIN_ODOMETRY_COVARIANCE
        return Edge(earlier_node, later_node, se2.between(self.poses[earlier], self.poses[later]), covariance)

    def attach(self, readings: Sequence[Stamped], clip: bool = False) -> Iterator[Attached[Stamped]]:
        """Tie each reading to its nearest key pose.

        Readings from before or after the drive are left out or, with `clip`, tied to its ends.
        """
        if not clip:
            readings = [reading for reading in readings if self.stamps[0] <= reading.stamp <= self.stamps[-1]]
        stamps = np.array([reading.stamp for reading in readings], np.int64)
        indices = np.arange(len(self.stamps))
        nearest = np.interp(stamps - self.stamps[0], self.stamps - self.stamps[0], indices).round().astype(int)
        poses = poses_at(stamps, self._all_stamps, self._all_poses)
        for reading, k, pose in zip(readings, nearest.tolist(), poses, strict=True):
            offset = se2.between(self.poses[k], pose)
            yield Attached(reading, FIRST_NODE + k, offset, WHEEL_NOISE.covariance(offset))

    def stamps_and_poses(self, optimised: Floats) -> tuple[Ints, Floats]:
        """Return every stamp and pose of the drive, given the optimised key poses.

        Each pose is by odometry from the key poses before and after it, weighted by nearness.
        """
        steps = motion_of_steps(self._all_poses) + 1e-9  # so that the sum rises even at rest
        motion = np.concatenate([[0], steps.cumsum()])
        first_stamp = self._all_stamps[0]
        motion_at_keys = np.interp(self.stamps - first_stamp, self._all_stamps - first_stamp, motion)
        fractional_keys = np.asarray(np.interp(motion, motion_at_keys, np.arange(len(self.stamps))))
        poses = []
        for fractional_key, odometry in zip(fractional_keys, self._all_poses, strict=True):
            k = min(int(fractional_key), len(self.stamps) - 2)
            from_before = se2.compose(optimised[k], se2.between(self.poses[k], odometry))
            from_after = se2.compose(optimised[k + 1], se2.between(self.poses[k + 1], odometry))
            poses.append(se2.interpolate(from_before, from_after, fractional_key - k))
        return self._all_stamps, np.array(poses)


def _choose(poses: Floats, required: Bools) -> list[int]:
    """Return the indices of the first pose, of the required ones, and of one after each KEY_POSE_SPACING."""
    chosen = [0]
    for i in range(1, len(poses)):
        if required[i] or view_change(poses[chosen[-1]], poses[i]) >= KEY_POSE_SPACING:
            chosen.append(i)
    return chosen
