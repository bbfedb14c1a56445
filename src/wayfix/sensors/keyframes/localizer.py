"""`visual_map`: where a camera is on the key-frame layer, with or without a start pose."""

import math
from collections.abc import Iterator
from dataclasses import astuple, replace

import numpy as np
from pydantic import Field

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.causes import Cause
from wayfix.core.evidence import Evidence
from wayfix.core.messages import Estimate, Status
from wayfix.core.reliability import MAX_TRACKING_ERROR, MAX_TRACKING_RISK, rated
from wayfix.estimation.floors import MIN_SUPPORT, FloorFit
from wayfix.estimation.fusion.estimator import SURVEY, UNKNOWN
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.estimation.odometry.odometer import Moment
from wayfix.sensors.keyframes.atlas import Atlas
from wayfix.sensors.keyframes.candidate import Candidate
from wayfix.sensors.keyframes.ledger import CONFIRMED_LOG_ODDS, GIVEN_LOG_ODDS
from wayfix.sensors.keyframes.projection import corrected
from wayfix.sensors.keyframes.tracking import FOUND_COVARIANCE, Fit
from wayfix.sensors.keyframes.view import CameraView
from wayfix.site.keyframes import KeyFrameLayer

SOURCE = "visual_map"
MAX_CANDIDATES = 4
SEARCH_PERIOD = 0.3  # s between searches, each of which takes as long as five frames of tracking
SEARCHES_OF_A_FLOOR = 10  # after which a floor on which nothing was found is taken not to fit
DRAWS = 5  # poses that one search tries about a vague belief
MAX_TILT = 0.15  # rad by which a pose that is found may lean
MAX_LIFT = 0.3  # m by which it may be above or below the floor
SAME_HEADING = 0.2  # rad within which two candidates at one place are the same
MIN_LEAD = -math.log(MAX_TRACKING_RISK)  # in log-odds, that a tracked pose must have over every other
REFUTED_LOG_ODDS = -5.0  # at which a candidate is dropped
MIN_CONTRAST = 2.0  # grey levels from pixel to pixel of a much shrunken picture. With less, the lens is covered.


class VisualMapSettings(OdometryNoise):
    max_rate: float = Field(4.0, gt=0)
    """Frames a second that are looked at. Odometry carries the pose between them."""


class VisualMap:
    def __init__(self, layer: KeyFrameLayer, rng: np.random.Generator) -> None:
        self.atlas = Atlas(layer)
        self.candidates: list[Candidate] = []
        """The likeliest is first."""
        self._rng = rng
        self._starts: list[tuple[Floats, Floats]] = []
        self._searched_at = -math.inf
        self._searches = 0

    def start_at(self, pose: Floats, covariance: Floats) -> None:
        """Take a pose for the next picture. It competes with the candidates that there are."""
        self._starts = [(pose, covariance)]

    @property
    def fit(self) -> Fit | None:
        """How the last picture fitted the likeliest pose."""
        return self.candidates[0].fit if self.candidates else None

    def floor_fit(self) -> FloorFit:
        """Return how well this map explains the pictures, to be compared with another floor's."""
        best = self.candidates[0] if self.candidates else None
        is_explained = best is not None and best.log_odds > 0 and not best.is_stale
        support = MIN_SUPPORT if is_explained and best and best.is_confirmed else 0.0
        is_searched = bool(support) or self._searches >= SEARCHES_OF_A_FLOOR
        return FloorFit(support, 0.0 if is_explained else math.inf, is_searched)

    def is_misplaced(self) -> bool:
        """Return whether the pose has long stopped explaining the pictures."""
        return bool(self.candidates) and self.candidates[0].is_stale

    def forget(self) -> None:
        self.candidates = []
        self._starts = []

    def step(self, view: CameraView, moment: Moment) -> Estimate:
        """Return the estimate after a picture. `moment` is what odometry says of its stamp."""
        layer = self.atlas.layer
        if np.allclose(astuple(view.camera), layer.lens):  # It is the camera that made the map.
            view = replace(view, calibration=layer.calibration)
        for candidate in self.candidates:
            candidate.move_to(moment)
        self.candidates += [Candidate(*start, moment, is_believed=True) for start in self._starts]
        self._starts = []

        is_blind = view.contrast < MIN_CONTRAST
        for candidate in self.candidates:
            if is_blind:
                candidate.lose_sight(GIVEN_LOG_ODDS)  # The robot may be carried meanwhile.
            elif not candidate.is_adrift:
                candidate.look(view, self.atlas, self._rng)
        self._prune()

        if not is_blind and self._needs_search() and abs(moment.seconds - self._searched_at) >= SEARCH_PERIOD:
            self._searched_at = moment.seconds
            self._searches += 1
            self._search(view, moment)
        return self._estimate(view.stamp, is_blind=is_blind)

    def _needs_search(self) -> bool:
        if not self.candidates:
            return True
        best = self.candidates[0]
        return best.is_stale or best.log_odds < CONFIRMED_LOG_ODDS

    def _search(self, view: CameraView, moment: Moment) -> None:
        """Start a candidate at each suggested pose that the picture's patches bear out."""
        for pose in (*self._poses_by_features(view), *self._poses_by_odometry()):
            found = Candidate(pose, FOUND_COVARIANCE, moment, is_believed=False)
            if any(each.evidence and _are_same(each, found) for each in self.candidates):
                continue
            found.look(view, self.atlas, self._rng)
            if found.evidence:
                self.candidates.append(found)
        self._prune()

    def _poses_by_features(self, view: CameraView) -> Iterator[Floats]:
        """Yield the poses on the floor that the picture's features suggest, anywhere on the site."""
        features = replace(view.features, points=corrected(view.features.points, view.calibration))
        for camera_pose in self.atlas.search(features, self._rng):
            base = camera_pose @ np.linalg.inv(view.to_base)
            if base[2, 2] >= math.cos(MAX_TILT) and abs(camera_pose[2, 3] - view.mount.z) <= MAX_LIFT:
                yield view.base_pose(camera_pose)

    def _poses_by_odometry(self) -> Iterator[Floats]:
        """Yield poses that are drawn from a belief that has grown vague.

        Features are seldom recognised against the direction of the mapping drive, where patches still are.
        """
        for candidate in self.candidates:
            if candidate.is_believed and candidate.is_vague:
                belief = candidate.hypothesis
                yield from self._rng.multivariate_normal(belief.pose, belief.pose_covariance, DRAWS)

    def _prune(self) -> None:
        """Rank the candidates, merge those at one place, and drop the refuted."""
        kept: list[Candidate] = []
        for candidate in sorted(self.candidates, key=lambda each: -each.log_odds):
            same = next((each for each in kept if _are_same(each, candidate)), None)
            if same:
                same.absorb(candidate)
            elif _is_worth_keeping(candidate, kept):
                kept.append(candidate)
        self.candidates = kept[:MAX_CANDIDATES]

    def _estimate(self, stamp: int, *, is_blind: bool) -> Estimate:
        if not self.candidates:
            cause = Cause.BLOCKED if is_blind else Cause.NO_POSE
            nothing = rated(stamp, se2.pose(), UNKNOWN, Status.INITIALIZING, SOURCE, cause=cause)
            return replace(nothing, evidence=Evidence())
        best = self.candidates[0]
        status, cause = self._status(is_blind=is_blind)
        x, y, yaw = best.hypothesis.pose.tolist()
        covariance = best.hypothesis.pose_covariance + SURVEY
        estimate = rated(stamp, se2.pose(x, y, se2.wrap(yaw)), covariance, status, SOURCE, cause=cause)
        return replace(
            estimate, evidence=best.evidence if best.is_believed and status is not Status.LOST else Evidence()
        )

    def _status(self, *, is_blind: bool) -> tuple[Status, Cause]:
        """Return the status by the log-odds alone, and what most limits the pose. The covariance may lower it."""
        best, *others = self.candidates
        if best.log_odds < 0:
            return Status.LOST, Cause.CONTRADICTED
        if is_blind:
            return Status.DEGRADED, Cause.BLOCKED
        if any(other.log_odds > max(best.log_odds - MIN_LEAD, 0) for other in others):
            return Status.DEGRADED, Cause.AMBIGUOUS
        if not best.is_confirmed:
            return Status.DEGRADED, Cause.UNCONFIRMED if best.evidence else Cause.OFF_THE_MAP
        return Status.TRACKING, Cause.OFF_THE_MAP


def _are_same(first: Candidate, second: Candidate) -> bool:
    dx, dy, turn = se2.difference(first.hypothesis.pose, second.hypothesis.pose).tolist()
    return bool(math.hypot(dx, dy) < MAX_TRACKING_ERROR and abs(turn) < SAME_HEADING)


def _is_worth_keeping(candidate: Candidate, likelier: list[Candidate]) -> bool:
    """Return whether a candidate stays. The last pose that was believed does, as there is no better to give."""
    if candidate.is_believed and not any(each.is_believed for each in likelier):
        return True
    return candidate.log_odds > REFUTED_LOG_ODDS and not candidate.is_stale
