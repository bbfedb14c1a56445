"""A simulated 16-ring lidar among boxes, on ground whose height changes along x."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from wayfix import Odometry, PointCloud
from wayfix.core import se2, se3
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND
from wayfix.core.robot import Mount

PERIOD = 0.1  # s of a sweep
SECTORS = 12  # of a sweep, each taken from its own pose
COLUMNS = 600
ELEVATIONS = np.radians(np.linspace(-15, 15, 16))
RANGE_NOISE = 0.015  # m
MAX_RANGE = 60.0  # m
MOUNT = Mount(z=0.8)
FIRST_STAMP = 1_700_000_000 * SECOND
WHEELBASE = 1.0  # m, over which the base's pitch follows the ground

Route = Callable[[float], Floats]  # the planar pose at a time


@dataclass(frozen=True)
class Scene:
    boxes: Floats
    """Rows of the lowest corner and the highest."""
    profile: Sequence[tuple[float, float]] = ((-1000, 0), (1000, 0))
    """The ground's height at some values of x."""
    walkers: Floats | None = None
    """People, as rows of x and y at the start and their velocity."""

    def base_at(self, pose: Floats) -> Floats:
        """Return the 4 x 4 pose of a base that stands on the ground. On a slope it must face along x."""
        behind, ahead = np.interp(pose[0] + np.array([-0.5, 0.5]) * WHEELBASE, *np.transpose(self.profile))
        return se3.lifted(pose, np.array([(behind + ahead) / 2, 0.0, -math.atan2(ahead - behind, WHEELBASE)]))

    def ranges(self, origin: Floats, rays: Floats, seconds: float) -> Floats:
        """Return how far each ray goes, or infinity."""
        boxes = self.boxes
        if self.walkers is not None:
            places = self.walkers[:, :2] + seconds * self.walkers[:, 2:]
            places = places[np.linalg.norm(places - origin[:2], axis=1) > 0.8]
            feet = np.column_stack([places - 0.2, np.zeros(len(places))])
            boxes = np.vstack([boxes, np.hstack([feet, feet + np.array([0.4, 0.4, 1.75])])])
        with np.errstate(divide="ignore", invalid="ignore"):
            first = (boxes[:, :3] - origin).T[:, :, None] / rays.T[:, None]
            second = (boxes[:, 3:] - origin).T[:, :, None] / rays.T[:, None]
            enters = np.minimum(first, second).max(axis=0)
            leaves = np.maximum(first, second).min(axis=0)
            ranges = np.where((enters > 0) & (enters <= leaves), enters, np.inf).min(axis=0)
            for (x0, z0), (x1, z1) in zip(self.profile, self.profile[1:], strict=False):
                slope = (z1 - z0) / (x1 - x0)
                way = (z0 + slope * (origin[0] - x0) - origin[2]) / (rays[:, 2] - slope * rays[:, 0])
                x = origin[0] + way * rays[:, 0]
                ranges = np.where((way > 0) & (x >= x0) & (x <= x1), np.minimum(way, ranges), ranges)
        return ranges


def street(seed: int, length: float = 120.0) -> Floats:
    """Return buildings and parked things on both sides of the x axis."""
    rng = np.random.default_rng(seed)
    boxes = []
    for side in (-1, 1):
        for distance, size, spacing in ((12.0, 8.0, 14.0), (5.0, 1.5, 9.0)):
            for x in np.arange(-30, length, spacing):
                centre = np.array([x + rng.uniform(-3, 3), side * (distance + rng.uniform(0, 2))])
                half = size / 2 * rng.uniform(0.6, 1.2, 2)
                boxes.append([*(centre - half), -1.0, *(centre + half), 4 + size])
    return np.array(boxes)


def corridor(half_length: float = 500.0, half_width: float = 1.2) -> Floats:
    """Return bare walls and a ceiling about the x axis, closed at both ends."""
    x = half_length
    y = half_width
    walls = [[-x, y, 0, x, y + 1, 3], [-x, -y - 1, 0, x, -y, 3], [x, -y, 0, x + 1, y, 3], [-x - 1, -y, 0, -x, y, 3]]
    return np.array([*walls, [-x, -y, 2.6, x, y, 3]], float)


def hall(seed: int) -> Floats:
    """Return a room of 40 m by 16 m with cupboards along its walls."""
    rng = np.random.default_rng(seed)
    corners = np.column_stack([rng.uniform(-19, 18, 16), rng.choice([-8.0, 7.0], 16), np.zeros(16)])
    return np.vstack([corridor(20.0, 8.0), np.hstack([corners, corners + np.array([1.0, 1.0, 1.8])])])


def crowd(seed: int, count: int) -> Floats:
    """Return walkers for a hall."""
    rng = np.random.default_rng(seed)
    return np.column_stack([rng.uniform(-12, 12, count), rng.uniform(-6, 6, count), rng.normal(0, 0.5, (count, 2))])


def arc(speed: float, turn_rate: float = 0.0) -> Route:
    return lambda seconds: se3.to_planar(se3.exp(seconds * np.array([speed, 0, 0, 0, 0, turn_rate])))


def stamp_of(seconds: float) -> int:
    return FIRST_STAMP + round(seconds * SECOND)


def sweep(scene: Scene, route: Route, seconds: float) -> PointCloud:
    """Return the sweep that starts at this time. Its points are skewed by the motion, and have their delays."""
    rng = np.random.default_rng(round(seconds * 1000))
    azimuths = (np.arange(COLUMNS) + rng.random()) * math.tau / COLUMNS
    points = []
    delays = []
    for sector, columns in enumerate(np.split(azimuths, SECTORS)):
        azimuth, elevation = (grid.ravel() for grid in np.meshgrid(columns, ELEVATIONS))
        level = np.cos(elevation)
        rays = np.column_stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])
        delay = PERIOD * sector / SECTORS
        lidar = scene.base_at(route(seconds + delay)) @ MOUNT.matrix()
        ranges = scene.ranges(lidar[:3, 3], rays @ lidar[:3, :3].T, seconds) + rng.normal(0, RANGE_NOISE, len(rays))
        hit = ranges < MAX_RANGE
        points.append(rays[hit] * ranges[hit, None])
        delays.append(np.full(hit.sum(), delay))
    mount = np.array([0, 0, MOUNT.z, 0, 0, 0])
    return PointCloud(stamp_of(seconds), np.vstack(points, dtype="f4"), np.hstack(delays, dtype="f4"), mount=mount)


def drive(
    scene: Scene, route: Route, seconds: float, wheel_scale: float | None = None, veer: float = 0.0
) -> Iterator[tuple[str, Odometry | PointCloud]]:
    """Yield the streams `cloud` and, given their scale, `wheels`. Those also veer by so many radians a metre."""
    wheels = se2.pose()
    last = scene.base_at(route(0.0))
    for k in range(round(2 * seconds / PERIOD) + 1):
        now = k * PERIOD / 2
        base = scene.base_at(route(now))
        if wheel_scale is not None:
            x, y, turn = se3.to_planar(se3.inverse(last) @ base)
            wheels = se2.compose(wheels, se2.pose(wheel_scale * x, wheel_scale * y, turn + veer * x))
            yield "wheels", Odometry(stamp_of(now), wheels)
        last = base
        if k % 2 == 0:
            yield "cloud", sweep(scene, route, now)
