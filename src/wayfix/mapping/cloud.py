"""`wayfix map cloud`: the normal distributions that `ndt` matches against, from a drive or a point cloud file.

The layer also says how well a true pose fits it. That is measured by matching some trial scans to the finished map.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wayfix.core import se2, se3
from wayfix.core.arrays import Bools, Floats
from wayfix.core.errors import InputError
from wayfix.core.installation import missing_extra
from wayfix.core.messages import DepthImage, Odometry, PointCloud
from wayfix.estimation.odometry.track import OdometryTrack
from wayfix.mapping.drive import Drive, on_floor
from wayfix.mapping.motion import view_change
from wayfix.mapping.slopes import find_slopes
from wayfix.sensors.cameras.rgbd import with_lens
from wayfix.sensors.laser.slices import cloud_points
from wayfix.sensors.ndt.clouds import depth_points, lidar_points, thinned
from wayfix.sensors.ndt.cubes import cubes_of, doubled, joined
from wayfix.sensors.ndt.field import FEWEST as MIN_POINTS_PER_CUBE
from wayfix.sensors.ndt.matching import Matcher
from wayfix.sensors.ndt.rating import calibrate
from wayfix.site.cloud import REACH, CloudLayer, Cubes

# The side of a cube in metres, unless the user gives one.
DEFAULT_CUBE_SIZE = 0.2
# That is doubled until this share of the cubes hold enough points for a distribution.
MIN_FILLED_SHARE = 0.6
# It is not doubled beyond this many metres, where a cube would hold a room's corner instead of one surface.
MAX_CUBE_SIZE = 4 * DEFAULT_CUBE_SIZE
# With fewer filled cubes there is nothing to match against.
MIN_FILLED_CUBES = 10
# Cubes that are kept clear at the edge of what a cube's index can address, for its neighbours.
INDEX_MARGIN = 8

# The change of view between the frames that are used, in metres plus twice the radians.
FRAME_SPACING = 0.2
# Metres beyond which depth is not mapped. It gets noisy, and what is far is seen again from nearer.
MAX_DEPTH = 5.0
# The most points that one depth image adds, which is plenty for each cube in view.
POINTS_PER_DEPTH_IMAGE = 20_000
# The cubes of this many frames are merged at a time, to bound memory.
FRAMES_PER_MERGE = 100
# A file's points are gathered into cubes this many at a time, likewise.
POINTS_PER_BATCH = 2_000_000

# How many trial scans are matched to the finished map.
TRIALS = 60
# The most points of a trial scan. Each is matched several times, so it is kept small.
MAX_TRIAL_POINTS = 1500
# A trial scan with fewer points saw next to nothing, and does not count.
MIN_TRIAL_POINTS = 20
# The range of a trial scan from a depth camera, in metres.
TRIAL_RANGE = 8.0
# A file's trial scans are cut from a sample of at most this many of its points.
MAX_SAMPLED_POINTS = 500_000
# Metres from which each of those looks at a random point of the cloud.
TRIAL_STANDOFF = 3.0
# The noise that they are given, in metres: about a depth camera's at that distance.
TRIAL_NOISE = 0.015


class TrialScan(NamedTuple):
    points: Floats
    """In an upright frame at the sensor."""
    frame: Floats
    """That frame on the map, 4 x 4."""


def cloud_from_drive(drive: Drive, size: float | None = None) -> CloudLayer:
    """Build the layer from a drive whose poses are known: from its depth images, or else its 3-D lidar.

    `size` is the side of a cube in metres. Without it, one is chosen to suit the points.
    """
    if is_mapped_by_lidar(drive):
        return _cloud_from_frames(_lidar_frames(drive), drive.name, size)
    images = ((with_lens(image, drive.robot), camera) for image, camera in drive.frames(DepthImage, FRAME_SPACING))
    return cloud_from_depth(((depth, camera) for depth, camera in images if depth), drive.name, size)


def cloud_from_depth(images: Iterable[tuple[DepthImage, Floats]], name: Path, size: float | None = None) -> CloudLayer:
    """Build the layer from depth images, each with its optical frame on the map. Errors speak of `name`."""
    return _cloud_from_frames(_depth_frames(images), name, size)


def _cloud_from_frames(frames: Iterator[tuple[Floats, TrialScan]], name: Path, size: float | None) -> CloudLayer:
    cube_size = size or DEFAULT_CUBE_SIZE
    parts: list[Cubes] = []
    trials: list[TrialScan] = []
    rng = np.random.default_rng(0)
    for count, (points, trial) in enumerate(frames, 1):
        _check_extent(points, cube_size, name)
        parts.append(cubes_of(points, cube_size))
        if len(parts) > FRAMES_PER_MERGE:
            parts = [joined(parts)]
        # Reservoir sampling: every frame is equally likely to end up among the trials.
        if count <= TRIALS:
            trials.append(trial)
        else:
            slot = rng.integers(count)
            if slot < TRIALS:
                trials[slot] = trial
    cubes = joined(parts) if parts else cubes_of(np.empty((0, 3)), cube_size)
    return _finish_layer(cubes, trials, name, may_enlarge=not size)


def is_mapped_by_lidar(drive: Drive) -> bool:
    """Return whether a drive's cloud comes from a 3-D lidar. A depth camera is preferred."""
    return PointCloud in drive.kinds() and DepthImage not in drive.kinds()


def _depth_frames(images: Iterable[tuple[DepthImage, Floats]]) -> Iterator[tuple[Floats, TrialScan]]:
    """Yield each depth image's points on the map, and a trial scan from it."""
    for depth, camera in images:
        upright = se3.from_planar(on_floor(camera))
        trial_points = depth_points(depth, se3.inverse(upright) @ camera, MAX_TRIAL_POINTS, TRIAL_RANGE)
        yield depth_points(depth, camera, POINTS_PER_DEPTH_IMAGE, MAX_DEPTH), TrialScan(trial_points, upright)


def _lidar_frames(drive: Drive) -> Iterator[tuple[Floats, TrialScan]]:
    """Yield each sweep's points on the map, and a trial scan from it. The base's known poses also de-skew it.

    Planar poses get their height and tilt from cloud odometry, if that finds a slope.
    """
    poses = drive.known_poses()
    slopes = find_slopes(drive) if poses.is_planar else {}
    track = OdometryTrack()
    rng = np.random.default_rng(0)
    last_pose = None
    for cloud in drive.messages():
        if not isinstance(cloud, PointCloud):
            continue
        base = poses.at(cloud.stamp)
        if base is None:
            continue
        pose = se3.to_planar(base)
        track.add(Odometry(cloud.stamp, pose, "laser"))
        if last_pose is not None and view_change(last_pose, pose) < FRAME_SPACING:
            continue
        last_pose = pose
        if slopes:
            if cloud.stamp not in slopes:
                continue
            base = se3.lifted(pose, slopes[cloud.stamp])
        mount = drive.robot.mount_of(cloud)
        velocity = track.velocity(cloud.stamp)
        trial_points = lidar_points(cloud, mount, velocity, MAX_TRIAL_POINTS, rng)
        points_on_map = cloud_points(cloud, mount, velocity) @ base[:3, :3].T + base[:3, 3]
        yield points_on_map, TrialScan(trial_points, base)
    if last_pose is None:
        raise InputError(drive.name, "no cloud has a pose", "Check that the poses are on the recording's clock.")


def cloud_from_file(path: Path, size: float | None = None) -> CloudLayer:
    """Build the layer from a PCD or PLY file in the map's frame. `size` is as for `cloud_from_drive`."""
    cube_size = size or DEFAULT_CUBE_SIZE
    points = read_cloud_file(path)
    _check_extent(points, cube_size, path)
    starts = range(0, len(points), POINTS_PER_BATCH)
    cubes = joined([cubes_of(points[start : start + POINTS_PER_BATCH], cube_size) for start in starts])
    return _finish_layer(cubes, list(_synthetic_trials(points, cube_size)), path, may_enlarge=not size)


def read_cloud_file(path: Path) -> Floats:
    """Return the points of a PCD or PLY file, less those at the very origin, by which a lidar says "no return"."""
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
    points = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
    if not len(points):
        raise InputError(path, "no points can be read from it", "Save it again as PCD or PLY.")
    return np.asarray(points)


def _synthetic_trials(points: Floats, cube_size: float) -> Iterator[TrialScan]:
    """Cut trial scans out of a cloud, as a depth camera with a field of view of 90 degrees would see it."""
    rng = np.random.default_rng(0)
    points = thinned(points, cube_size / 3, MAX_SAMPLED_POINTS, rng)
    for x, y, _ in points[rng.integers(len(points), size=TRIALS)]:
        target = se2.pose(x, y, rng.uniform(-np.pi, np.pi))
        frame = se3.from_planar(se2.compose(target, se2.pose(-TRIAL_STANDOFF)))
        in_frame = (points - frame[:3, 3]) @ frame[:3, :3]
        ahead, left, _ = in_frame.T
        in_view = in_frame[(np.abs(left) < ahead) & (ahead < TRIAL_RANGE)]
        sample = rng.permutation(in_view)[:MAX_TRIAL_POINTS]
        yield TrialScan(sample + rng.normal(0, TRIAL_NOISE, sample.shape), frame)


def _check_extent(points: Floats, cube_size: float, name: Path) -> None:
    """Refuse points that are too far from the origin for a cube's index, as those in UTM coordinates are."""
    if np.abs(points).max(initial=0) > (REACH - INDEX_MARGIN) * cube_size:
        cause = f"it has points over {REACH * cube_size / 1000:.0f} km away"
        raise InputError(name, cause, "Shift them to the map's frame.")


def _finish_layer(cubes: Cubes, trials: list[TrialScan], name: Path, may_enlarge: bool) -> CloudLayer:
    """Enlarge the cubes if the points are sparse, and measure how well the trial scans fit them."""
    while may_enlarge and cubes.size < MAX_CUBE_SIZE and np.mean(_is_filled(cubes)) < MIN_FILLED_SHARE:
        cubes = doubled(cubes)
    usable_trials = [(points, frame) for points, frame in trials if len(points) >= MIN_TRIAL_POINTS]
    if np.count_nonzero(_is_filled(cubes)) < MIN_FILLED_CUBES or not usable_trials:
        cause = f"its points are too sparse for cubes of {cubes.size:g} m"
        raise InputError(name, cause, "Give a larger --cell, in metres.")
    return CloudLayer(cubes, calibrate(Matcher(cubes), usable_trials, np.random.default_rng(0)))


def _is_filled(cubes: Cubes) -> Bools:
    """Return for each cube whether it holds enough points for a distribution."""
    return np.asarray(cubes.counts >= MIN_POINTS_PER_CUBE)
