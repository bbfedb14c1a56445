"""The camera's pose in six degrees of freedom, from a prior and the mapped points that it should see.

A few large patches are looked for widely, and RANSAC finds the pose that most of them agree on. From there many patches
are looked for closely, and Gauss-Newton minimises their reprojection error.
"""

from typing import NamedTuple

import cv2
import numpy as np

from wayfix.core import se2, se3
from wayfix.core.arrays import Bools, Floats
from wayfix.sensors.keyframes.matching import InView, Matches, in_view, match, spread_out
from wayfix.sensors.keyframes.projection import OFF_PLANE, PLANAR, calibration_sigmas, project
from wayfix.sensors.keyframes.view import CameraView
from wayfix.site.keyframes import MapPoints

COARSE_POINTS = 80
COARSE_RADIUS = 12  # patch pixels, which for the largest patches is a tenth of the picture's width
FINE_POINTS = 240
FINE_RADIUS = 3  # patch pixels

TRIALS = 60  # of RANSAC
SAMPLE = 2  # matches a trial. With the prior, two give a pose.
LINEARISATION_ERROR = 0.15  # as a share of how far a trial moves a point in the picture
ITERATIONS = 3  # of Gauss-Newton
OUTLIER_CHI_SQUARE = 14.0  # of a match's three numbers, which a sound one passes once in 300 times
CAUCHY_CHI_SQUARE = 5.0  # at which a match's weight is halved
MIN_INLIERS = 6

# Beyond this many, matches add no certainty: they share the errors of the lens and of the map nearby.
MAX_INDEPENDENT_MATCHES = 20
# By how much a camera on a planar robot may be off its mount's height and tilt, in metres and radians.
OFF_PLANE_SIGMAS = np.array([0.03, 0.03, 0.03])
# m and rad by which a pose may be off that SIFT features have given.
FOUND_COVARIANCE = np.diag([0.2, 0.2, 0.07]) ** 2


class Prior(NamedTuple):
    camera_pose: Floats
    information: Floats
    """6 x 6, of a change of that pose."""

    @classmethod
    def on_floor(cls, view: CameraView, pose: Floats, covariance: Floats) -> "Prior":
        """Return the prior of a camera on a base that stands about level, at a planar pose with this covariance."""
        at_lever = se2.propagate(pose, covariance, view.lever, np.zeros((3, 3)))
        information = np.zeros((6, 6))
        information[np.ix_(PLANAR, PLANAR)] = np.linalg.inv(at_lever)
        information[OFF_PLANE, OFF_PLANE] = OFF_PLANE_SIGMAS**-2
        return cls(view.camera_pose(pose), information)


class Fit(NamedTuple):
    """What a picture says of the camera's pose."""

    camera_pose: Floats
    calibration: Floats
    sought: InView
    """The points that were looked for."""
    inliers: Matches
    information: Floats
    """3 x 3, of x, y and yaw: from the inliers alone, with no prior on those."""

    @property
    def is_found(self) -> bool:
        return len(self.inliers.points) >= MIN_INLIERS


def track(
    view: CameraView, points: MapPoints, prior: Prior, rng: np.random.Generator, *, most: int = FINE_POINTS
) -> Fit:
    """Find the camera's pose near a prior, by up to `most` of these points."""
    solver = _Solver(view, points, prior)
    visible = in_view(view, points, solver.camera_pose, solver.calibration)
    coarse = visible.take(spread_out(view, visible.pixels, visible.unlikeness - np.log(visible.sizes), COARSE_POINTS))
    matches = match(view, points, coarse, COARSE_RADIUS)
    if len(matches.points) > SAMPLE:
        solver.refine(solver.consensus(matches, rng))
        visible = in_view(view, points, solver.camera_pose, solver.calibration)

    fine = visible.take(spread_out(view, visible.pixels, visible.unlikeness, most))
    inliers = solver.refine(match(view, points, fine, FINE_RADIUS))
    return Fit(solver.camera_pose, solver.calibration, fine, inliers, solver.planar_information(inliers))


class _Linearised(NamedTuple):
    """Matches at the present state, in units of their own noise."""

    errors: Floats
    jacobians: Floats
    """(n, 3, 9), by the pose and the calibration."""

    @property
    def chi_squares(self) -> Floats:
        return np.asarray(np.sum(self.errors**2, axis=1))


class _Solver:
    """Holds the camera's pose and its calibration errors, and moves them to fit matches."""

    def __init__(self, view: CameraView, points: MapPoints, prior: Prior) -> None:
        self.camera_pose = prior.camera_pose
        self.calibration = view.calibration
        self._points = points
        self._prior_pose = prior.camera_pose
        self._prior_calibration = view.calibration
        self._prior_information = np.zeros((9, 9))
        self._prior_information[:6, :6] = prior.information
        self._prior_information[6:, 6:] = np.diag(calibration_sigmas(view.inverse_depth_sigma) ** -2)

    def consensus(self, matches: Matches, rng: np.random.Generator) -> Matches:
        """Move to the state that most matches agree on, and return those."""
        errors, jacobians = self._linearised(matches, self._whitening(matches))
        samples = rng.integers(len(errors), size=(TRIALS, SAMPLE))
        hessians = self._prior_information + (jacobians.mT @ jacobians)[samples].sum(axis=1)
        gradients = (jacobians.mT @ errors[..., None])[samples].sum(axis=1)
        steps = np.linalg.solve(hessians, gradients)[..., 0]

        moves = np.einsum("nij,tj->tni", jacobians, steps)
        tolerances = OUTLIER_CHI_SQUARE + LINEARISATION_ERROR**2 * np.sum(moves**2, axis=2)
        misfits = np.minimum(np.sum((errors - moves) ** 2, axis=2) / tolerances, 1.0)
        prior_costs = np.einsum("ti,ij,tj->t", steps, self._prior_information, steps) / OUTLIER_CHI_SQUARE
        best = int(np.argmin(misfits.sum(axis=1) + prior_costs))
        self._move(steps[best])
        return matches.take(misfits[best] < 1)

    def refine(self, matches: Matches) -> Matches:
        """Minimise the matches' errors under a Cauchy kernel, and return the inliers."""
        whitening = self._whitening(matches)
        for _ in range(ITERATIONS):
            hessian, gradient = _normal_equations(self._linearised(matches, whitening))
            gradient -= self._prior_information @ self._offset_from_prior()
            self._move(np.linalg.solve(hessian + self._prior_information, gradient))
        is_inlier: Bools = self._linearised(matches, whitening).chi_squares < OUTLIER_CHI_SQUARE
        return matches.take(is_inlier)

    def planar_information(self, inliers: Matches) -> Floats:
        """Return what the inliers say of x, y and yaw, with the rest of the state marginalised out."""
        hessian, _ = _normal_equations(self._linearised(inliers, self._whitening(inliers)))
        hessian *= MAX_INDEPENDENT_MATCHES / max(len(inliers.points), MAX_INDEPENDENT_MATCHES)
        rest = np.r_[OFF_PLANE, 6:9]
        coupling = hessian[np.ix_(PLANAR, rest)]
        of_rest = (hessian + self._prior_information)[np.ix_(rest, rest)]
        return np.asarray(hessian[np.ix_(PLANAR, PLANAR)] - coupling @ np.linalg.solve(of_rest, coupling.T))

    def _whitening(self, matches: Matches) -> Floats:
        """Return the matrices that give the matches unit noise. That includes the error of their points' positions."""
        by_point = project(self.camera_pose, self.calibration, self._points.positions[matches.points]).by_point
        of_points = by_point @ self._points.covariances[matches.points] @ by_point.mT
        return np.linalg.inv(np.linalg.cholesky(matches.covariances + of_points))

    def _linearised(self, matches: Matches, whitening: Floats) -> _Linearised:
        projection = project(self.camera_pose, self.calibration, self._points.positions[matches.points])
        errors = (whitening @ (matches.measurements - projection.expected)[..., None])[..., 0]
        return _Linearised(errors, whitening @ np.concatenate([projection.by_pose, projection.by_calibration], axis=2))

    def _offset_from_prior(self) -> Floats:
        shift = self.camera_pose[:3, 3] - self._prior_pose[:3, 3]
        turn = cv2.Rodrigues(self.camera_pose[:3, :3] @ self._prior_pose[:3, :3].T)[0].ravel()
        return np.concatenate([shift, turn, self.calibration - self._prior_calibration])

    def _move(self, step: Floats) -> None:
        self.camera_pose = se3.nudged(self.camera_pose, step[:6].copy())
        self.calibration = self.calibration + step[6:]


def _normal_equations(linearised: _Linearised) -> tuple[Floats, Floats]:
    """Return the Hessian and the gradient of the matches' robust cost."""
    weights = 1 / (1 + linearised.chi_squares / CAUCHY_CHI_SQUARE)
    weighted = (linearised.jacobians * weights[:, None, None]).reshape(-1, 9)
    return weighted.T @ linearised.jacobians.reshape(-1, 9), weighted.T @ linearised.errors.ravel()
