"""Docking by a taught scan: near a named pose, the laser is matched with what it saw there, not with the map."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Floats
from wayfix.core.messages import Beams, Estimate, Status
from wayfix.estimation.anchor import Anchor
from wayfix.sensors.laser.silhouette import Edges, edges_in
from wayfix.site.taught import BEGINS, ENDS, SURFACE

ANCHOR_DISTANCE = 1.0  # m from a taught pose within which its scan is used
MAX_RANGE = 8.0  # m. Further things say little of the position, and are more likely to be moved.
POINT_SPACING = 0.03  # m between the taught points, each of which is the mean of the returns round it
MIN_SEEN_SHARE = 0.5  # of the teaching scans that must have hit a place. Someone who walks by is in fewer.
MIN_POINTS = 30
NORMAL_RADIUS = 0.1  # m round a point whose neighbours give its surface's direction
MAX_ROUGHNESS = 0.3  # the spread across such a surface, as a share of that along it
GATES = 0.15, 0.1, 0.06, 0.04, 0.04, 0.04  # m within which points are paired, in each iteration
EDGE_GATE = 0.25  # m, the same for edges. They are few, and along a flat front the map's pose may be that far off.
POINT_SIGMA = 0.015  # m
POINT_SIGMA_SHARE = 0.003  # of the range
RANGE_SIGMA = 0.02  # m by which all ranges are longer than when they were taught, as a laser warms up
EDGE_SIGMA = 0.003  # m, besides what the beams' spacing leaves open
NORMAL_SIGMA = 0.15  # rad. Normals that are off by this much make a flat wall seem to fix the place along it.
MAP_COVARIANCE = np.diag([0.1, 0.1, 0.05]) ** 2  # m and rad by which the pose on the map may differ
MAX_DEPARTURE = 3.0  # of those standard deviations
MIN_MATCHED_SHARE = 0.4  # of the standing returns. With fewer, the place has changed.


def taught_points(scans: Iterable[Beams]) -> Floats:
    """Return what stands still in the scans of a robot at rest, as taught.npz keeps it."""
    by_laser: dict[str, list[Beams]] = {}
    for beams in scans:
        by_laser.setdefault(beams.sensor, []).append(beams)
    rows = [np.empty((0, 3))]
    for its_scans in by_laser.values():
        edges = [edges_in(beams) for beams in its_scans]
        by_kind = {kind: [each.points[each.kinds == kind] for each in edges] for kind in (BEGINS, ENDS)}
        for kind, points in ({SURFACE: [beams.ends for beams in its_scans]} | by_kind).items():
            steady = _steady_points([each[np.hypot(*each.T) < MAX_RANGE] for each in points])
            rows.append(np.column_stack([steady, np.full(len(steady), kind)]))
    return np.concatenate(rows)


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


class _Pairs(NamedTuple):
    """Points of a scan, each of which should lie on a line of the taught one."""

    placed: Floats
    targets: Floats
    normals: Floats
    sigmas: Floats

    def equations(self, state: Floats, origin: Floats, gate: float) -> tuple[Floats, Floats, float]:
        """Return their information, the cost's gradient, and their summed weight. The loss is Cauchy's.

        The unknowns are the pose and an error that all ranges share. `origin` is the laser's place.
        """
        sights = self.placed - origin
        facing = np.sum(sights * self.normals, axis=1) / np.linalg.norm(sights, axis=1)
        misses = np.sum((self.placed - self.targets) * self.normals, axis=1) - state[3] * facing
        arms = self.placed - state[:2]
        turning = arms[:, 0] * self.normals[:, 1] - arms[:, 1] * self.normals[:, 0]
        slopes = np.column_stack([self.normals, turning, -facing])
        weights = 1 / (self.sigmas**2 * (1 + (2 * misses / gate) ** 2))
        return (slopes.T * weights) @ slopes, (slopes.T * weights) @ misses, float(weights.sum())


class TaughtScan:
    def __init__(self, pose: Floats, rows: Floats) -> None:
        from scipy.spatial import KDTree

        self.pose = pose
        self._edges = rows[rows[:, 2] != SURFACE]
        points = rows[rows[:, 2] == SURFACE, :2]
        normals = [_normal(points[group]) for group in KDTree(points).query_ball_point(points, NORMAL_RADIUS)]
        is_flat = np.array([normal is not None for normal in normals], bool)
        self._points = points[is_flat]
        self._normals = np.array([normal for normal in normals if normal is not None]).reshape(-1, 2)
        self._tree = KDTree(self._points)

    def match(self, guess: Floats, beams: Beams) -> tuple[Floats, Floats] | None:
        """Return the pose on the map and its covariance by point-to-line ICP, or None if too little matches.

        Along what the scans leave open, as in a corridor, the guess stands.
        """
        ranges = np.hypot(*beams.ends.T)
        is_used = (ranges < MAX_RANGE) & (beams.standing > 0.5 if len(beams.standing) else True)
        edges = edges_in(beams)
        start = np.append(se2.between(self.pose, guess), 0.0)
        prior = np.diag(1 / np.append(MAP_COVARIANCE.diagonal(), RANGE_SIGMA**2))
        state = start.copy()
        for gate in GATES:
            pose = state[:3]
            origin = se2.transform(pose, beams.origin[None])
            on_surfaces = self._surface_pairs(pose, beams.ends[is_used], gate)
            if len(on_surfaces.placed) < MIN_POINTS:
                return None
            information, gradient = _without_noise_of_normals(*on_surfaces.equations(state, origin, gate))
            of_edges, edge_gradient, _ = self._edge_pairs(pose, origin, edges, is_used).equations(state, origin, gate)
            information = information + of_edges + prior
            state = state - np.linalg.solve(information, gradient + edge_gradient + prior @ (state - start))
        if len(on_surfaces.placed) < MIN_MATCHED_SHARE * is_used.sum():
            return None
        to_map = se2.rotation(self.pose[2])
        return se2.compose(self.pose, state[:3]), to_map @ np.linalg.inv(information)[:3, :3] @ to_map.T

    def _surface_pairs(self, pose: Floats, ends: Floats, gate: float) -> _Pairs:
        placed = se2.transform(pose, ends)
        distances, nearest = self._tree.query(placed, distance_upper_bound=gate + POINT_SPACING)
        is_paired = np.isfinite(distances)
        nearest = nearest[is_paired]
        sigmas = POINT_SIGMA + POINT_SIGMA_SHARE * np.hypot(*ends[is_paired].T)
        return _Pairs(placed[is_paired], self._points[nearest], self._normals[nearest], sigmas)

    def _edge_pairs(self, pose: Floats, origin: Floats, edges: Edges, is_used: Bools) -> _Pairs:
        """Pair each edge with the nearest taught one of its kind. Its line is the line of sight."""
        placed = se2.transform(pose, edges.points)
        distances = np.linalg.norm(placed[:, None] - self._edges[:, :2], axis=2)
        distances[edges.kinds[:, None] != self._edges[:, 2]] = math.inf
        paired = np.flatnonzero((distances < EDGE_GATE).any(axis=1) & is_used[edges.beams])
        nearest = np.array([distances[index].argmin() for index in paired], int)
        sights = placed[paired] - origin
        normals = sights[:, ::-1] * [-1, 1] / np.linalg.norm(sights, axis=1, keepdims=True)
        return _Pairs(placed[paired], self._edges[nearest, :2], normals, EDGE_SIGMA + edges.sigmas[paired])


class Docks:
    """The taught poses of one floor."""

    def __init__(self, poses: Mapping[str, Iterable[float]], scans: Mapping[str, Floats]) -> None:
        usable = {name: rows for name, rows in scans.items() if np.sum(rows[:, 2] == SURFACE) >= MIN_POINTS}
        self._scans = {name: TaughtScan(se2.pose(*poses[name]), rows) for name, rows in usable.items()}
        self._anchor: Anchor | None = None

    def anchored(self, estimate: Estimate, odometry: Floats, beams: Beams) -> Estimate:
        """Return an estimate with its pose relative to the nearest taught pose, if it is near one.

        If a scan does not match, as when someone steps in the way, odometry carries on from the last that did.
        """
        distances = {name: math.dist(scan.pose[:2], estimate.pose[:2]) for name, scan in self._scans.items()}
        name = min(distances, key=distances.__getitem__, default="")
        if estimate.status is not Status.TRACKING or not name or distances[name] > ANCHOR_DISTANCE:
            self._anchor = None
            return estimate

        anchor = self._anchor
        if anchor:
            anchor.move_to(odometry)
        if not (anchor and anchor.name == name and _is_near(anchor.pose, estimate.pose)):
            self._anchor = None
            anchor = Anchor(name, estimate.pose, MAP_COVARIANCE, odometry)
        if match := self._scans[name].match(anchor.pose, beams):
            anchor.correct(*match)
            self._anchor = anchor if _is_near(anchor.pose, estimate.pose) else None
        return replace(estimate, pose=anchor.pose.copy(), anchor=name) if self._anchor else estimate


def _is_near(pose: Floats, on_map: Floats) -> bool:
    return bool((se2.difference(pose, on_map) ** 2 < MAX_DEPARTURE**2 * MAP_COVARIANCE.diagonal()).all())


def _without_noise_of_normals(information: Floats, gradient: Floats, weight: float) -> tuple[Floats, Floats]:
    """Return the surfaces' equations without the direction of travel that only the noise of their normals fixes."""
    strengths, directions = np.linalg.eigh(information[:2, :2])
    if strengths[0] > NORMAL_SIGMA**2 * weight:
        return information, gradient
    weakest = np.append(directions[:, 0], [0.0, 0.0])
    keeping = np.eye(4) - np.outer(weakest, weakest)
    return keeping @ information @ keeping, keeping @ gradient


def _normal(points: Floats) -> Floats | None:
    if len(points) < 3:
        return None
    variances, axes = np.linalg.eigh(np.cov(points.T))
    return np.asarray(axes[:, 0]) if variances[0] < MAX_ROUGHNESS**2 * variances[1] else None
