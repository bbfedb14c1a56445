"""Scan matching against the site's map, with each beam weighted by the probability that it hit a mapped wall."""

import math
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bytes, Floats, kernel
from wayfix.core.matrices import inverse
from wayfix.sensors.laser.distance_field import Walls
from wayfix.sensors.laser.localizability import linearise, localizability_matrix

MIN_COVARIANCE = np.diag([1e-6, 1e-6, 1e-7])  # added to the prior's, so that a collapsed cloud's can be inverted

# Beams share the map's errors, so a whole scan is worth only a few independent ones.
INDEPENDENT_BEAMS = 4.0
FULL_SCAN_BEAMS = 60.0  # mapped beams. A scan with fewer is worth less, in proportion.

# A beam that does not end on a wall may end anywhere before it, over a stretch within these limits.
MIN_CLUTTER_LENGTH = 0.2  # m
MAX_CLUTTER_LENGTH = 2.0  # m. Without a limit, a long beam would pass for mapped however badly it fits.
CLUTTER_PRIOR = 0.03  # that a beam hit neither a mapped wall nor a person

MIN_MATCH_ITERATIONS = 2  # since the first one judges the beams by the wide prior
MAX_MATCH_ITERATIONS = 8
CONVERGED_STEP = 0.002  # m, a tenth of a usual laser's range noise
TYPICAL_RANGE = 4.0  # m, at which a turn is compared with a shift

# Each iteration judges the beams by a covariance that has moved towards the posterior, so ever more strictly.
GATE_KEPT = 0.3
GATE_GAIN = 0.7


class MapMatch(NamedTuple):
    pose: Floats
    """The best pose, given both the scan and the prior."""
    matrix: Floats
    """The dynamic localizability matrix there."""
    weight: float
    """The share of that matrix that counts as information, since beams are not independent."""
    mapped: Floats
    """p(mapped | range) for each beam."""


def match_scan(
    walls: Walls,
    prior: Floats,
    covariance: Floats,
    origin: Floats,
    ends: Floats,
    person: Floats,
    range_sigma: float,
    independent_beams: float = INDEPENDENT_BEAMS,
) -> MapMatch:
    """Find the most probable pose near a Gaussian prior, by weighting the beams and taking a Gauss-Newton step in turn.

    `origin` is the laser's position, or one for each beam. `person` is each beam's prior of having hit a person.
    """
    covariance = covariance + MIN_COVARIANCE
    origins = origin.reshape(-1, 2)
    pose, matrix, weight, mapped = _match(
        walls.distance, walls.resolution, prior, covariance, origins, ends, person, range_sigma, independent_beams
    )
    pose[2] = se2.wrap(pose.item(2))
    return MapMatch(pose, matrix, weight, mapped)


@kernel
def _match(
    distance: Bytes,
    resolution: float,
    prior: Floats,
    covariance: Floats,
    origins: Floats,
    ends: Floats,
    person: Floats,
    range_sigma: float,
    independent_beams: float,
) -> tuple[Floats, Floats, float, Floats]:
    pose = prior.copy()
    prior_information = inverse(covariance)
    gate_covariance = covariance.copy()
    information = np.empty((3, 3))
    descent = np.empty(3)  # the cost's negative gradient

    for iteration in range(MAX_MATCH_ITERATIONS):
        jacobians, residuals, variances = linearise(distance, resolution, pose, origins, ends, range_sigma)
        mapped = _mapped_probability(jacobians, residuals, variances, gate_covariance, origins, ends, person)
        matrix, weak, kept_share = localizability_matrix(jacobians, mapped, variances)
        weight = independent_beams / max(mapped.sum(), FULL_SCAN_BEAMS)

        # The scan's gradient is discounted along the weak direction as its matrix was. Then the prior is added to both.
        for a in range(3):
            descent[a] = 0.0
            for beam in range(len(ends)):
                descent[a] -= weight * mapped[beam] / variances[beam] * jacobians[beam, a] * residuals[beam]
        removed = (1 - kept_share) * (descent[0] * weak[0] + descent[1] * weak[1] + descent[2] * weak[2])
        for a in range(3):
            descent[a] -= removed * weak[a]
            for b in range(3):
                descent[a] += prior_information[a, b] * (prior[b] - pose[b])
                information[a, b] = prior_information[a, b] + weight * matrix[a, b]

        posterior = inverse(information)
        step_size = 0.0
        for a in range(3):
            step = posterior[a, 0] * descent[0] + posterior[a, 1] * descent[1] + posterior[a, 2] * descent[2]
            pose[a] += step
            step_size += abs(step) * (TYPICAL_RANGE if a == 2 else 1.0)
            for b in range(3):
                gate_covariance[a, b] = GATE_KEPT * gate_covariance[a, b] + GATE_GAIN * posterior[a, b]
        if step_size < CONVERGED_STEP and iteration + 1 >= MIN_MATCH_ITERATIONS:
            break
    return pose, matrix, weight, mapped


@kernel
def _mapped_probability(
    jacobians: Floats,
    residuals: Floats,
    variances: Floats,
    pose_covariance: Floats,
    origins: Floats,
    ends: Floats,
    person: Floats,
) -> Floats:
    """Return p(mapped | range) for each beam by Bayes' rule: the wall's Gaussian, against anything before the wall."""
    mapped = np.empty(len(jacobians))
    for beam in range(len(jacobians)):
        variance = variances[beam]
        for a in range(3):
            for b in range(3):
                variance += jacobians[beam, a] * pose_covariance[a, b] * jacobians[beam, b]
        density = math.exp(-0.5 * residuals[beam] ** 2 / variance) / math.sqrt(math.tau * variance)
        on_wall = (1 - person[beam]) * density

        origin = min(beam, len(origins) - 1)
        measured_range = math.hypot(ends[beam, 0] - origins[origin, 0], ends[beam, 1] - origins[origin, 1])
        wall_range = measured_range + abs(residuals[beam])
        off_wall = (person[beam] + CLUTTER_PRIOR) / min(max(wall_range, MIN_CLUTTER_LENGTH), MAX_CLUTTER_LENGTH)
        mapped[beam] = on_wall / (on_wall + off_wall)
    return mapped
