"""The step that visual odometry expects of the next frame, and how widely it has to search about it."""

import math
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Odometry, VisualMotion
from wayfix.estimation.motion import Velocity
from wayfix.estimation.odometry.track import OdometryTrack

SEARCH_SIGMAS = 2.5  # of the predicted step. If that finds too little, the whole window is searched.
PLANAR = [0, 1, 5]  # x, y and yaw among six degrees of freedom


class Prediction(NamedTuple):
    step: Floats
    """Of the base, in the plane."""
    spread: float
    """The angle in radians by which it may miss a feature."""


class WheelSteps:
    """The wheels' step from each frame to the next."""

    def __init__(self) -> None:
        self._track = OdometryTrack()
        self._at_frame: Floats | None = None  # their pose at the last frame, if they were heard then

    def add(self, odometry: Odometry) -> None:
        self._track.add(odometry)

    def step_to(self, stamp: int) -> Floats | None:
        """Go on to a new frame. Return the step from the last one, or None if the wheels were silent at either."""
        before = self._at_frame
        self._at_frame = self._track.at(stamp) if self._track and not self._track.has_stopped(stamp) else None
        if before is None or self._at_frame is None:
            return None
        return se2.between(before, self._at_frame)


class MotionPrior:
    """The motion model of `estimation/motion.py`, from the last step that was found."""

    def __init__(self) -> None:
        self._velocity: Velocity | None = None
        self._stamp = 0  # of that velocity
        self._depth = math.inf  # the median of that step's inliers, in metres

    def predict(self, since: int, until: int) -> Prediction | None:
        """Return the step between two stamps, or None if no velocity has been measured yet."""
        if self._velocity is None or since < self._stamp:
            return None
        velocity = self._velocity if since == self._stamp else self._velocity.after((since - self._stamp) / SECOND)
        step, covariance = velocity.step((until - since) / SECOND)
        forward, left, turn = covariance.diagonal().tolist()
        return Prediction(step, SEARCH_SIGMAS * math.sqrt(turn + max(forward, left) / self._depth**2))

    def update(self, found: VisualMotion, depth: float) -> None:
        """Take a step that was found, and the median depth of its inliers."""
        if found.stamp > found.since:
            seconds = (found.stamp - found.since) / SECOND
            self._velocity = Velocity.measured(found.motion[PLANAR], found.covariance[np.ix_(PLANAR, PLANAR)], seconds)
            self._stamp = found.stamp
            self._depth = depth
