"""The median drift over 20 m of travel: the wheels, and laser odometry and KISS-ICP with and without them."""

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from kiss_icp.config import KISSConfig
from kiss_icp.kiss_icp import KissICP

from benchmarks.support.common import DATA, laser_log, table
from wayfix import Beams
from wayfix.core import se2, se3
from wayfix.core.arrays import Floats
from wayfix.core.files.tum import read_tum
from wayfix.core.messages import SECOND
from wayfix.sensors.laser.odometry import LaserOdometry, LaserOdometrySettings
from wayfix.tools.report.metrics import pair

TRAVEL = 20.0  # m
KISS_VOXELS = 0.1, 0.2, 0.4  # m
Steps = list[tuple[Floats, Beams]]


def ours(steps: Steps, wheels: bool) -> Iterator[Floats]:
    odometry = LaserOdometry(LaserOdometrySettings())
    return (odometry.step(told * wheels, beams).pose for told, beams in steps)


def kiss_icp(steps: Steps, voxel: float, wheels: bool) -> Iterator[Floats]:
    """With wheels, their step takes the place of its constant-velocity prediction."""
    config = KISSConfig()
    config.data.max_range = 30.0
    config.data.deskew = False  # the beams have no times
    config.mapping.voxel_size = voxel
    config.registration.max_num_threads = 1
    config.adaptive_threshold.initial_threshold = 0.3
    peer = KissICP(config)
    last = steps[0][0]
    for odometry, beams in steps:
        if wheels:
            peer.last_delta = se3.from_planar(se2.between(last, odometry))
        last = odometry
        peer.register_frame(np.column_stack([beams.ends, np.zeros(len(beams.ends))]), np.empty(0))
        yield se3.to_planar(peer.last_pose)


def drift(building: str, steps: Steps, poses: Iterable[Floats]) -> float:
    """Return the median error of the stretches of TRAVEL metres, of which one starts at each reference pose."""
    reference = read_tum(DATA / "laser" / building / "reference.tum")
    scans, known = pair(np.array([beams.stamp / SECOND for _, beams in steps]), reference[:, 0])
    truth = reference[known, 1:4]
    found = np.array(list(poses))[scans]
    way = np.r_[0, np.hypot(*np.diff(truth[:, :2], axis=0).T).cumsum()]
    stretches = [(first, last) for first, last in enumerate(way.searchsorted(way + TRAVEL)) if last < len(way)]
    errors = [se2.between(found[a], found[b]) - se2.between(truth[a], truth[b]) for a, b in stretches]
    return float(np.median([math.hypot(*error[:2]) for error in errors]))


def peer_drift(building: str, steps: Steps, wheels: bool) -> float:
    return float(np.nanmin([drift(building, steps, kiss_icp(steps, voxel, wheels)) for voxel in KISS_VOXELS]))


def row(building_and_case: tuple[str, str]) -> list[object]:
    building, case = building_and_case
    _, steps = laser_log(building, case)
    cells: list[object] = [building, case, drift(building, steps, (odometry for odometry, _ in steps))]
    for wheels in True, False:
        cells += [drift(building, steps, ours(steps, wheels)), peer_drift(building, steps, wheels)]
    return cells


def main() -> None:
    header = ["building", "case", "wheels alone", "ours, wheels", "KISS-ICP, wheels", "ours, none", "KISS-ICP, none"]
    with ProcessPoolExecutor() as pool:
        table(header, pool.map(row, product(("intel", "fr079"), ("crowd00", "crowd35", "crowd60", "crowd75"))))
