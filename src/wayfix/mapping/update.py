"""`wayfix map update`: SLAM that is held to an old map wherever the robot was localized on it."""

import math
from itertools import groupby
from typing import NamedTuple

import cv2
import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Bytes, Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import Estimate
from wayfix.core.reliability import expected_error
from wayfix.mapping.drive import Drive
from wayfix.mapping.laser_drive import laser_steps
from wayfix.mapping.laser_slam import LaserSlam
from wayfix.mapping.occupancy import Occupancy, ReturnsLog, draw
from wayfix.mapping.trajectory import Trajectory
from wayfix.sensors.laser.dlm import Dlm, DlmSettings, State
from wayfix.sensors.laser.hypotheses import DECISIVE
from wayfix.sensors.laser.search import SLIP
from wayfix.site.grid import FREE, OCCUPIED, UNKNOWN, Grid
from wayfix.site.ros_map import picture

START_COVARIANCE = np.diag([0.2, 0.2, 0.1]) ** 2
SAME_WALL = 0.1  # m within which a wall has not moved
GONE = 2  # views that must pass through a mapped wall


class Fix(NamedTuple):
    """What the localizer made of one scan."""

    pose: Floats
    covariance: Floats
    chain: int
    """Counts the breaks in odometry, and the jumps of the pose."""
    good: bool
    contradicted: bool


class Update(NamedTuple):
    grid: Grid
    before: Bytes
    """The old map, in the new one's cells."""
    trajectory: Trajectory
    localized: float
    """The share of the scans that were used."""


def update_grid(drive: Drive, old: Grid, start: Floats | None) -> Update:
    dlm = Dlm(old, DlmSettings(), np.random.default_rng(0))
    if start is not None:
        dlm.start_at(start, START_COVARIANCE)
    slam, returns = LaserSlam(dlm.odometry, None), ReturnsLog(old.resolution, dlm.settings.range_sigma)
    history = _History()
    for wheels, beams in laser_steps(drive, dlm.odometry):
        slam.add(beams)
        returns.add(beams)
        history.add(dlm, dlm.step(wheels, beams), beams.pose, beams.epoch)
    fixes, trusted = history.fixes, history.trusted()
    if not (used := [each for each in returns.all if trusted[each.scan]]):
        remedy = "Check that it is a drive on this map, or give --start X,Y,YAW."
        raise InputError(drive.name, "the robot was never sure of its place on the map", remedy)
    trajectory = slam.finish({i: fix[:2] for i, fix in enumerate(fixes) if trusted[i] and fix.good})
    for lost, run in groupby(range(len(fixes)), lambda i: not trusted[i]):
        if lost:
            x, y, _ = trajectory.poses[next(run)].tolist()
            trajectory.unsure.append(
                (x, y, "the robot was not localized from here for a while, so nothing was redrawn")
            )
    grid, before = _merged(old, draw(used, trajectory.poses, old.resolution, old.origin))
    return Update(grid, before, trajectory, float(trusted.mean()))


class _History:
    def __init__(self) -> None:
        self.fixes: list[Fix] = []
        self._disproved, self._odometry, self._epoch = set[int](), se2.pose(), 0

    def add(self, dlm: Dlm, estimate: Estimate, odometry: Floats, epoch: int) -> None:
        chain = 0
        if self.fixes:
            last = self.fixes[-1]
            expected = se2.compose(last.pose, se2.between(self._odometry, odometry))
            slack = SLIP[0] + 3 * min(expected_error(last.covariance), SLIP[0])
            jumped = math.dist(expected[:2], estimate.pose[:2]) > slack
            if jumped and epoch == self._epoch:
                self._disproved.add(last.chain)
            chain = last.chain + (jumped or epoch != self._epoch)
        fit, self._odometry, self._epoch = dlm.fit, odometry, epoch
        good = dlm.state is State.CONFIRMED and fit.evidence > 2 * DECISIVE and fit.known > 0.5
        self.fixes.append(Fix(estimate.pose, estimate.covariance, chain, good, fit.contradiction > DECISIVE / 2))

    def trusted(self) -> Bools:
        """In a chain that no jump disproved: between its good fits, and beyond them until walls are pierced."""
        trusted = []
        for chain, group in groupby(self.fixes, lambda fix: fix.chain):
            good, contradicted = np.array([(fix.good, fix.contradicted) for fix in group]).T
            own = np.zeros(len(good), bool)
            if good.any() and chain not in self._disproved:
                first, last = np.flatnonzero(good)[[0, -1]]
                limits = np.r_[-1, np.flatnonzero(contradicted), len(good)]
                own[limits[limits < first].max() + 1 : limits[limits > last].min()] = True
            trusted.append(own)
        return np.concatenate(trusted)


def _merged(old: Grid, seen: Occupancy) -> tuple[Grid, Bytes]:
    """The new grid, and the old one at the same size. A wall that is still there keeps its cells."""
    corner = np.rint(old.to_cells(seen.grid.origin[None, :2])[0, ::-1]).astype(int)
    low, high = np.minimum(corner, 0), np.maximum(corner + seen.grid.cells.shape, old.cells.shape)

    def placed(cells: Bytes, at: Floats, fill: int) -> Bytes:
        return np.pad(cells, np.column_stack([at - low, high - at - cells.shape]), constant_values=fill)

    before, now = placed(old.cells, 0 * low, UNKNOWN), placed(seen.grid.cells, corner, UNKNOWN)
    reach = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * max(round(SAME_WALL / old.resolution), 1) + 1,) * 2)
    passed = (now == FREE) & (placed(seen.passed, corner, 0) >= GONE)
    glimpsed = (now == OCCUPIED) | (placed(seen.solid, corner, 0) > 0)  # beams that graze a wall seem to pass it
    gone = passed & (cv2.dilate(glimpsed.view(np.uint8), reach) == 0)
    kept = (before == OCCUPIED) & ~gone
    after = np.where((now == FREE) & ~kept, FREE, before).astype(np.uint8)
    after[(now == OCCUPIED) & (cv2.dilate(kept.view(np.uint8), reach) == 0)] = OCCUPIED
    return Grid(after, old.resolution, se2.compose(old.origin, se2.pose(*low[::-1] * old.resolution))), before


def draw_difference(update: Update) -> Bytes:
    """In BGR, with the highest y on top: walls that are new in green and gone in red, and new floor in blue."""
    before, after = update.before[::-1], update.grid.cells[::-1]
    image = np.repeat(picture(update.grid)[..., None], 3, axis=2)
    image[(after == FREE) & (before == UNKNOWN)] = 250, 225, 190
    image[(after == OCCUPIED) & (before != OCCUPIED)] = 60, 160, 0
    image[(before == OCCUPIED) & (after != OCCUPIED)] = 40, 40, 230
    return image
