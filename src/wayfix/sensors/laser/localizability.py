"""The localizability matrix: the Fisher information that a scan gives on the pose.

A beam of range r that meets a wall with normal angle a at incidence b changes its expected range by
g = [cos a / cos b, sin a / cos b, r tan b] for a small change of pose. The static matrix is the sum of g g^T / sigma^2
over the beams, and the dynamic one weighs each term by p(mapped | range). The wall's own uncertainty adds
(wall sigma / cos b)^2 to sigma^2, which bounds the terms at grazing angles.

The code multiplies both g and sigma by cos b, and so works with a beam end's distance from its wall.
"""

import math

import numpy as np

from wayfix.core.arrays import Bytes, Floats, kernel
from wayfix.sensors.laser.distance_field import Walls, surface_near
from wayfix.sensors.laser.ray_casting import MIN_RAY_LENGTH

WALL_SIGMA = 0.6  # cells by which a wall's surface may be off in the grid
SIGMA_PER_METRE = 0.003  # m for each metre of range, for the error of a beam's bearing
MAX_SLIDE = (
    3  # cells along its wall that a beam end may lie from the wall's nearest point, or it is past the wall's end
)
NO_WALL = 1e3  # m: the residual of a beam with no wall, which is so large that its weight is zero

# Along the weakest direction, information up to the sum of these two is discarded.
STAIRCASE_SHARE = 0.01  # of the total: what a straight wall seems to give along itself once it is drawn in cells
ONE_BEAM_INFORMATION = 500.0  # 1/m^2: what a single beam gives, and that may be wrong


def static_matrix(walls: Walls, pose: Floats, origin: Floats, ends: Floats, range_sigma: float) -> Floats:
    """Return the localizability matrix of beams that all hit mapped walls. Its inverse bounds the pose's covariance."""
    jacobians, _, variances = linearise(walls.distance, walls.resolution, pose, origin[None], ends, range_sigma)
    matrix, _, _ = localizability_matrix(jacobians, np.ones(len(ends)), variances)
    return matrix


def weak_direction(matrix: Floats) -> tuple[float, Floats]:
    """Return the least information on position in any direction, with the heading left free, and that direction."""
    coupling = matrix[:2, 2]
    position = matrix[:2, :2] - np.outer(coupling, coupling) / max(matrix[2, 2], 1e-9)  # the Schur complement
    values, vectors = np.linalg.eigh(position)
    return max(float(values[0]), 0.0), vectors[:, 0]


@kernel
def linearise(
    distance: Bytes, resolution: float, pose: Floats, origins: Floats, ends: Floats, range_sigma: float
) -> tuple[Floats, Floats, Floats]:
    """Return for each beam the Jacobian of its residual by the pose, the residual, and the residual's variance.

    The residual is how far the beam ends in front of the nearest wall. `origins` has one row, or one for each beam.
    """
    jacobians = np.empty((len(ends), 3))
    residuals = np.empty(len(ends))
    variances = np.empty(len(ends))
    cos = math.cos(pose[2])
    sin = math.sin(pose[2])
    for beam in range(len(ends)):
        # The laser and the beam's end, relative to the base but along the map's axes.
        origin_x = origins[min(beam, len(origins) - 1), 0]
        origin_y = origins[min(beam, len(origins) - 1), 1]
        laser_x = cos * origin_x - sin * origin_y
        laser_y = sin * origin_x + cos * origin_y
        dx = cos * ends[beam, 0] - sin * ends[beam, 1]
        dy = sin * ends[beam, 0] + cos * ends[beam, 1]

        wall_x, wall_y, nx, ny = surface_near(distance, resolution, pose[0] + dx, pose[1] + dy)
        length = max(math.hypot(dx - laser_x, dy - laser_y), MIN_RAY_LENGTH)
        cos_incidence = -(nx * (dx - laser_x) + ny * (dy - laser_y)) / length
        if cos_incidence < 0:  # Turn the normal towards the laser.
            nx = -nx
            ny = -ny

        jacobians[beam, 0] = nx
        jacobians[beam, 1] = ny
        jacobians[beam, 2] = ny * dx - nx * dy
        residuals[beam] = nx * (pose[0] + dx - wall_x) + ny * (pose[1] + dy - wall_y)
        slide = abs(ny * (pose[0] + dx - wall_x) - nx * (pose[1] + dy - wall_y))
        if (nx == 0 and ny == 0) or slide > MAX_SLIDE * resolution:
            residuals[beam] = NO_WALL
        variances[beam] = (
            (range_sigma * cos_incidence) ** 2 + (WALL_SIGMA * resolution) ** 2 + (SIGMA_PER_METRE * length) ** 2
        )
    return jacobians, residuals, variances


@kernel
def localizability_matrix(jacobians: Floats, mapped: Floats, variances: Floats) -> tuple[Floats, Floats, float]:
    """Sum the beams' information, each weighted by its probability of being `mapped`, and discount the weak direction.

    Return the matrix, its weakest direction of position, and the factor by which that direction was scaled: 0 up to the
    information that may be spurious, and 1 from twice that.
    """
    matrix = np.zeros((3, 3))
    for beam in range(len(jacobians)):
        weight = mapped[beam] / variances[beam]
        for a in range(3):
            for b in range(3):
                matrix[a, b] += weight * jacobians[beam, a] * jacobians[beam, b]

    trace = matrix[0, 0] + matrix[1, 1]
    eigenvalue_gap = math.hypot(matrix[0, 0] - matrix[1, 1], 2 * matrix[0, 1])
    strong_angle = 0.5 * math.atan2(2 * matrix[0, 1], matrix[0, 0] - matrix[1, 1])
    weak = np.array((-math.sin(strong_angle), math.cos(strong_angle), 0.0))
    signal_to_noise = (trace - eigenvalue_gap) / 2 / (STAIRCASE_SHARE * trace + ONE_BEAM_INFORMATION)
    kept_share = min(max(signal_to_noise - 1, 0.0), 1.0)

    for _ in range(2):  # Each pass scales the rows and transposes, so that two scale both rows and columns.
        scaled = np.empty((3, 3))
        for a in range(3):
            removed = (1 - kept_share) * (matrix[a, 0] * weak[0] + matrix[a, 1] * weak[1])
            for b in range(3):
                scaled[b, a] = matrix[a, b] - removed * weak[b]
        matrix = scaled
    return matrix, weak, kept_share
