"""The median drift over 20 m of travel: the wheels, laser odometry with and without them, and KISS-ICP."""

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from kiss_icp.config import KISSConfig
from kiss_icp.kiss_icp import KissICP

from benchmarks.support.common import DATA, laser_log, table
from wayfix import Beams
from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.files.tum import read_tum
from wayfix.core.messages import SECOND
from wayfix.sensors.laser.odometry import LaserOdometry, LaserOdometrySettings
from wayfix.tools.report.metrics import pair

TRAVEL = 20.0  # m
Steps = list[tuple[Floats, Beams]]


def ours(steps: Steps, wheels: bool) -> Iterator[Floats]:
    odometry = LaserOdometry(LaserOdometrySettings())
    return (odometry.step(told * wheels, beams).pose for told, beams in steps)


def kiss_icp(steps: Steps, voxel: float) -> Iterator[Floats]:
    config = KISSConfig()
    config.data.max_range, config.data.deskew, config.mapping.voxel_size = 30.0, False, voxel
    config.registration.max_num_threads, config.adaptive_threshold.initial_threshold = 1, 0.3
    peer = KissICP(config)
    for _, beams in steps:
        peer.register_frame(np.column_stack([beams.ends, np.zeros(len(beams.ends))]), np.empty(0))
        yield se2.pose(*peer.last_pose[:2, 3], math.atan2(peer.last_pose[1, 0], peer.last_pose[0, 0]))


def row(building_and_case: tuple[str, str]) -> list[object]:
    building, case = building_and_case
    steps, reference = laser_log(building, case)[1], read_tum(DATA / "laser" / building / "reference.tum")
    scans, known = pair(np.array([beams.stamp / SECOND for _, beams in steps]), reference[:, 0])
    truth = reference[known, 1:4]
    way = np.r_[0, np.hypot(*np.diff(truth[:, :2], axis=0).T).cumsum()]
    stretches = [(a, b) for a, b in enumerate(way.searchsorted(way + TRAVEL)) if b < len(way)]

    def drift(poses: Iterable[Floats]) -> float:
        found = np.array(list(poses))[scans]
        gaps = [se2.between(found[a], found[b]) - se2.between(truth[a], truth[b]) for a, b in stretches]
        return float(np.median([math.hypot(*gap[:2]) for gap in gaps]))

    peer = np.nanmin([drift(kiss_icp(steps, voxel)) for voxel in (0.1, 0.2, 0.4)])
    return [building, case, drift(s[0] for s in steps), drift(ours(steps, True)), drift(ours(steps, False)), peer]


def main() -> None:
    with ProcessPoolExecutor() as pool:
        rows = pool.map(row, product(("intel", "fr079"), ("crowd00", "crowd35", "crowd60", "crowd75")))
        table(["building", "case", "wheels", "with wheels", "wheels zeroed", "KISS-ICP"], rows)
