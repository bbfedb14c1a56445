"""The localizability matrix, and the scan match that it weighs.

A beam of range r that meets a wall with normal angle a at incidence b changes its expected range by
g = [cos a / cos b, sin a / cos b, r tan b] for a small change of pose. The static matrix sums
g g^T / sigma^2 over the beams; the dynamic one weighs each by p(mapped | range). The wall's own
uncertainty adds (wall sigma / cos b)^2 to sigma^2, which bounds the terms at grazing angles.
"""

import math
from dataclasses import dataclass

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bytes, Floats, kernel
from wayfix.core.matrices import inverse
from wayfix.sensors.laser.distance_field import Walls, surface_near

STAIRCASE = 0.01  # the share of information that a rasterised straight wall seems to give along itself
ONE_BEAM = 500.0  # 1/m^2: less than this along a direction rests on a single beam, which may be wrong
LEAST_COVARIANCE = np.diag([1e-6, 1e-6, 1e-7])
MISMATCH = 0.03  # prior that a beam is neither wall nor person


@dataclass(frozen=True, eq=False)
class Match:
    pose: Floats
    """The best pose, given both the scan and the prior."""
    matrix: Floats
    """The dynamic localizability matrix there."""
    weight: float
    """The share of that matrix that was believed, as beams are not independent."""
    mapped: Floats
    """p(mapped | range) for each beam."""


def static_matrix(walls: Walls, pose: Floats, origin: Floats, ends: Floats, range_sigma: float) -> Floats:
    """What beams that all hit mapped walls say of the pose. Its inverse bounds the covariance."""
    rows, _, variances = _linearise(walls.distance, walls.resolution, pose, origin[None], ends, range_sigma)
    return _information(rows, np.ones(len(ends)), variances)[0]


def weak_direction(matrix: Floats) -> tuple[float, Floats]:
    """The least information on position, with the heading left free, and its unit direction."""
    position = matrix[:2, :2] - np.outer(matrix[:2, 2], matrix[:2, 2]) / max(matrix[2, 2], 1e-9)
    values, vectors = np.linalg.eigh(position)
    return max(float(values[0]), 0.0), vectors[:, 0]


def match_scan(
    walls: Walls,
    prior: Floats,
    covariance: Floats,
    origin: Floats,
    ends: Floats,
    person: Floats,
    range_sigma: float,
    independent_beams: float = 4.0,
) -> Match:
    """Alternate between judging the beams and a Gauss-Newton step. `person` is each beam's prior of a person.

    `origin` is the laser's place, or one for each beam.
    """
    covariance, origin = covariance + LEAST_COVARIANCE, origin.reshape(-1, 2)
    pose, matrix, weight, mapped = _match(
        walls.distance, walls.resolution, prior, covariance, origin, ends, person, range_sigma, independent_beams
    )
    pose[2] = se2.wrap(pose[2])
    return Match(pose, matrix, weight, mapped)


@kernel
def _match(
    distance: Bytes,
    resolution: float,
    prior: Floats,
    covariance: Floats,
    origin: Floats,
    ends: Floats,
    person: Floats,
    range_sigma: float,
    independent_beams: float,
) -> tuple[Floats, Floats, float, Floats]:
    pose, stiffness, doubt = prior.copy(), inverse(covariance), covariance.copy()
    total, pull = np.empty((3, 3)), np.empty(3)
    for iteration in range(8):
        rows, residuals, variances = _linearise(distance, resolution, pose, origin, ends, range_sigma)
        mapped = _mapped_probability(rows, residuals, variances, doubt, origin, ends, person)
        matrix, weak, kept = _information(rows, mapped, variances)
        weight = independent_beams / max(mapped.sum(), 60.0)
        for a in range(3):
            pull[a] = 0.0
            for beam in range(len(ends)):
                pull[a] -= weight * mapped[beam] / variances[beam] * rows[beam, a] * residuals[beam]
        along = (1 - kept) * (pull[0] * weak[0] + pull[1] * weak[1] + pull[2] * weak[2])
        for a in range(3):
            pull[a] -= along * weak[a]
            for b in range(3):
                pull[a] += stiffness[a, b] * (prior[b] - pose[b])
                total[a, b] = stiffness[a, b] + weight * matrix[a, b]
        posterior, moved = inverse(total), 0.0
        for a in range(3):
            step = posterior[a, 0] * pull[0] + posterior[a, 1] * pull[1] + posterior[a, 2] * pull[2]
            pose[a] += step
            moved += abs(step) * (4.0 if a == 2 else 1.0)
            for b in range(3):  # the beams are judged more strictly as the pose settles
                doubt[a, b] = 0.3 * doubt[a, b] + 0.7 * posterior[a, b]
        if moved < 0.002 and iteration > 0:
            break
    return pose, matrix, weight, mapped


@kernel
def _linearise(
    distance: Bytes, resolution: float, pose: Floats, origin: Floats, ends: Floats, range_sigma: float
) -> tuple[Floats, Floats, Floats]:
    """For each beam g cos b, how far short of its wall it ends, and the variance of that distance."""
    rows, residuals, variances = np.empty((len(ends), 3)), np.empty(len(ends)), np.empty(len(ends))
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    for beam in range(len(ends)):
        ahead, left = origin[min(beam, len(origin) - 1), 0], origin[min(beam, len(origin) - 1), 1]
        laser_x, laser_y = cos * ahead - sin * left, sin * ahead + cos * left
        dx, dy = cos * ends[beam, 0] - sin * ends[beam, 1], sin * ends[beam, 0] + cos * ends[beam, 1]
        wall_x, wall_y, nx, ny = surface_near(distance, resolution, pose[0] + dx, pose[1] + dy)
        length = max(math.hypot(dx - laser_x, dy - laser_y), 1e-6)
        cos_incidence = -(nx * (dx - laser_x) + ny * (dy - laser_y)) / length
        if cos_incidence < 0:
            nx, ny = -nx, -ny
        rows[beam, 0], rows[beam, 1], rows[beam, 2] = nx, ny, ny * dx - nx * dy
        residuals[beam] = nx * (pose[0] + dx - wall_x) + ny * (pose[1] + dy - wall_y)
        slid = abs(ny * (pose[0] + dx - wall_x) - nx * (pose[1] + dy - wall_y))
        if (nx == 0 and ny == 0) or slid > 3 * resolution:  # no wall, or only the end of one
            residuals[beam] = 1e3
        variances[beam] = (range_sigma * cos_incidence) ** 2 + (0.6 * resolution) ** 2 + (0.003 * length) ** 2
    return rows, residuals, variances


@kernel
def _mapped_probability(
    rows: Floats, residuals: Floats, variances: Floats, doubt: Floats, origin: Floats, ends: Floats, person: Floats
) -> Floats:
    """Bayes' rule: the wall's Gaussian, against a person anywhere between the laser and the wall."""
    mapped = np.empty(len(rows))
    for beam in range(len(rows)):
        variance = variances[beam]
        for a in range(3):
            for b in range(3):
                variance += rows[beam, a] * doubt[a, b] * rows[beam, b]
        density = math.exp(-0.5 * residuals[beam] ** 2 / variance) / math.sqrt(math.tau * variance)
        wall = (1 - person[beam]) * density
        own = min(beam, len(origin) - 1)
        expected = math.hypot(ends[beam, 0] - origin[own, 0], ends[beam, 1] - origin[own, 1]) + abs(residuals[beam])
        other = (person[beam] + MISMATCH) / min(max(expected, 0.2), 2.0)
        mapped[beam] = wall / (wall + other)
    return mapped


@kernel
def _information(rows: Floats, mapped: Floats, variances: Floats) -> tuple[Floats, Floats, float]:
    """The matrix, its weak direction in position, and the share of information kept along that."""
    matrix = np.zeros((3, 3))
    for beam in range(len(rows)):
        weight = mapped[beam] / variances[beam]
        for a in range(3):
            for b in range(3):
                matrix[a, b] += weight * rows[beam, a] * rows[beam, b]
    trace, gap = matrix[0, 0] + matrix[1, 1], math.hypot(matrix[0, 0] - matrix[1, 1], 2 * matrix[0, 1])
    angle = 0.5 * math.atan2(2 * matrix[0, 1], matrix[0, 0] - matrix[1, 1])
    weak = np.array((-math.sin(angle), math.cos(angle), 0.0))
    kept = min(max((trace - gap) / 2 / (STAIRCASE * trace + ONE_BEAM) - 1, 0.0), 1.0)
    # Scale every row's part along the weak direction by `kept`.
    for _ in range(2):
        shrunk = np.empty((3, 3))
        for a in range(3):
            along = (1 - kept) * (matrix[a, 0] * weak[0] + matrix[a, 1] * weak[1])
            for b in range(3):
                shrunk[b, a] = matrix[a, b] - along * weak[b]
        matrix = shrunk
    return matrix, weak, kept
