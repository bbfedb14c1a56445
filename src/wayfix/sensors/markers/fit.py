"""The base's pose from the corners of mapped tags, by least squares on their reprojection."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.evidence import Evidence
from wayfix.sensors.markers.cameras import Camera, TagView
from wayfix.sensors.markers.projection import FOCAL, YAW, first_guess, project
from wayfix.site.markers import Marker

FACING_SIGMA = 0.015  # rad by which a tag faces another way than its table says
SIZE_SIGMA = 0.005  # of its size, by which a printer is off
MIN_START_ANGLE = 0.2  # rad. From a frontal view, where the fit is flat in that angle, it would not get away.
MAX_HEADING_SIGMA = 0.4  # rad. A small tag that seems square on may be turned by about this much.
MAX_ITERATIONS = 12
CONVERGED = 0.01  # of the cost
STEP = 1e-6  # of the numerical derivatives
MAX_COST_OF_A_TAG = 30.0  # for its eight numbers, of which a good fit's squares sum to about five
MIN_WEIGHT = 0.01  # of a solution that is kept
SAME_HEADING = 0.05  # rad


class Sighting(NamedTuple):
    view: TagView
    marker: Marker


class Solution(NamedTuple):
    pose: Floats
    covariance: Floats
    cost: float
    """The sum of the squared errors, each in its own standard deviations."""


class Fit(NamedTuple):
    """The poses that some sightings allow. A small tag allows two, which are mirrored about the line of sight."""

    solutions: list[Solution]
    """The best first. There is none if the corners fit no pose."""
    centre: Floats
    """Of the tags, on the map."""

    def evidence(self, lasts: float) -> Evidence:
        """Return it as said of the point on the base where the tags are, about which an error of heading swings it."""
        if not self.solutions:
            return Evidence()
        lever = se2.pose(*se2.between(self.solutions[0].pose, se2.pose(*self.centre))[:2])
        options = []
        for pose, covariance, _ in self.solutions:
            at_tags = se2.propagate(pose, covariance, lever, np.zeros((3, 3)))
            options.append(Evidence.gaussian(se2.compose(pose, lever), np.linalg.inv(at_tags)))
        weights = [math.exp((self.solutions[0].cost - each.cost) / 2) for each in self.solutions]
        return Evidence.either(options, weights).of(lever, lasts)


def fit_pose(
    sightings: Sequence[Sighting], camera: Camera, errors: Floats, sigmas: Floats, *, is_relative: bool = False
) -> Fit:
    """Fit the base's pose. `errors` are the camera's as far as they are known, and `sigmas` say how far that is.

    A pose that `is_relative` takes the tags' places, the lens and the mount's heading as they are. Their errors are the
    same at each visit, and so do not keep the robot from coming back to one spot.
    """
    problem = _Problem(sightings, camera, errors, sigmas, is_relative)
    solutions = sorted(map(problem.solve, _starts(nearest_of(sightings), camera)), key=lambda each: each.cost)
    best, other = solutions
    is_distinct = abs(se2.wrap(best.pose[2] - other.pose[2])) > SAME_HEADING
    if not (is_distinct and other.cost - best.cost < -2 * math.log(MIN_WEIGHT)):
        solutions = [best]
    if not best.cost < MAX_COST_OF_A_TAG * len(sightings):
        solutions = []
    return Fit(solutions, problem.tags[:, :2].mean(axis=0))


def nearest_of(sightings: Sequence[Sighting]) -> Sighting:
    return max(sightings, key=lambda each: np.ptp(each.view.corners, axis=0).max() / each.marker.size)


def rows_of(sightings: Sequence[Sighting]) -> Floats:
    """Return the tags as `project` takes them."""
    return np.array([[marker.x, marker.y, marker.z, marker.yaw, marker.size] for _, marker in sightings])


def tag_sigmas(marker: Marker) -> Floats:
    """Return how far off each number of a tag's row may be."""
    return np.array([marker.sigma, marker.sigma, marker.sigma, FACING_SIGMA, SIZE_SIGMA * marker.size])


def _starts(sighting: Sighting, camera: Camera) -> list[Floats]:
    """Return the base's pose if the tag is turned to the left of the line of sight, and if to the right."""
    marker = sighting.marker
    centre, angle = first_guess(sighting.view, marker.size, camera)
    to_camera = math.atan2(camera.mount.y - centre[1], camera.mount.x - centre[0])
    on_map = se2.pose(marker.x, marker.y, marker.yaw)
    turns = max(angle, MIN_START_ANGLE), -max(angle, MIN_START_ANGLE)
    return [se2.compose(on_map, se2.inverse(se2.pose(centre[0], centre[1], to_camera + turn))) for turn in turns]


class _Problem:
    """The unknowns are the base's pose as seen from the tags' centre, and then the camera's and the tags' errors.

    Those are in units of their standard deviations, and each has a prior of zero.
    """

    def __init__(
        self, sightings: Sequence[Sighting], camera: Camera, errors: Floats, sigmas: Floats, is_relative: bool
    ) -> None:
        self.tags = rows_of(sightings)
        self._camera = camera
        self._errors = errors
        self._corners = np.array([each.view.corners for each in sightings])
        self._noises = np.array([each.view.noise for each in sightings])[:, None, None]
        self._camera_sigmas = sigmas.copy()
        self._tag_sigmas = np.array([tag_sigmas(each.marker) for each in sightings])
        if is_relative:
            self._camera_sigmas[[YAW, FOCAL]] = 0.0
            self._tag_sigmas[:] = 0.0
        self._centre = se2.pose(*self.tags[:, :2].mean(axis=0))
        self._count = 3 + len(sigmas) + self.tags.size
        self._prior = np.diag([0, 0, MAX_HEADING_SIGMA**-2, *[1] * (self._count - 3)])

    def solve(self, start: Floats) -> Solution:
        """Run Gauss-Newton. The heading's weak prior only damps the steps, and bounds the covariance."""
        unknowns = np.zeros(self._count)
        unknowns[:3] = se2.between(start, self._centre)
        nudges = np.vstack([np.zeros(self._count), STEP * np.eye(self._count)])
        last_cost = math.inf
        for _ in range(MAX_ITERATIONS):
            misses = self._misses(unknowns + nudges)
            slopes = (misses[1:] - misses[0]) / STEP
            information = slopes @ slopes.T + self._prior + 1e-9 * np.eye(self._count)
            cost = float(misses[0] @ misses[0] + unknowns[3:] @ unknowns[3:])
            if abs(last_cost - cost) < CONVERGED:
                break
            last_cost = cost
            gradient = slopes @ misses[0]
            gradient[3:] += unknowns[3:]
            unknowns -= np.linalg.solve(information, gradient)

        poses = self._poses(unknowns + nudges[:4])
        to_pose = (poses[1:] - poses[0]).T / STEP
        covariance = to_pose @ np.linalg.inv(information)[:3, :3] @ to_pose.T
        return Solution(se2.pose(poses[0, 0], poses[0, 1], se2.wrap(poses[0, 2])), covariance, cost)

    def _poses(self, unknowns: Floats) -> Floats:
        heading = -unknowns[:, 2]
        place = complex(*self._centre[:2]) - (unknowns[:, 0] + 1j * unknowns[:, 1]) * np.exp(1j * heading)
        return np.column_stack([place.real, place.imag, heading])

    def _misses(self, unknowns: Floats) -> Floats:
        """Return the corners' errors in standard deviations, for each row of unknowns."""
        first_of_tags = 3 + len(self._errors)
        errors = self._errors + unknowns[:, 3:first_of_tags] * self._camera_sigmas
        tags = self.tags + unknowns[:, first_of_tags:].reshape(len(unknowns), -1, 5) * self._tag_sigmas
        expected = project(self._poses(unknowns)[:, None], tags, errors[:, None], self._camera)
        return np.asarray((expected - self._corners) / self._noises).reshape(len(unknowns), -1)
