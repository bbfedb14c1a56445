"""One place where the robot may be: a Kalman filter on its pose, and how well the pictures have borne it out."""

import math

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.core.reliability import MAX_TRACKING_ERROR, expected_error, radius_99
from wayfix.estimation.fusion.hypothesis import Hypothesis
from wayfix.estimation.fusion.likelihood import blurred
from wayfix.estimation.odometry.odometer import Moment
from wayfix.sensors.keyframes.atlas import PointIndex
from wayfix.sensors.keyframes.ledger import CONFIRMED_LOG_ODDS, GIVEN_LOG_ODDS, Ledger, speaks_for_the_pose
from wayfix.sensors.keyframes.support import count_explained, tally_spots
from wayfix.sensors.keyframes.tracking import Fit, Prior, track
from wayfix.sensors.keyframes.view import CameraView

MIN_EXPLAINED_SPOTS = 2  # for a picture to correct the pose. Chance matches explain fewer.
MIN_EXPLAINED_SHARE = 1 / 3  # of the spots that it has judged, likewise
MAX_TRACKED_ERROR = 1.0  # m of expected error, beyond which the patches lie outside their windows
STALE_AFTER = 1.5  # s, which is longer than a person takes to cross the view

# m and rad by which the key frames' poses are off from one room to the next, and by which a camera's mount is.
MAP_COVARIANCE = np.diag([0.03, 0.03, 0.01]) ** 2
MODEL_COVARIANCE = np.diag([0.02, 0.02, 0.01]) ** 2  # added to the prior, since odometry is no Gaussian in one step
ERROR_DURATION = 2.0  # s for which the same points are in view, and are off in the same way
SENSOR = "camera"


class Candidate:
    def __init__(self, pose: Floats, covariance: Floats, moment: Moment, *, is_believed: bool) -> None:
        self.hypothesis = Hypothesis.at(pose, covariance)
        self.is_believed = is_believed
        """Whether it was given or has once been confirmed, and is not merely found."""
        self.is_confirmed = False
        self.fit: Fit | None = None
        """Of the last picture."""
        self.evidence = Evidence()
        """What the last picture said, if it bore the pose out."""
        self._ledger = Ledger(GIVEN_LOG_ODDS if is_believed else 0.0)
        self._moment = moment
        self._corrected_at = moment.seconds

    @property
    def log_odds(self) -> float:
        return self._ledger.log_odds

    @property
    def is_vague(self) -> bool:
        """Whether the pose has grown so uncertain that its patches may be found one tile or one brick further on."""
        return radius_99(self.hypothesis.pose_covariance) > MAX_TRACKING_ERROR

    @property
    def is_adrift(self) -> bool:
        """Whether the pose has grown too uncertain to find any patch from."""
        return expected_error(self.hypothesis.pose_covariance) > MAX_TRACKED_ERROR

    @property
    def is_stale(self) -> bool:
        """Whether no picture has borne the pose out for a while."""
        return abs(self._moment.seconds - self._corrected_at) > STALE_AFTER

    def move_to(self, moment: Moment) -> None:
        before = self.hypothesis.pose
        self.hypothesis = self.hypothesis.moved(self._moment, moment)
        self._moment = moment
        motion = se2.amount_of_motion(se2.between(before, self.hypothesis.pose))
        self._ledger.move(motion, is_borne_out=bool(self.evidence))
        if self.is_adrift:
            self.lose_sight(0.0)
        elif self.is_confirmed and self.is_vague:
            self.lose_sight(GIVEN_LOG_ODDS)

    def lose_sight(self, log_odds: float) -> None:
        """Forget what was seen, and hold the pose as no likelier than this."""
        self._ledger = Ledger(min(self.log_odds, log_odds))
        self.is_confirmed = False
        self.fit = None
        self.evidence = Evidence()

    def absorb(self, other: "Candidate") -> None:
        """Merge with a less likely candidate at the same place. Take its pose, if only that one fits the picture."""
        self.is_believed |= other.is_believed
        if other.evidence and not self.evidence:
            self.hypothesis = self.hypothesis.placed_at(other.hypothesis.pose, other.hypothesis.pose_covariance)
            self.fit = other.fit
            self.evidence = other.evidence
            self._corrected_at = other._corrected_at

    def look(self, view: CameraView, index: PointIndex, rng: np.random.Generator) -> None:
        """Track a picture from this pose, weigh the pose by it, and correct the pose if it is borne out."""
        prior = Prior.on_floor(view, self.hypothesis.pose, self.hypothesis.pose_covariance + MODEL_COVARIANCE)
        numbers = index.near(prior.camera_pose)
        points = index.points.take(numbers)
        self.fit = track(view, points, prior, rng)

        # Depth tells a point that is hidden from one that is absent. It is slow, so only a poor view asks for it.
        tallies = tally_spots(view, points, index.spots[numbers], self.fit, sees_depth=False)
        if not speaks_for_the_pose(tallies):
            tallies = tally_spots(view, points, index.spots[numbers], self.fit)
        self._ledger.add(tallies, self._moment.seconds)
        self.is_confirmed = self.log_odds > (GIVEN_LOG_ODDS if self.is_confirmed else CONFIRMED_LOG_ODDS)
        self.is_believed |= self.is_confirmed

        self.evidence = Evidence()
        spots_needed = max(MIN_EXPLAINED_SPOTS, MIN_EXPLAINED_SHARE * len(tallies))
        if self.fit.is_found and count_explained(tallies) >= spots_needed:
            self._correct(view, self.fit)

    def _correct(self, view: CameraView, fit: Fit) -> None:
        information = blurred(fit.information, MAP_COVARIANCE)
        self.evidence = Evidence.gaussian(view.lever_pose(fit.camera_pose), (information + information.T) / 2)
        self.evidence = self.evidence.of(view.lever, ERROR_DURATION)
        kept = math.exp(-abs(self._moment.seconds - self._corrected_at) / ERROR_DURATION)
        aged = self.hypothesis.aged(SENSOR, kept)
        self.hypothesis = aged.updated(SENSOR, aged.fit(self.evidence))
        self._corrected_at = self._moment.seconds
