"""Two filters side by side, for odometry that is as poor as the settings allow for, and for odometry that is good.

Wheels on a hard floor are several times better than that, and only a filter that trusts them can learn how they and the
camera are off. But on one slip it is wrong. So it lends its pose while it predicts the tags better, and no more:
the covariance, and with it the status, are those of the cautious one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.estimation.fusion.belief import Belief
from wayfix.estimation.fusion.hypothesis import POSE
from wayfix.estimation.odometry.odometer import Moment
from wayfix.sensors.markers.cameras import Camera
from wayfix.sensors.markers.filter import CornerFilter
from wayfix.sensors.markers.fit import Sighting

GOOD_ODOMETRY = 0.2  # of the usual noise: about a centimetre and half a degree after a metre
MAX_LOG_ODDS = 10.0  # either way, so that a change of the floor is soon followed
MAX_GAP = 4.0  # the squared Mahalanobis distance from the cautious pose at which the other is still used


class TagTracker:
    def __init__(self, moment: Moment) -> None:
        self.cautious = CornerFilter(moment)
        self._trusting = CornerFilter(moment, GOOD_ODOMETRY)
        self._both = self.cautious, self._trusting
        self._log_odds = 0.0  # that the odometry is good

    def place(self, pose: Floats, covariance: Floats) -> None:
        for each in self._both:
            each.place(pose, covariance)

    def forget(self) -> None:
        for each in self._both:
            each.forget()

    def move_to(self, moment: Moment) -> None:
        for each in self._both:
            each.move_to(moment)

    def correct(self, sightings: Sequence[Sighting], camera: Camera, poses: Sequence[Floats]) -> None:
        for each in self._both:
            each.correct(sightings, camera, poses)
        if np.isfinite(self.cautious.log_likelihood):
            self._log_odds += self._trusting.log_likelihood - self.cautious.log_likelihood
            self._log_odds = min(max(self._log_odds, -MAX_LOG_ODDS), MAX_LOG_ODDS)

    def belief(self) -> Belief:
        hypotheses = list(self.cautious.hypotheses)
        if hypotheses and self._trusting.hypotheses and self._log_odds > 0:
            best = hypotheses[0]
            gap = se2.difference(self._trusting.hypotheses[0].pose, best.pose)
            if gap @ np.linalg.solve(best.pose_covariance, gap) < MAX_GAP:
                state = best.state.copy()
                state[POSE] += gap
                hypotheses[0] = replace(best, state=state)
        return Belief(self.cautious.moment, tuple(hypotheses))
