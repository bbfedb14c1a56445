"""By how many times the time and the peak of allocated memory grow when the work grows ten times."""

import tracemalloc
from collections.abc import Callable

import numpy as np

from benchmarks.support.common import DATA, laser_log, table, timed
from wayfix import Sightings
from wayfix.core import se2
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.sensors.cameras.sift import rooted
from wayfix.sensors.landmarks.features import Features, place
from wayfix.sensors.landmarks.mcl import LandmarkMcl, LandmarkSettings
from wayfix.sensors.landmarks.readings import Register
from wayfix.sensors.landmarks.slam import Slam
from wayfix.sensors.laser.dlm import Dlm, DlmSettings
from wayfix.site.grid import Grid
from wayfix.site.points import Point
from wayfix.site.ros_map import read_ros_map

GRID = read_ros_map(DATA / "laser" / "intel" / "map.yaml")
START, STEPS = laser_log("intel", "crowd00")
DOUBT = np.diag([0.2, 0.2, 0.1]) ** 2


def laser(scans: int = 300, area: int = 1, particles: int = 300, search: bool = False) -> None:
    grid = Grid(np.tile(GRID.cells, (1, area)), GRID.resolution, GRID.origin)
    dlm = Dlm(grid, DlmSettings(particles=particles), np.random.default_rng(0))
    dlm.start_at(START, DOUBT)
    for step in STEPS[500 * search :][:scans]:
        list(dlm.search.everywhere(step[1])) if search else dlm.step(*step)


def landmark_filter(particles: int = 2000, landmarks: int = 100) -> None:
    points = Register("", {str(k): Point(k + 1.0, 1.0) for k in range(landmarks)})
    mcl = LandmarkMcl(Register("", {}), points, LandmarkSettings(particles=particles), np.random.default_rng(0))
    mcl.start_at(se2.pose(), DOUBT)
    for k in range(100):
        mcl.move(se2.pose(1.0), 1.0)
        mcl.take(Sightings(0, (str(k),), np.ones(1), np.full(1, np.pi / 2)))
        mcl.estimate(0)


def sightings(landmarks: int) -> None:
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 4, (landmarks, 3))
    looks = rng.integers(0, 255, (landmarks, 128), np.uint8)
    place(Features(points[:400], looks[:400]), points, rooted(looks), rng)


def slam(landmarks: int) -> None:
    """Along a row of them, two a metre."""
    filter_ = Slam(se2.pose(), OdometryNoise())
    for step in range(landmarks):
        filter_.move(se2.pose(0.5))
        for ahead in range(1, 7):
            filter_.observe(str(step + ahead), np.hypot(ahead / 2, 1), np.arctan2(1, ahead / 2))


WORK: dict[str, tuple[int, Callable[[int], object]]] = {
    "`laser_odometry` and `dlm`: scans": (1000, laser),
    "`dlm`, set-up and tracking: copies of the map": (2, lambda n: laser(area=n)),
    "`dlm`, set-up and a global search: copies of the map": (2, lambda n: laser(1, n, search=True)),
    "`dlm`: particles": (300, lambda n: laser(particles=n)),
    "`landmark_mcl`: particles": (2000, lambda n: landmark_filter(particles=n)),
    "`landmark_mcl`: landmarks": (1000, lambda n: landmark_filter(landmarks=n)),
    "`sightings`' matching: landmarks": (2000, sightings),
    "EKF-SLAM: landmarks": (500, slam),
}


def cost(work: Callable[[int], object], size: int) -> np.ndarray:
    milliseconds = timed(work, size, repeats=1)
    tracemalloc.start()
    work(size)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([milliseconds, peak])


def main() -> None:
    rows = (
        [name, f"{size:,}", f"{10 * size:,}", *(f"{ratio:.1f}" for ratio in cost(work, 10 * size) / cost(work, size))]
        for name, (size, work) in WORK.items()
    )
    table(["work", "from", "to", "times the time", "times the memory"], rows)
