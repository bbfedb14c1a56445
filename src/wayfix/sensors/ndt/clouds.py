"""Points from depth images and 3-D lidars, and thinning them."""

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.messages import DepthImage, PointCloud
from wayfix.core.robot import Mount
from wayfix.sensors.cameras.pinhole import Pinhole
from wayfix.sensors.laser.slices import cloud_points
from wayfix.sensors.ndt.cubes import keys_of

MIN_RANGE = 0.3  # m. Nearer points are of the robot itself.
MAX_LIDAR_RANGE = 60.0  # m. Further points are too sparse to have been mapped.
LIDAR_SPACING = 0.2  # m between the points that are kept, a few to each cube of the map
SURPLUS = 5  # points that are looked at for each that is wanted


def depth_points(depth: DepthImage, camera: Floats, most: int, farthest: float) -> Floats:
    """Return up to `most` points, on an even lattice of pixels. `camera` is the optical frame in the wanted frame."""
    stride = max(int((depth.pixels.size / most) ** 0.5), 1)
    metres = depth.pixels[stride // 2 :: stride, stride // 2 :: stride] / 1000
    rows, columns = np.nonzero((metres > MIN_RANGE) & (metres < farthest))
    if len(rows) > most:
        kept = np.linspace(0, len(rows) - 1, most).astype(int)
        rows = rows[kept]
        columns = columns[kept]
    u = columns * stride + stride // 2
    v = rows * stride + stride // 2
    points = Pinhole.of(depth).points(u, v, metres[rows, columns])
    return np.asarray(points @ camera[:3, :3].T + camera[:3, 3])


def lidar_points(cloud: PointCloud, mount: Mount, velocity: Floats, most: int, rng: np.random.Generator) -> Floats:
    """Return up to `most` points, evenly spread, in the base frame at the stamp."""
    ranges = np.linalg.norm(cloud.points, axis=1)
    is_sampled = rng.random(len(ranges)) * len(ranges) < SURPLUS * most
    kept = (ranges > MIN_RANGE) & (ranges < MAX_LIDAR_RANGE) & is_sampled
    delays = cloud.delays[kept] if len(cloud.delays) == len(kept) else cloud.delays[:0]
    points = cloud_points(PointCloud(cloud.stamp, cloud.points[kept], delays), mount, velocity)
    return thinned(points, LIDAR_SPACING, most, rng)


def thinned(points: Floats, spacing: float, most: int, rng: np.random.Generator) -> Floats:
    """Keep one point in each small cube, so that what is near a lidar does not outweigh what is far."""
    first = np.unique(keys_of(np.floor(points / spacing).astype(np.int64)), return_index=True)[1]
    return np.asarray(points[np.sort(rng.permutation(first)[:most])])
