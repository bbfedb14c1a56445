"""`wayfix map cloud`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from wayfix.core import se2, se3
from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.installation import missing_extra
from wayfix.core.messages import DepthImage, Odometry, PointCloud
from wayfix.estimation.odometry.track import OdometryTrack
from wayfix.mapping.drive import Drive, on_floor
from wayfix.sensors.cameras.rgbd import with_lens
from wayfix.sensors.laser.slices import cloud_points
from wayfix.sensors.ndt.clouds import depth_points, lidar_points, thinned
from wayfix.sensors.ndt.cubes import cubes_of, doubled, joined
from wayfix.sensors.ndt.field import FEWEST
from wayfix.sensors.ndt.matching import Matcher
from wayfix.sensors.ndt.rating import calibrate
from wayfix.site.cloud import REACH, CloudLayer, Cubes

CELL, SPACING = 0.2, 0.2  # m
FILLED = 0.6  # the share of the cubes that should hold enough points for a distribution
FARTHEST = 5.0  # m: depth gets noisy, and what is far is seen again from nearer
TRIALS, TRIAL_POINTS, TRIAL_RANGE = 60, 1500, 8.0

View = tuple[Floats, Floats]  # points in an upright frame, and that frame on the map


def cloud_from_drive(drive: Drive, size: float | None = None) -> CloudLayer:
    cell = size or CELL
    parts, views, rng = list[Cubes](), list[View](), np.random.default_rng(0)
    by_lidar = PointCloud in drive.kinds() and DepthImage not in drive.kinds()
    for count, (points, view) in enumerate(_lidar_views(drive) if by_lidar else _depth_views(drive), 1):
        parts.append(cubes_of(_in_reach(points, cell, drive.name), cell))
        parts = [joined(parts)] if len(parts) > 100 else parts
        if (slot := len(views) if count <= TRIALS else rng.integers(count)) < TRIALS:  # an even sample of them all
            views[slot : slot + 1] = [view]
    return _calibrated(joined(parts) if parts else cubes_of(np.empty((0, 3)), cell), views, drive.name, not size)


def _depth_views(drive: Drive) -> Iterator[tuple[Floats, View]]:
    """For each frame, its points on the map and a few of them to try the map with."""
    for image, camera in drive.frames(DepthImage, SPACING):
        if depth := with_lens(image, drive.robot):
            frame = se3.from_planar(on_floor(camera))
            few = depth_points(depth, se3.inverse(frame) @ camera, TRIAL_POINTS, TRIAL_RANGE)
            yield depth_points(depth, camera, 20_000, FARTHEST), (few, frame)


def _lidar_views(drive: Drive) -> Iterator[tuple[Floats, View]]:
    """Likewise. The poses are the base's, and de-skew each cloud too."""
    if not drive.poses:
        raise InputError(drive.name, "a recording needs its poses", "Give --poses FILE.tum, such as a replay's.")
    track, rng, last = OdometryTrack(), np.random.default_rng(0), None
    for cloud in drive.messages():
        if isinstance(cloud, PointCloud) and (base := drive.poses.at(cloud.stamp)) is not None:
            track.add(Odometry(cloud.stamp, pose := se3.to_planar(base), "laser"))
            if last is None or np.abs(se2.between(last, pose)) @ (1, 1, 2) >= SPACING:
                last, mount, velocity = pose, drive.robot.mount_of(cloud), track.velocity()
                few = lidar_points(cloud, mount, velocity, TRIAL_POINTS, rng)
                yield cloud_points(cloud, mount, velocity) @ base[:3, :3].T + base[:3, 3], (few, base)
    if last is None:
        raise InputError(drive.name, "no cloud has a pose", "Check that the poses are on the recording's clock.")


def cloud_from_file(path: Path, size: float | None = None) -> CloudLayer:
    cell = size or CELL
    points = _in_reach(read_cloud_file(path), cell, path)
    parts = [cubes_of(points[start : start + 2_000_000], cell) for start in range(0, len(points), 2_000_000)]
    return _calibrated(joined(parts), list(_imagined_views(points, cell)), path, not size)


def read_cloud_file(path: Path) -> Floats:
    """PCD or PLY. Points at the very origin are a lidar's way of saying that there was no return."""
    try:
        import open3d
    except ImportError as error:
        raise missing_extra(path, "cloud", error) from None
    if not path.is_file():
        raise InputError(path, "no such file", "Check the path.")
    with open3d.utility.VerbosityContextManager(open3d.utility.VerbosityLevel.Error):
        try:
            points = np.asarray(open3d.io.read_point_cloud(str(path), path.suffix[1:].lower()).points)
        except (RuntimeError, MemoryError, ValueError):
            points = np.empty((0, 3))
    if not len(points := points[np.isfinite(points).all(axis=1) & points.any(axis=1)]):
        raise InputError(path, "no points can be read from it", "Save it again as PCD or PLY.")
    return np.asarray(points)


def _in_reach(points: Floats, cell: float, name: Path) -> Floats:
    if np.abs(points).max(initial=0) > (REACH - 8) * cell:
        raise InputError(
            name, f"it has points over {REACH * cell / 1000:.0f} km away", "Shift them to the map's frame."
        )
    return points


def _imagined_views(points: Floats, cell: float) -> Iterator[View]:
    """A file has no frames, so these are cut from the cloud itself, and given a depth camera's noise."""
    rng = np.random.default_rng(0)
    points = thinned(points, cell / 3, 500_000, rng)
    for centre in points[rng.integers(len(points), size=TRIALS)]:
        frame = se3.from_planar(se2.compose(se2.pose(centre[0], centre[1], rng.uniform(-np.pi, np.pi)), se2.pose(-3.0)))
        seen = (points - frame[:3, 3]) @ frame[:3, :3]
        seen = rng.permutation(seen[(np.abs(seen[:, 1]) < seen[:, 0]) & (seen[:, 0] < TRIAL_RANGE)])[:TRIAL_POINTS]
        yield seen + rng.normal(0, 0.015, seen.shape), frame


def _calibrated(cubes: Cubes, views: list[View], name: Path, may_grow: bool) -> CloudLayer:
    while may_grow and cubes.size < 4 * CELL and np.mean(cubes.counts >= FEWEST) < FILLED:
        cubes = doubled(cubes)
    views = [view for view in views if len(view[0]) >= 20]
    if np.count_nonzero(cubes.counts >= FEWEST) < 10 or not views:
        raise InputError(
            name, f"its points are too sparse for cubes of {cubes.size:g} m", "Give a larger --cell, in metres."
        )
    return CloudLayer(cubes, calibrate(Matcher(cubes), views, np.random.default_rng(0)))
