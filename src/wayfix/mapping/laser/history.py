"""Saying, with hindsight, at which scans of a drive the localizer was right about its place on an old map."""

import math
from itertools import groupby
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Floats
from wayfix.core.messages import Beams, Estimate
from wayfix.core.reliability import expected_error
from wayfix.mapping.laser.graph import MapPose
from wayfix.sensors.laser.dlm import Dlm, State
from wayfix.sensors.laser.hypotheses import DECISIVE_LOG_ODDS
from wayfix.sensors.laser.search import LOCAL_RADIUS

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


class _LocalizedScan(NamedTuple):
    """What the localizer made of one scan."""

    on_map: MapPose
    stretch: int
    """A new stretch of the drive starts when laser odometry loses track, or the localizer jumps to another pose."""
    is_anchor: bool
    """Whether it fits the old map well enough to tie the graph to it."""
    is_contradicted: bool
    """Whether so many beams pass through mapped walls that the robot may be somewhere else."""


class LocalizationHistory:
    """Follows the localizer through a drive, to say with hindsight when it was right."""

    def __init__(self) -> None:
        self.scans: list[_LocalizedScan] = []
        self._stretch = 0
        self._wrong_stretches: set[int] = set()
        self._last_beams: Beams | None = None

    def add(self, beams: Beams, estimate: Estimate, dlm: Dlm) -> None:
        """Take a scan from laser odometry, and the estimate that `dlm` has just made from it."""
        last = self._last_beams
        self._last_beams = beams
        if last and beams.epoch != last.epoch:
            self._stretch += 1
        elif last and self._has_jumped(estimate, se2.between(last.pose, beams.pose)):
            # Odometry is unbroken, so the localizer has found that it was wrong all along.
            self._wrong_stretches.add(self._stretch)
            self._stretch += 1
        fit = dlm.fit
        fits_well = fit.log_odds > MIN_ANCHOR_LOG_ODDS and fit.known_share > MIN_ANCHOR_COVERAGE
        is_anchor = dlm.state is State.CONFIRMED and fits_well
        is_contradicted = fit.log_odds_elsewhere > MAX_LOG_ODDS_ELSEWHERE
        on_map = MapPose(estimate.pose, estimate.covariance)
        self.scans.append(_LocalizedScan(on_map, self._stretch, is_anchor, is_contradicted))

    def localized(self) -> Bools:
        """Return for each scan whether its pose on the old map can be relied on."""
        parts = [np.zeros(0, bool)]
        for stretch, group in groupby(self.scans, lambda scan: scan.stretch):
            scans = list(group)
            is_localized = np.zeros(len(scans), bool)
            if stretch not in self._wrong_stretches:
                is_localized[_reliable_span(scans)] = True
            parts.append(is_localized)
        return np.concatenate(parts)

    def anchors(self) -> dict[int, MapPose]:
        """Return the poses that may tie a graph to the old map, by their scans' numbers."""
        localized = self.localized()
        return {i: scan.on_map for i, scan in enumerate(self.scans) if localized[i] and scan.is_anchor}

    def _has_jumped(self, estimate: Estimate, odometry_step: Floats) -> bool:
        last = self.scans[-1].on_map
        predicted = se2.compose(last.pose, odometry_step)
        own_error = min(expected_error(last.covariance), MAX_CORRECTION)
        return math.dist(predicted[:2], estimate.pose[:2]) > MAX_CORRECTION + CORRECTION_SIGMAS * own_error


def _reliable_span(scans: list[_LocalizedScan]) -> slice:
    """Return the scans of a stretch from its first anchor to its last, and beyond them until one is contradicted."""
    anchors = [i for i, scan in enumerate(scans) if scan.is_anchor]
    if not anchors:
        return slice(0)
    contradicted = [i for i, scan in enumerate(scans) if scan.is_contradicted]
    start = max((i + 1 for i in contradicted if i < anchors[0]), default=0)
    stop = min((i for i in contradicted if i > anchors[-1]), default=len(scans))
    return slice(start, stop)
