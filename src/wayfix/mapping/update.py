"""`wayfix map update`: SLAM that is tied to an old map wherever the robot was localized on it."""

import math
from itertools import groupby
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Bytes, Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import Beams, Estimate
from wayfix.core.reliability import expected_error
from wayfix.mapping.drive import Drive
from wayfix.mapping.laser_drive import LaserFrontEnd, laser_streams
from wayfix.mapping.laser_slam import LaserSlam, MapPose
from wayfix.mapping.merging import draw_changes, merge_grids
from wayfix.mapping.occupancy import draw
from wayfix.mapping.returns import ReturnsLog
from wayfix.mapping.trajectory import Trajectory, UnsurePlace
from wayfix.sensors.laser.dlm import Dlm, State
from wayfix.sensors.laser.hypotheses import DECISIVE_LOG_ODDS
from wayfix.sensors.laser.search import LOCAL_RADIUS
from wayfix.site.grid import Grid

# A pose ties the graph to the old map only if its log-odds against chance are this large: twice decisive.
MIN_ANCHOR_LOG_ODDS = 2 * DECISIVE_LOG_ODDS
# And only if the old map covers more than this share of what the laser sees there.
MIN_ANCHOR_COVERAGE = 0.5
# The log-odds, from beams through mapped walls, at which the robot may be elsewhere: 20 to 1.
MAX_LOG_ODDS_ELSEWHERE = DECISIVE_LOG_ODDS / 2
# Metres by which the localizer may correct odometry in one step. More, beyond its own error, is a relocalization.
MAX_CORRECTION = LOCAL_RADIUS
# How many standard deviations of its own error are allowed for.
CORRECTION_SIGMAS = 3


class Update(NamedTuple):
    grid: Grid
    before: Bytes
    """The old map's cells, padded to the size of the new one."""
    trajectory: Trajectory
    localized: float
    """The share of the scans that were used."""
    is_localized: Bools = np.empty(0, bool)
    """For each pose of the trajectory, whether its scan was."""


def update_grid(drive: Drive, old: Grid, start: Floats | None) -> Update:
    """Redraw an old grid from the scans of a drive at which the robot knew where it was on that grid."""
    front_end = LaserFrontEnd(drive, laser_streams(drive), old, start)
    assert front_end.dlm
    slam = LaserSlam(front_end.odometry, None)
    returns = ReturnsLog(old.resolution, front_end.odometry.settings.range_sigma)
    history = _LocalizationHistory()
    for _ in front_end.play_all():
        for beams, estimate in front_end.localized_scans():
            slam.add(beams)
            returns.add(beams)
            history.add(beams, estimate, front_end.dlm)

    localized = history.localized()
    usable_returns = [scan for scan in returns.all if localized[scan.scan]]
    if not usable_returns:
        remedy = "Check that it is a drive on this map, or give --start X,Y,YAW."
        raise InputError(drive.name, "the robot was never sure of its place on the map", remedy)
    anchors = {i: scan.on_map for i, scan in enumerate(history.scans) if localized[i] and scan.is_anchor}
    trajectory = slam.finish(anchors)
    trajectory.unsure.extend(_where_lost(trajectory, localized))
    seen = draw(usable_returns, trajectory.poses, old.resolution, old.origin)
    grid, before = merge_grids(old, seen)
    return Update(grid, before, trajectory, float(localized.mean()), localized)


def draw_difference(update: Update) -> Bytes:
    """Draw the updated grid, with what changed in colour."""
    return draw_changes(update.before, update.grid)


def _where_lost(trajectory: Trajectory, localized: Bools) -> list[UnsurePlace]:
    """Return the place at which each run of scans that were not localized begins."""
    was_localized = np.concatenate([[True], localized[:-1]])
    reason = "the robot was not localized from here for a while, so nothing was redrawn"
    return [UnsurePlace(x, y, reason) for x, y, _ in trajectory.poses[was_localized & ~localized].tolist()]


class _LocalizedScan(NamedTuple):
    """What the localizer made of one scan."""

    on_map: MapPose
    segment: int
    """A new segment of the drive starts when laser odometry loses track, or the localizer jumps to another pose."""
    is_anchor: bool
    """Whether it fits the old map well enough to tie the graph to it."""
    is_contradicted: bool
    """Whether so many beams pass through mapped walls that the robot may be somewhere else."""


class _LocalizationHistory:
    """Follows the localizer through a drive, to say with hindsight when it was right."""

    def __init__(self) -> None:
        self.scans: list[_LocalizedScan] = []
        self._segment = 0
        self._wrong_segments: set[int] = set()
        self._last_beams: Beams | None = None

    def add(self, beams: Beams, estimate: Estimate, dlm: Dlm) -> None:
        """Take a scan from laser odometry, and the estimate that `dlm` has just made from it."""
        last = self._last_beams
        self._last_beams = beams
        if last and beams.epoch != last.epoch:
            self._segment += 1
        elif last and self._has_jumped(estimate, se2.between(last.pose, beams.pose)):
            # Odometry is unbroken, so the localizer has found that it was wrong all along.
            self._wrong_segments.add(self._segment)
            self._segment += 1
        fit = dlm.fit
        fits_well = fit.log_odds > MIN_ANCHOR_LOG_ODDS and fit.known_share > MIN_ANCHOR_COVERAGE
        is_anchor = dlm.state is State.CONFIRMED and fits_well
        is_contradicted = fit.log_odds_elsewhere > MAX_LOG_ODDS_ELSEWHERE
        on_map = MapPose(estimate.pose, estimate.covariance)
        self.scans.append(_LocalizedScan(on_map, self._segment, is_anchor, is_contradicted))

    def localized(self) -> Bools:
        """Return for each scan whether its pose on the old map can be relied on."""
        parts = [np.zeros(0, bool)]
        for segment, group in groupby(self.scans, lambda scan: scan.segment):
            scans = list(group)
            is_localized = np.zeros(len(scans), bool)
            if segment not in self._wrong_segments:
                is_localized[_reliable_span(scans)] = True
            parts.append(is_localized)
        return np.concatenate(parts)

    def _has_jumped(self, estimate: Estimate, odometry_step: Floats) -> bool:
        last = self.scans[-1].on_map
        predicted = se2.compose(last.pose, odometry_step)
        own_error = min(expected_error(last.covariance), MAX_CORRECTION)
        return math.dist(predicted[:2], estimate.pose[:2]) > MAX_CORRECTION + CORRECTION_SIGMAS * own_error


def _reliable_span(scans: list[_LocalizedScan]) -> slice:
    """Return the scans of a segment from its first anchor to its last, and beyond them until one is contradicted."""
    anchors = [i for i, scan in enumerate(scans) if scan.is_anchor]
    if not anchors:
        return slice(0)
    contradicted = [i for i, scan in enumerate(scans) if scan.is_contradicted]
    start = max((i + 1 for i in contradicted if i < anchors[0]), default=0)
    stop = min((i for i in contradicted if i > anchors[-1]), default=len(scans))
    return slice(start, stop)
