"""Docking by a taught scan: near a named pose, the laser is matched with what it saw there, not with the map."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import Beams, Estimate, Status

ANCHOR_DISTANCE = 1.0  # m from a taught pose within which its scan is used
MAX_RANGE = 8.0  # m. Further things say little of the position, and are more likely to be moved.
POINT_SPACING = 0.03  # m between the taught points, each of which is the mean of the returns round it
MIN_SEEN_SHARE = 0.5  # of the teaching scans that must have hit a place. Someone who walks by is in fewer.
MIN_POINTS = 30
NORMAL_RADIUS = 0.1  # m round a point whose neighbours give its surface's direction
MAX_ROUGHNESS = 0.3  # the spread across such a surface, as a share of that along it
GATES = 0.15, 0.1, 0.06, 0.04, 0.04, 0.04  # m within which points are paired, in each iteration
POINT_SIGMA = 0.015  # m
POINT_SIGMA_SHARE = 0.003  # of the range
MAP_SIGMAS = np.array([0.1, 0.1, 0.05])  # m and rad by which the pose on the map may differ
MIN_MATCHED_SHARE = 0.4  # of the standing returns. With fewer, the place has changed.


def taught_points(scans: Iterable[Beams]) -> Floats:
    """Return what stands still in the scans of a robot at rest, in the base frame."""
    by_laser: dict[str, list[Floats]] = {}
    for beams in scans:
        by_laser.setdefault(beams.sensor, []).append(beams.ends[np.hypot(*beams.ends.T) < MAX_RANGE])
    return np.concatenate([np.empty((0, 2)), *map(_steady_points, by_laser.values())])


def _steady_points(scans: list[Floats]) -> Floats:
    from scipy.spatial import KDTree  # Only a site with a taught pose pays for this import.

    points = np.concatenate(scans)
    if not len(points):
        return points
    scan_of_point = np.repeat(np.arange(len(scans)), [len(scan) for scan in scans])
    _, seeds = np.unique(points // POINT_SPACING, axis=0, return_index=True)
    tree = KDTree(points)
    means = points[seeds]
    for _ in range(2):  # The second time, a seed that noise had put beside its surface is on it.
        groups = tree.query_ball_point(means, 1.5 * POINT_SPACING)
        means = np.array([points[group].mean(axis=0) for group in groups])
    is_steady = [len(set(scan_of_point[group])) >= MIN_SEEN_SHARE * len(scans) for group in groups]
    return np.asarray(means[is_steady])


class TaughtScan:
    def __init__(self, pose: Floats, points: Floats) -> None:
        from scipy.spatial import KDTree

        self.pose = pose
        normals = [_normal(points[group]) for group in KDTree(points).query_ball_point(points, NORMAL_RADIUS)]
        is_flat = np.array([normal is not None for normal in normals], bool)
        self._points = points[is_flat]
        self._normals = np.array([normal for normal in normals if normal is not None]).reshape(-1, 2)
        self._tree = KDTree(self._points)

    def match(self, guess: Floats, beams: Beams) -> Floats | None:
        """Return the pose on the map by point-to-line ICP, or None if too little matches.

        Along what the scans leave open, as in a corridor, the guess stands.
        """
        ranges = np.hypot(*beams.ends.T)
        is_used = (ranges < MAX_RANGE) & (beams.standing > 0.5 if len(beams.standing) else True)
        ends = beams.ends[is_used]
        sigmas = POINT_SIGMA + POINT_SIGMA_SHARE * ranges[is_used]
        start = se2.between(self.pose, guess)
        pose = start.copy()
        for gate in GATES:
            placed = se2.transform(pose, ends)
            distances, nearest = self._tree.query(placed, distance_upper_bound=gate + POINT_SPACING)
            is_paired = np.isfinite(distances)
            if is_paired.sum() < MIN_POINTS:
                return None
            normals = self._normals[nearest[is_paired]]
            misses = np.sum((placed[is_paired] - self._points[nearest[is_paired]]) * normals, axis=1)
            arms = placed[is_paired] - pose[:2]
            slopes = np.column_stack([normals, arms[:, 0] * normals[:, 1] - arms[:, 1] * normals[:, 0]])
            weights = 1 / (sigmas[is_paired] ** 2 + (misses * 2 * POINT_SIGMA / gate) ** 2)  # Cauchy's
            information = (slopes.T * weights) @ slopes + np.diag(MAP_SIGMAS**-2)
            gradient = (slopes.T * weights) @ misses + se2.difference(pose, start) / MAP_SIGMAS**2
            pose -= np.linalg.solve(information, gradient)
        is_near = (np.abs(se2.difference(pose, start)) < 3 * MAP_SIGMAS).all()
        return se2.compose(self.pose, pose) if is_near and is_paired.mean() > MIN_MATCHED_SHARE else None


class Docks:
    """The taught poses of one floor."""

    def __init__(self, poses: Mapping[str, Iterable[float]], scans: Mapping[str, Floats]) -> None:
        usable = {name: points for name, points in scans.items() if len(points) >= MIN_POINTS}
        self._scans = {name: TaughtScan(se2.pose(*poses[name]), points) for name, points in usable.items()}
        self._last: tuple[str, Floats] | None = None  # the anchor, and the odom frame on the map by its scan

    def anchored(self, estimate: Estimate, odometry: Floats, beams: Beams) -> Estimate:
        """Return an estimate with its pose relative to the nearest taught pose, if it is near one.

        If a scan does not match, as when someone steps in the way, odometry carries on from the last that did.
        """
        distances = {name: math.dist(scan.pose[:2], estimate.pose[:2]) for name, scan in self._scans.items()}
        name = min(distances, key=distances.__getitem__, default="")
        if estimate.status is not Status.TRACKING or not name or distances[name] > ANCHOR_DISTANCE:
            self._last = None
            return estimate
        pose = self._scans[name].match(estimate.pose, beams)
        if pose is not None:
            self._last = name, se2.compose(pose, se2.inverse(odometry))
        if not self._last:
            return estimate
        anchor, odom_to_map = self._last
        return replace(estimate, pose=se2.compose(odom_to_map, odometry), anchor=anchor)


def _normal(points: Floats) -> Floats | None:
    if len(points) < 3:
        return None
    variances, axes = np.linalg.eigh(np.cov(points.T))
    return np.asarray(axes[:, 0]) if variances[0] < MAX_ROUGHNESS**2 * variances[1] else None
