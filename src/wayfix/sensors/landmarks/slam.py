"""EKF-SLAM on ranges and bearings, with a bounded state."""

import math
from collections import Counter
from collections.abc import Mapping

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.site.points import Point

MOST_ACTIVE = 60
GATE = 11.0  # squared Mahalanobis distance
RANGE_SIGMA = 0.03  # m
RANGE_SHARE = 0.04  # m more for each m of range
BEARING_SIGMA = 0.025  # rad


class Slam:
    """The state is the pose and the landmarks seen last. One that has been out of sight for longest is set aside
    with its own covariance, and comes back when it is seen again, which closes a loop.
    """

    def __init__(self, start: Floats, noise: OdometryNoise) -> None:
        self.state = start.copy()
        self.covariance = np.zeros((3, 3))
        self.noise = noise
        self.active: dict[str, int] = {}  # each one's place in the state, from the longest unseen
        self.retired: dict[str, tuple[Floats, Floats]] = {}
        self.accepted = Counter[str]()
        self.refused = Counter[str]()

    @property
    def pose(self) -> Floats:
        return self.state[:3]

    def move(self, step: Floats) -> None:
        after = se2.compose(self.pose, step)
        dx, dy = after[:2] - self.pose[:2]
        own = se2.propagate(self.pose, self.covariance[:3, :3], step, self.noise.covariance(step))
        self.covariance[:2] += np.outer([-dy, dx], self.covariance[2])
        self.covariance[:, :3] = self.covariance[:3].T
        self.covariance[:3, :3] = own
        self.state[:3] = after

    def know(self, pose: Floats) -> None:
        """In place of `move`, where the poses are given."""
        self.state[:3] = pose
        self.covariance[:3] = 0.0
        self.covariance[:, :3] = 0.0

    def observe(self, name: str, distance: float, bearing: float) -> None:
        noise = np.diag([RANGE_SIGMA + RANGE_SHARE * distance, BEARING_SIGMA]) ** 2
        if name not in self.active and name not in self.retired:
            self._found(name, distance, bearing, noise)
            return
        if name in self.retired:
            at = self._make_room(name)
            self.state[at], self.covariance[at, at] = self.retired.pop(name)
        i = self.active[name] = self.active.pop(name)
        dx, dy = self.state[i : i + 2] - self.pose[:2]
        r = max(math.hypot(dx, dy), 1e-3)
        used = [0, 1, 2, i, i + 1]
        by_point = np.array([[dx, dy], [-dy / r, dx / r]]) / r
        jacobian = np.hstack([-by_point, [[0], [-1]], by_point])
        innovation = np.array([distance - r, se2.wrap(bearing + self.pose[2] - math.atan2(dy, dx))])
        cross = self.covariance[:, used] @ jacobian.T
        inverse = np.linalg.inv(jacobian @ cross[used] + noise)
        if innovation @ inverse @ innovation > GATE:
            self.refused[name] += 1
            return
        self.accepted[name] += 1
        self.state += cross @ inverse @ innovation
        self.covariance -= cross @ inverse @ cross.T
        self.covariance = (self.covariance + self.covariance.T) / 2

    def unrest(self) -> Mapping[str, float]:
        """For each landmark, the share of its sightings that did not fit."""
        return {name: count / (count + self.accepted[name] + 2) for name, count in self.refused.items()}

    def points(self) -> dict[str, Point]:
        found = self.retired | {name: self._marginal(i) for name, i in self.active.items()}
        return {name: Point(xy[0], xy[1], sigma=math.sqrt(spread.trace())) for name, (xy, spread) in found.items()}

    def _found(self, name: str, distance: float, bearing: float, noise: Floats) -> None:
        cos = math.cos(self.pose[2] + bearing)
        sin = math.sin(self.pose[2] + bearing)
        at = self._make_room(name)
        by_pose = np.array([[1, 0, -distance * sin], [0, 1, distance * cos]])
        by_sighting = np.array([[cos, -distance * sin], [sin, distance * cos]])
        self.state[at] = self.pose[:2] + distance * np.array([cos, sin])
        self.covariance[at] = by_pose @ self.covariance[:3]
        self.covariance[:, at] = self.covariance[at].T
        self.covariance[at, at] = by_pose @ self.covariance[:3, :3] @ by_pose.T + by_sighting @ noise @ by_sighting.T

    def _make_room(self, name: str) -> slice:
        if len(self.active) < MOST_ACTIVE:
            i = len(self.state)
            self.state = np.pad(self.state, (0, 2))
            self.covariance = np.pad(self.covariance, (0, 2))
        else:
            i = self.active.pop(oldest := next(iter(self.active)))
            self.retired[oldest] = self._marginal(i)
            self.covariance[i : i + 2] = self.covariance[:, i : i + 2] = 0.0
        self.active[name] = i
        return slice(i, i + 2)

    def _marginal(self, i: int) -> tuple[Floats, Floats]:
        return self.state[i : i + 2].copy(), self.covariance[i : i + 2, i : i + 2].copy()
