"""Two real drives with a 3-D lidar and no wheels: cloud odometry beside KISS-ICP, as recorded and made harder."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from kiss_icp.config import KISSConfig
from kiss_icp.kiss_icp import KissICP

from benchmarks.support.common import DATA, table
from wayfix import PointCloud
from wayfix.core import se2, se3
from wayfix.core.arrays import Floats
from wayfix.core.files.tum import read_tum
from wayfix.core.robot import Mount
from wayfix.io.recordings.formats import open_recording
from wayfix.sensors.clouds.odometry import CloudOdometry
from wayfix.sensors.clouds.settings import CloudOdometrySettings

DRIVES = "kitti-lidar", "hdl32-slow"
KISS_VOXELS = 0.5, 1.0  # m. The second is its default for a range of 100 m.

# For so many sweeps: the ones that are played, and how many times as fast.
VARIATIONS: dict[str, Callable[[int], tuple[np.ndarray, float]]] = {
    "as recorded": lambda count: (np.arange(count), 1.0),
    "backwards": lambda count: (np.arange(count)[::-1], -1.0),
    "twice as fast": lambda count: (np.arange(0, count, 2), 2.0),
    "half dropped": lambda count: (np.flatnonzero(np.random.default_rng(1000).random(count) < 0.5), 1.0),
}

Method = Callable[[list[PointCloud], Mount], Iterator[Floats]]


def ours(clouds: list[PointCloud], mount: Mount) -> Iterator[Floats]:
    odometry = CloudOdometry(CloudOdometrySettings())
    for cloud in clouds:
        total = odometry.total(cloud.stamp, odometry.add_cloud(cloud, mount))
        assert total
        yield total.pose


def kiss_icp(clouds: list[PointCloud], mount: Mount, voxel: float) -> Iterator[Floats]:
    config = KISSConfig()
    config.data.deskew = False  # the points have no times
    config.mapping.voxel_size = voxel
    config.registration.max_num_threads = 1
    peer = KissICP(config)
    for cloud in clouds:
        peer.register_frame(cloud.points.astype(float), np.empty(0))
        yield se3.to_planar(mount.matrix() @ peer.last_pose @ se3.inverse(mount.matrix()))


def measure(method: Method, clouds: list[PointCloud], mount: Mount, truth: Floats) -> tuple[float, float]:
    """Return the error at the end, and the milliseconds of processor time for a sweep."""
    started = time.process_time()
    *_, end = method(clouds, mount)
    milliseconds = 1000 * (time.process_time() - started) / len(clouds)
    return float(np.linalg.norm(end[:2] - truth[:2])), milliseconds


def row(drive: str, variation: str) -> list[object]:
    folder = DATA / "drives" / drive
    recording = open_recording(folder / "drive.mcap")
    recorded = [message for _, message in recording.messages() if isinstance(message, PointCloud)]
    mount = recording.robot().mount_of(recorded[0])
    played, speed = VARIATIONS[variation](len(recorded))
    clouds = [replace(recorded[i], stamp=round((recorded[i].stamp - recorded[0].stamp) / speed)) for i in played]
    reference = read_tum(folder / "reference.tum")[played, 1:4]  # it has a pose for each sweep
    truth = se2.between(reference[0], reference[-1])

    error, milliseconds = measure(ours, clouds, mount, truth)
    peers = [measure(partial(kiss_icp, voxel=voxel), clouds, mount, truth) for voxel in KISS_VOXELS]
    peer_error = min(error for error, _ in peers)
    peer_milliseconds = min(milliseconds for _, milliseconds in peers)
    return [drive, variation, error, peer_error, round(milliseconds), round(peer_milliseconds)]


def main() -> None:
    header = ["drive", "played", "ours, m", "KISS-ICP, m", "ours, ms", "KISS-ICP, ms"]
    table(header, (row(drive, variation) for drive, variation in product(DRIVES, VARIATIONS)))
