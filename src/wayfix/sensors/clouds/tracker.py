"""Following the base from sweep to sweep on a local map."""

from typing import NamedTuple

import numpy as np

from wayfix.core import se3
from wayfix.core.arrays import Floats
from wayfix.sensors.clouds.local_map import LocalMap
from wayfix.sensors.clouds.motion import PLANAR, Increment, MotionModel, Prediction
from wayfix.sensors.clouds.registration import register
from wayfix.sensors.clouds.search import overlap, search, upright_points
from wayfix.sensors.clouds.sweep import Sweep, transformed

# The pose is searched for if the prediction is too wide for ICP, or if ICP's result is suspect.
ICP_REACH = 3.0  # voxels by which the prediction's sigma may move the points
COLLAPSED_OVERLAP = 0.85  # of the last sweep's
MAX_SURPRISE = 22.5  # squared Mahalanobis distance from the prediction: one step in 1,000, in six dimensions

MIN_SEARCH_TIME = 0.3  # s. A search is at least as wide as after such a gap, since the prediction has just failed.
BETTER_OVERLAP = 1.03  # times that of ICP's result, which a search's must have. Less may be chance.
MIN_OVERLAP = 0.3  # With less the sweep shows another place, and starts a new local map.

KEY_SPACING = 3.0  # voxels by which the points have moved since the last key sweep, when a sweep becomes the next
KEY_OVERLAP = 0.6  # A sweep with less becomes one too, well before the map is of no use.


class _Match(NamedTuple):
    prediction: Prediction
    step: Floats
    """As a twist."""
    covariance: Floats
    overlap: float


class _View(NamedTuple):
    """A sweep's points, de-skewed and downsampled."""

    points: Floats
    upright: Floats
    voxel: float


class Tracker:
    def __init__(self, motion: MotionModel, sweep: Sweep) -> None:
        self.motion = motion
        self._pose: Floats = np.eye(4)  # of the last sweep, on the map
        self._overlap = 1.0  # of the last sweep with the map
        self._start_map(sweep)

    def step(self, sweep: Sweep, seconds: float, increment: Increment | None) -> tuple[Floats, Floats]:
        """Register a sweep. Return the twist since the last one, and the 6 x 6 covariance that it adds to the drift."""
        prediction = self.motion.predict(seconds, increment)
        points = sweep.downsampled(self.motion.velocity)  # at first that is zero: two sweeps that are skewed alike fit
        view = _View(points, upright_points(points), sweep.voxel)

        match = self._match(view, prediction, self._predicted_pose(prediction))
        if self._is_suspect(view, match):
            searched = self._search(view, prediction)
            if searched.overlap > BETTER_OVERLAP * match.overlap:
                match = searched

        if match.overlap < MIN_OVERLAP:
            drift = self.motion.update(prediction, prediction.step, prediction.prior_covariance)
            self._start_map(sweep)
            return prediction.step, drift

        drift = self.motion.update(match.prediction, match.step, match.covariance)
        self._pose = se3.rigid(self._pose @ se3.exp(match.step))
        self._overlap = match.overlap
        self._update_map(sweep, points)
        return match.step, drift

    def _start_map(self, sweep: Sweep) -> None:
        self._map = LocalMap(sweep.downsampled(self.motion.velocity))
        self._pose = np.eye(4)
        self._overlap = 1.0
        self._skewed_sweep = None if self.motion.is_known else sweep  # the map's first, until there is a velocity

    def _predicted_pose(self, prediction: Prediction) -> Floats:
        return np.asarray(self._pose @ se3.exp(prediction.step))

    def _match(self, view: _View, prediction: Prediction, seed: Floats) -> _Match:
        """Run ICP from a pose on the map, with the prediction as its prior."""
        surface = self._map.surface
        prior = self._predicted_pose(prediction)
        pose, covariance = register(view.points, surface, view.voxel, seed, prior, prediction.prior_covariance)
        step = se3.log(se3.inverse(self._pose) @ pose)
        return _Match(prediction, step, covariance, overlap(view.upright, surface, view.voxel, pose))

    def _is_suspect(self, view: _View, match: _Match) -> bool:
        """Return whether ICP may have ended in the wrong place."""
        covariance = match.prediction.prior_covariance
        without_wheels = self.motion.predict(match.prediction.seconds, None).prior_covariance
        forward, left, turn = np.minimum(covariance.diagonal(), without_wheels.diagonal())[PLANAR]
        lever = np.linalg.norm(view.upright, axis=1).mean()
        spread = np.sqrt(forward + left + lever**2 * turn)
        error = match.step - match.prediction.step
        return bool(
            spread > ICP_REACH * view.voxel
            or error @ np.linalg.solve(covariance, error) > MAX_SURPRISE
            or match.overlap < COLLAPSED_OVERLAP * self._overlap
        )

    def _search(self, view: _View, prediction: Prediction) -> _Match:
        """Search about the step at constant velocity, since the wheels may be what is wrong.

        They still give the step in a direction that the view cannot tell.
        """
        seconds = prediction.seconds
        centre = self._predicted_pose(self.motion.predict(seconds, None))
        search_time = max(seconds, MIN_SEARCH_TIME) if self.motion.is_known else seconds
        region = self.motion.predict(search_time, None).prior_covariance
        seed = search(view.points, view.upright, self._map.surface, view.voxel, centre, region)
        if not prediction.by_velocity[PLANAR].all():
            prediction = prediction._replace(prior_covariance=prediction.prior_covariance + region)
        return self._match(view, prediction, seed)

    def _update_map(self, sweep: Sweep, points: Floats) -> None:
        """Make the sweep a key sweep if the view has changed enough, by the robot's motion or by that of things."""
        if self._skewed_sweep:
            self._map = LocalMap(self._skewed_sweep.downsampled(self.motion.velocity))
            self._skewed_sweep = None
        shift = np.linalg.norm(transformed(self._pose, points) - points, axis=1).mean()
        if shift > KEY_SPACING * sweep.voxel or self._overlap < KEY_OVERLAP:
            self._map.add(sweep.downsampled(self.motion.velocity), self._pose, sweep.voxel)
            self._pose = np.eye(4)
