"""Point-to-line ICP of a scan against the local map, with a Gaussian prior on the pose.

The state is x, y, yaw and the skew: the turn during the sweep that de-skewing has missed.

Surfels that are not yet known to be static may be moving along with the robot, as people in a corridor do. Their common
shift is a further unknown, which is marginalised out. They then still constrain the heading, but not the distance.
"""

import math

import numpy as np

from wayfix.core.arrays import Floats, Ints, borrowing_kernel, exact_kernel, kernel
from wayfix.core.matrices import determinant, inverse, marginalise, multiply_add, product, solve_definite, square, wrap
from wayfix.sensors.laser.local_map import MAY_MOVE, MAY_SLIDE, MOBILITY, PERSON_SHARE, PERSON_THRESHOLD, STATIC
from wayfix.sensors.laser.surfel_index import nearest_surfel
from wayfix.sensors.laser.surfels import NX, NY, PERSON, SWEEP_PHASE, X, Y

SKEW = 3  # its place in the state
RESIDUAL = 4  # The residual is kept as a last column of the Jacobian, so one product J^T W J holds the gradient too.

# What an iteration notes of each point, as the columns of `pairs`. The points are scored from the last one's notes.
PAIR_DX, PAIR_DY = 0, 1  # the point, relative to the base but along the odom frame's axes
PAIR_SURFEL = 2  # the row of its nearest surfel, or -1 if it has none. The other columns are then undefined.
PAIR_RESIDUAL = 3
PAIR_SENSOR_VARIANCE = 4
PAIR_INLIER_ODDS = 5
PAIR_MAY_BE_PERSON = 6
PAIR_COLUMNS = 7

# The rows of the points' scores.
P_STANDING = 0  # the probability that the point lies on something that stands still
LOG_LIKELIHOOD = 1  # its log-likelihood ratio against clutter
LOG_LIKELIHOOD_STATIC = 2  # the same if its surfel is STATIC, and else 0

INDEPENDENT_POINT_SHARE = 0.25  # Neighbouring points share the errors of their surfels, so about one in four counts.
NORMAL_SIGMA = 0.07  # rad, of a surfel's normal
BEARING_SIGMA = 0.002  # rad, of a beam
WALKING_SIGMA = 0.3  # m that a person may have moved since the last scan: about a stride
SWAYING_SIGMAS = 2  # range sigmas by which a person who stands still sways
PERSON_WEIGHT = 0.5  # of the log-likelihood of a point that may be on a person
INLIER_WIDTH = 5  # range sigmas: the width of a surface's band of inliers. Clutter is spread evenly over 1 m.
UNKNOWN_SKEW = 1e3  # rad: a prior so wide that marginalising with it leaves the skew free

MIN_ITERATIONS = 3  # since the first ones judge the points by the wide prior, and may hardly move
MAX_ITERATIONS = 12
CONVERGED_STEP = 0.002  # m, a tenth of a usual laser's range noise
TYPICAL_RANGE = 4  # m, at which a turn is compared with a shift

# Each iteration judges the points by a covariance that has moved towards the posterior, so ever more strictly.
ANNEALING_KEPT = 0.4
ANNEALING_GAIN = 1 - ANNEALING_KEPT


@kernel
def align(
    surfels: Floats,
    index: Ints,
    scan: Floats,
    seed: Floats,
    prior: Floats,
    covariance: Floats,
    skew_sigma: float,
    shift_sigma: Floats,
    range_sigma: float,
) -> tuple[Floats, Floats, float, Floats]:
    """Align a scan's surfels with the local map's by Gauss-Newton, starting from the pose `seed`.

    `prior` and `covariance` are the pose's prior. `shift_sigma` is the common shift of whatever moves along with the
    robot, at one standard deviation, as a vector in the odom frame.

    Return the state, the pose's posterior covariance, the prior's term in the log marginal likelihood, and the points'
    scores with the rows above.
    """
    state = np.array((seed[0], seed[1], seed[2], 0.0))
    prior_information = inverse(covariance)
    gate_covariance = covariance.copy()
    pairs = np.empty((len(scan), PAIR_COLUMNS))
    gate_skew_variance = skew_sigma**2

    for iteration in range(MAX_ITERATIONS):
        _pair_points(surfels, index, scan, state, pairs)
        systems = _normal_equations(
            surfels, scan, state, gate_covariance, gate_skew_variance, shift_sigma, range_sigma, pairs
        )
        system = _without_common_shift(systems, shift_sigma)
        _discount_weak_direction(system)
        information, descent = _with_prior(system, state, prior, prior_information, skew_sigma)
        step = solve_definite(information, descent)
        marginalise(information, 0.0, 0.0, UNKNOWN_SKEW)
        posterior = inverse(information)

        gate_skew_variance = ANNEALING_KEPT * gate_skew_variance
        for a in range(4):
            state[a] += step[a]
        for a in range(3):
            for b in range(3):
                gate_covariance[a, b] = ANNEALING_KEPT * gate_covariance[a, b] + ANNEALING_GAIN * posterior[a, b]

        step_size = abs(step[0]) + abs(step[1]) + TYPICAL_RANGE * (abs(step[2]) + abs(step[SKEW]))
        if step_size < CONVERGED_STEP and iteration + 1 >= MIN_ITERATIONS:
            break

    scores = _scores(surfels, pairs, range_sigma)
    mahalanobis_squared = square(prior_information, state[0] - prior[0], state[1] - prior[1], state[2] - prior[2])
    state[2] = wrap(state[2])
    log_volume_ratio = math.log(determinant(product(covariance, information)))  # of the prior to the posterior
    return state, posterior, -0.5 * (mahalanobis_squared + log_volume_ratio), scores


@borrowing_kernel
def _pair_points(surfels: Floats, index: Ints, scan: Floats, state: Floats, pairs: Floats) -> None:
    """Move each point into the odom frame, and note in `pairs` where it is and which surfel is nearest.

    The search is a loop of its own, since its mispredicted branches would hold up the arithmetic that follows.
    """
    cos = math.cos(state[2])
    sin = math.sin(state[2])
    for k in range(len(scan)):
        phase = scan[k, SWEEP_PHASE]
        if phase != 0:
            cos = math.cos(state[2] + phase * state[SKEW])
            sin = math.sin(state[2] + phase * state[SKEW])
        dx = cos * scan[k, X] - sin * scan[k, Y]
        dy = sin * scan[k, X] + cos * scan[k, Y]
        nx = cos * scan[k, NX] - sin * scan[k, NY]
        ny = sin * scan[k, NX] + cos * scan[k, NY]
        pairs[k, PAIR_DX] = dx
        pairs[k, PAIR_DY] = dy
        pairs[k, PAIR_SURFEL] = nearest_surfel(surfels, index, state[0] + dx, state[1] + dy, nx, ny, 0.0)


@kernel
def _normal_equations(
    surfels: Floats,
    scan: Floats,
    state: Floats,
    gate_covariance: Floats,
    gate_skew_variance: float,
    shift_sigma: Floats,
    range_sigma: float,
    pairs: Floats,
) -> Floats:
    """Return J^T W J for each class of mobility, and fill in the rest of `pairs`."""
    systems = np.zeros((3, 5, 5))
    jacobian = np.empty(5)
    for k in range(len(scan)):
        i = int(pairs[k, PAIR_SURFEL])
        if i < 0:
            continue
        phase = scan[k, SWEEP_PHASE]
        dy = pairs[k, PAIR_DY]
        dx = pairs[k, PAIR_DX]
        x = state[0] + dx
        y = state[1] + dy

        # The residual is the point's distance from the surfel's line.
        nx = surfels[i, NX]
        ny = surfels[i, NY]
        mobility = int(surfels[i, MOBILITY])
        jacobian[0] = nx
        jacobian[1] = ny
        jacobian[2] = ny * dx - nx * dy
        jacobian[SKEW] = phase * jacobian[2]
        jacobian[RESIDUAL] = nx * (x - surfels[i, X]) + ny * (y - surfels[i, Y])

        # Its variance is the sensor's, plus that of how the surface may have moved.
        along = nx * (y - surfels[i, Y]) - ny * (x - surfels[i, X])
        sensor_variance = range_sigma**2 + (NORMAL_SIGMA * along) ** 2 + BEARING_SIGMA**2 * (dx * dx + dy * dy)
        whole_shift = shift_sigma[0] ** 2 + shift_sigma[1] ** 2
        shift_across = (nx * shift_sigma[0] + ny * shift_sigma[1]) ** 2
        variance = sensor_variance + (whole_shift, shift_across, 0.0)[mobility]
        may_be_person = max(surfels[i, PERSON_SHARE], scan[k, PERSON]) > PERSON_THRESHOLD
        if may_be_person:
            variance += (WALKING_SIGMA if mobility == MAY_MOVE else SWAYING_SIGMAS * range_sigma) ** 2

        # The odds that it is an inlier allow for the state's own uncertainty too.
        pose_variance = square(gate_covariance, jacobian[0], jacobian[1], jacobian[2])
        gate_variance = variance + pose_variance + jacobian[SKEW] ** 2 * gate_skew_variance
        odds = math.exp(-0.5 * jacobian[RESIDUAL] ** 2 / gate_variance) / math.sqrt(math.tau * gate_variance)

        pairs[k, PAIR_RESIDUAL] = jacobian[RESIDUAL]
        pairs[k, PAIR_SENSOR_VARIANCE] = sensor_variance
        pairs[k, PAIR_INLIER_ODDS] = odds
        pairs[k, PAIR_MAY_BE_PERSON] = may_be_person

        for a in range(5):
            for b in range(5):
                systems[mobility, a, b] += (
                    INDEPENDENT_POINT_SHARE * odds / (1 + odds) / variance * jacobian[a] * jacobian[b]
                )
    return systems


@kernel
def _scores(surfels: Floats, pairs: Floats, range_sigma: float) -> Floats:
    """Return the points' scores, with the rows above. Those of a point with no surfel are 0."""
    scores = np.zeros((3, len(pairs)))
    for k in range(len(pairs)):
        i = int(pairs[k, PAIR_SURFEL])
        if i < 0:
            continue
        mobility = surfels[i, MOBILITY]
        odds = pairs[k, PAIR_INLIER_ODDS]
        log_likelihood = _log_likelihood(pairs[k, PAIR_RESIDUAL], pairs[k, PAIR_SENSOR_VARIANCE], range_sigma)
        if pairs[k, PAIR_MAY_BE_PERSON]:
            log_likelihood *= PERSON_WEIGHT
        scores[P_STANDING, k] = (mobility != MAY_MOVE) * odds / (1 + odds)
        scores[LOG_LIKELIHOOD, k] = log_likelihood
        scores[LOG_LIKELIHOOD_STATIC, k] = log_likelihood if mobility == STATIC else 0.0
    return scores


@exact_kernel
def _log_likelihood(residual: float, sensor_variance: float, range_sigma: float) -> float:
    """Return a point's log-likelihood ratio against clutter. The variance doubles, as its surfel is noisy too."""
    gaussian = math.exp(-0.25 * (residual * residual) / sensor_variance)
    density_per_sigma = gaussian * (1 / INLIER_WIDTH)
    return INDEPENDENT_POINT_SHARE * math.log(multiply_add(density_per_sigma, 1 / range_sigma, 1.0))


@kernel
def _without_common_shift(systems: Floats, shift_sigma: Floats) -> Floats:
    """Marginalise the common shift out of the classes that may have it, in place, and return the sum of all three."""
    marginalise(systems[MAY_MOVE], -shift_sigma[1], shift_sigma[0], 0.0)  # These may also have moved sideways.
    total: Floats = systems[STATIC]
    for mobility in range(MAY_SLIDE + 1):
        marginalise(systems[mobility], shift_sigma[0], shift_sigma[1], 0.0)
        _add_to(total, systems[mobility])
    return total


@kernel
def _add_to(total: Floats, part: Floats) -> None:
    for a in range(len(total)):
        for b in range(len(total)):
            total[a, b] += part[a, b]


@kernel
def _discount_weak_direction(system: Floats) -> None:
    """Remove, in place, the information along the weakest direction of position if noise alone could explain it.

    Noisy normals make a bare corridor seem to constrain the position along itself. Up to what they would give, nothing
    is kept, and from twice that, everything.
    """
    trace = system[0, 0] + system[1, 1]
    eigenvalue_gap = math.hypot(system[0, 0] - system[1, 1], 2 * system[0, 1])
    strong_angle = 0.5 * math.atan2(2 * system[0, 1], system[0, 0] - system[1, 1])
    weak_x = -math.sin(strong_angle)
    weak_y = math.cos(strong_angle)
    signal_to_noise = (trace - eigenvalue_gap) / 2 / (NORMAL_SIGMA**2 * trace + 1e-9)
    removed_share = 1 - min(max(signal_to_noise - 1, 0.0), 1.0)
    for row in range(len(system)):
        removed = removed_share * (system[row, 0] * weak_x + system[row, 1] * weak_y)
        system[row, 0], system[row, 1] = system[row, 0] - removed * weak_x, system[row, 1] - removed * weak_y
    for column in range(len(system)):
        removed = removed_share * (system[0, column] * weak_x + system[1, column] * weak_y)
        system[0, column], system[1, column] = (
            system[0, column] - removed * weak_x,
            system[1, column] - removed * weak_y,
        )


@kernel
def _with_prior(
    system: Floats, state: Floats, prior: Floats, prior_information: Floats, skew_sigma: float
) -> tuple[Floats, Floats]:
    """Return the information matrix and the negative gradient of the whole cost: the scan's terms and the priors'."""
    information = np.empty((4, 4))
    descent = np.empty(4)
    for a in range(4):
        descent[a] = -system[RESIDUAL, a]
        for b in range(4):
            information[a, b] = system[a, b]
            if a < SKEW and b < SKEW:
                information[a, b] += prior_information[a, b]
                descent[a] += prior_information[a, b] * (prior[b] - state[b])
    information[SKEW, SKEW] += 1 / skew_sigma**2
    descent[SKEW] -= state[SKEW] / skew_sigma**2
    return information, descent
