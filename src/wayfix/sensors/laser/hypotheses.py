"""The competing hypotheses: other places where the robot may be, with their log-odds against the tracked pose."""

import math
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import Beams
from wayfix.sensors.laser.map_fit import INDEPENDENT_SURFACE_SHARE, fit_to_map, scan_surfaces
from wayfix.sensors.laser.search import LOCAL_RADIUS, Candidate, Search, same_place

DECISIVE_LOG_ODDS = 6.0  # about 400 to 1, which settles a question
DISCARDED_LOG_ODDS = -2 * DECISIVE_LOG_ODDS  # A hypothesis is kept down to here, as the next view may favour it.
MAX_HYPOTHESES = 8  # Each costs a scan match at every update.

# The prior log-odds of the tracked pose against a place far away.
GIVEN_POSE_LOG_ODDS = 8.0  # for a pose that was only given: another place must be about 3,000 times as likely
MAX_PRIOR_LOG_ODDS = 24.0  # for one that has long been confirmed, with odometry unbroken

# Near the tracked pose, the prior is Student's t. Its heavy tails allow for a slip that the covariance does not show.
DEGREES_OF_FREEDOM = 3
MIN_TRACKED_COVARIANCE = np.diag([0.05, 0.05, 0.02]) ** 2  # added to the tracker's, for the map's own error
MIN_KNOWN_SHARE = 0.25  # so that being off the map multiplies the prior log-odds by at most four


class Hypothesis(NamedTuple):
    pose: Floats
    log_odds: float


class Hypotheses:
    """Odometry moves the hypotheses, and each update rates them afresh: the local map holds all the history needed."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.all: list[Hypothesis] = []  # the best first

    @property
    def best_log_odds(self) -> float:
        return self.all[0].log_odds if self.all else -math.inf

    def move(self, step: Floats) -> None:
        """Move every hypothesis by the robot's step."""
        self.all = [Hypothesis(se2.compose(pose, step), log_odds) for pose, log_odds in self.all]

    def rate(
        self, found: list[Floats], beams: Beams, tracked: Candidate, covariance: Floats, prior_log_odds: float
    ) -> None:
        """Refine the hypotheses and the newly `found` poses, rate them against the tracked one, and keep the best.

        `covariance` is the tracked pose's, and `prior_log_odds` are its odds against a place far away.
        """
        walls = self.search.walls
        poses = [tracked.pose, *found, *(each.pose for each in self.all)]
        candidates = self.search.refine(poses, beams.surfaces)
        information = np.linalg.inv(covariance + MIN_TRACKED_COVARIANCE)
        refinement_gain = _gain_by_refinement(tracked, candidates)
        scan = scan_surfaces(beams)
        tracked_balance = fit_to_map(walls, tracked.pose, scan).balance

        rated = []
        for pose, fit in candidates:
            if not fit.log_odds or same_place(pose, tracked.pose):
                continue
            offset = se2.difference(pose, tracked.pose)
            penalty = _prior_penalty(offset, information, prior_log_odds, tracked.fit.known_share)
            if math.hypot(offset[0], offset[1]) >= LOCAL_RADIUS:
                penalty += refinement_gain  # Another place has to beat this one at its best.
            by_local_map = fit.log_odds - tracked.fit.log_odds - penalty
            if by_local_map <= DISCARDED_LOG_ODDS:
                continue
            # A local map that slipped in a crowd fits best at the pose that slipped with it. The scan must agree too.
            by_scan = INDEPENDENT_SURFACE_SHARE * (fit_to_map(walls, pose, scan).balance - tracked_balance)
            if by_scan > DISCARDED_LOG_ODDS:
                rated.append(Hypothesis(pose, min(by_local_map, by_scan)))

        rated.sort(key=lambda each: -each.log_odds)
        self.all = rated[:MAX_HYPOTHESES]

    def log_odds_beyond(self, pose: Floats, distance: float) -> float:
        """Return the log-odds of all the hypotheses together that are over `distance` metres from a pose."""
        odds = sum(math.exp(each.log_odds) for each in self.all if math.dist(each.pose[:2], pose[:2]) > distance)
        return math.log(odds) if odds else -math.inf

    def covariance_about(self, pose: Floats) -> Floats:
        """Return the covariance that the hypotheses which are not ruled out add about the tracked pose."""
        plausible = [each for each in self.all if each.log_odds > -DECISIVE_LOG_ODDS]
        if not plausible:
            return np.zeros((3, 3))
        odds = np.exp([each.log_odds for each in plausible])
        offsets = se2.difference(np.array([each.pose for each in plausible]), pose)
        return np.asarray((offsets.T * odds / (1 + odds.sum())) @ offsets)


def is_same_area(a: Floats, b: Floats) -> bool:
    """Return whether one pose could be the other after a slip, rather than another place."""
    return math.dist(a[:2], b[:2]) <= LOCAL_RADIUS


def student_t_penalty(mahalanobis_squared: float) -> float:
    """Return the prior log-odds of the expected pose against one that is so far from it."""
    dimensions = 3
    return (DEGREES_OF_FREEDOM + dimensions) / 2 * math.log1p(mahalanobis_squared / DEGREES_OF_FREEDOM)


def _gain_by_refinement(tracked: Candidate, candidates: list[Candidate]) -> float:
    """Return by how much the best candidate in the tracked pose's own area fits better than that pose does."""
    nearby = [fit.log_odds for pose, fit in candidates if is_same_area(pose, tracked.pose)]
    return max([tracked.fit.log_odds, *nearby]) - tracked.fit.log_odds


def _prior_penalty(offset: Floats, information: Floats, prior_log_odds: float, known_share: float) -> float:
    """Return the prior log-odds of the tracked pose against one at this offset from it."""
    penalty = min(student_t_penalty(offset @ information @ offset), prior_log_odds)
    if prior_log_odds > GIVEN_POSE_LOG_ODDS:  # If a confirmed pose has left the map, a poor fit is to be expected.
        penalty /= max(known_share, MIN_KNOWN_SHARE)
    return penalty
