"""The one particle filter: a weighted cloud of poses, and the kernels that move and measure it."""

import math

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Floats, Ints, kernel
from wayfix.core.matrices import wrap
from wayfix.estimation.particles.motion import Motion

# The histogram for KLD sampling and for finding the heaviest cluster.
BIN = np.array([0.5, 0.5, math.radians(15)])  # m, m and rad: a cloud that is tracking fills only a few
HASH_SIZE = 8192  # a power of two, well above the number of bins that a cloud usually fills
TIE_BREAK = 1e-3  # of a particle's own weight, which is added to its bin's to choose among those in one bin

KLD_ERROR = 0.01  # the Kullback-Leibler divergence that is allowed between the cloud and the true belief
KLD_QUANTILE = 2.33  # of the standard normal, so that this bound holds 99 times in 100

# Wheel errors have heavy tails, so some particles move with more noise.
SLIP_SHARE = 0.1  # of the particles, at each step
SLIP_SCALE = 3.0  # times the step's standard deviations

# A cluster is the particles about its centre. It holds a cloud that is tracking, but not the next room's.
CLUSTER_RADIUS = 1.0  # m
CLUSTER_ANGLE = 0.8  # rad, which parts headings that are a quarter turn apart
MEAN_SHIFTS = 2  # The first finds the cluster's centre, and the second measures the cluster about it.

MAX_HALVINGS = 6  # of a likelihood's power. At 1/64 a reading hardly counts any more.
MIN_WEIGHT = 1e-300  # so that a sum of weights can always be divided by
MIN_VARIANCE = 1e-12  # m^2, likewise for a cloud that has collapsed to a point


class ParticleFilter:
    def __init__(self, poses: Floats, rng: np.random.Generator) -> None:
        self.poses = poses
        self.weights = np.full(len(poses), 1 / len(poses))
        self.modes = np.zeros(len(poses), np.int64)
        """Which of a Motion's steps each particle follows."""
        self.biases = np.empty((len(poses), 0))
        """The rest of each particle's state. A localizer may add any columns."""
        self.rng = rng

    @classmethod
    def around(cls, pose: Floats, covariance: Floats, count: int, rng: np.random.Generator) -> "ParticleFilter":
        """Return a cloud that is drawn from a Gaussian."""
        return cls(pose + rng.standard_normal((count, 3)) @ matrix_root(covariance).T, rng)

    def __len__(self) -> int:
        return len(self.poses)

    def propagate(self, motion: Motion) -> None:
        """Move each particle by a step that is drawn from the motion model."""
        normal_draws = self.rng.standard_normal((len(self), 3), dtype=np.float32)
        uniform_draws = self.rng.random((len(self), 2), dtype=np.float32)
        steps = motion.step.reshape(-1, 3)
        sigmas = motion.sigmas.reshape(-1, 3)
        _move(self.poses, self.modes, steps, sigmas, motion.changes, normal_draws, uniform_draws)

    def advance(self, steps: Floats, turn: float) -> None:
        """Move each particle by a step of its own. `turn` is the turn that odometry measured."""
        _advance(self.poses, steps, turn)

    def nudge(self, errors: Floats, variance: float) -> None:
        """Correct poses and biases by one measurement, which each particle misses by `errors`.

        This is the ensemble square-root Kalman update. It needs even weights and one compact cloud. Unlike resampling,
        it loses no particle.
        """
        mean_error = errors.mean()
        deviations = errors - mean_error
        innovation_variance = deviations @ deviations / len(self) + variance
        corrections = mean_error + deviations / (1 + math.sqrt(variance / innovation_variance))
        shifts = -corrections / (len(self) * innovation_variance)

        first_heading = self.poses[0, 2]
        self.poses[:, 2] = first_heading + se2.wrap(self.poses[:, 2] - first_heading)  # so that they can be averaged
        for values in (self.poses, self.biases):
            _add_outer(values, shifts, deviations @ values)

    def blur(self, share: float) -> None:
        """Part the copies that resampling made, by noise that has this share of the cloud's standard deviation.

        The cloud is shrunk by as much, so poses and biases keep their joint mean and covariance.
        """
        mean_pose, _ = self.moments()
        mean_biases = self.biases.mean(axis=0)
        offsets = np.hstack([se2.difference(self.poses, mean_pose), self.biases - mean_biases])
        covariance = share**2 * offsets.T @ offsets / len(self)
        draws = self.rng.standard_normal(offsets.shape, dtype=np.float32) @ matrix_root(covariance).T
        offsets = math.sqrt(1 - share**2) * offsets + draws
        self.poses = mean_pose + offsets[:, :3]
        self.biases = mean_biases + offsets[:, 3:]

    def reweight(self, log_likelihoods: Floats) -> None:
        """Multiply each weight by its particle's likelihood, and normalize."""
        weights = self.weights * np.exp(log_likelihoods - log_likelihoods.max()) + MIN_WEIGHT
        self.weights = weights / weights.sum()

    def bearable(self, log_likelihoods: Floats, wanted: float, survivors: float) -> float:
        """Return the power to temper a likelihood by: `wanted`, halved until the effective share is `survivors`."""
        power = wanted
        for _ in range(MAX_HALVINGS):
            weights = self.weights * np.exp(power * (log_likelihoods - log_likelihoods.max()))
            if weights.sum() ** 2 > survivors * len(weights) * (weights @ weights):
                break
            power /= 2
        return power

    def effective_share(self) -> float:
        """Return the effective sample size, as a share of the number of particles."""
        return 1 / float(self.weights.dot(self.weights)) / len(self)

    def resample(self, count: int | None = None) -> None:
        """Draw an evenly weighted cloud by systematic resampling, with a new count if one is given."""
        chosen = _systematic(self.weights, count or len(self), self.rng.random())
        self.poses = self.poses.take(chosen, axis=0)
        self.modes = self.modes[chosen]
        if self.biases.size:
            self.biases = self.biases.take(chosen, axis=0)
        self.weights = np.full(len(chosen), 1 / len(chosen))

    def kld_count(self, least: int, most: int) -> int:
        """Return how many particles the belief needs, by Fox's KLD bound on the bins that it fills."""
        half_a_particle = 0.5 / most  # A bin that weighs less is unlikely to be drawn from.
        degrees_of_freedom = _filled_bins(self.poses, self.weights, BIN, half_a_particle) - 1
        variance = 2 / (9 * max(degrees_of_freedom, 1))  # of Wilson and Hilferty's approximation to chi-square
        cube_root = 1 - variance + math.sqrt(variance) * KLD_QUANTILE
        needed = degrees_of_freedom / (2 * KLD_ERROR) * cube_root**3
        return min(max(int(needed), least), most)

    def moments(self, near: Floats | None = None) -> tuple[Floats, Floats]:
        """Return the whole cloud's mean and covariance. Headings are unwrapped about `near`, or the heaviest pose."""
        centre = self.poses[self.weights.argmax()] if near is None else near
        mean, covariance, _ = _moments(self.poses, self.weights, centre, np.inf, np.inf)
        return mean, covariance

    def mode(self) -> tuple[Floats, Floats, float]:
        """Return the mean, covariance and weight of the heaviest cluster. The cloud's mean may lie between two."""
        centre = self.poses[_densest(self.poses, self.weights, BIN)]
        for _ in range(MEAN_SHIFTS):
            centre, covariance, weight = _moments(self.poses, self.weights, centre, CLUSTER_RADIUS, CLUSTER_ANGLE)
        return centre, covariance, weight

    def within(self, pose: Floats, radii: Floats) -> Bools:
        """Return which particles lie in the ellipsoid of these radii about a pose."""
        return _within(self.poses, pose, radii)

    def contract(self, chosen: Bools, source: Floats, target: Floats, kept: Floats, noise: Floats) -> None:
        """Move each chosen particle to `target + kept @ (particle - source) + noise @ draw`, with a normal draw."""
        draws = self.rng.standard_normal((len(self), 3), dtype=np.float32)
        _contract(self.poses, chosen, source, target, kept, noise, draws)

    def stretch(self, direction: Floats, mean: float, variance: float) -> None:
        """Give the positions this mean and variance along a unit direction."""
        along = self.poses[:, :2] @ direction
        offsets = along - self.weights @ along
        present_variance = max(self.weights @ offsets**2, MIN_VARIANCE)
        wanted = mean + offsets * math.sqrt(variance / present_variance)
        self.poses[:, :2] += np.outer(wanted - along, direction)


def matrix_root(covariance: Floats) -> Floats:
    """Return a matrix R for which R @ R.T is the covariance, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))


@kernel
def _move(
    poses: Floats, modes: Ints, steps: Floats, sigmas: Floats, changes: Floats, noise: Floats, chance: Floats
) -> None:
    """Draw each particle's next mode, and move it by that mode's step with noise.

    For each particle, `noise` has three normal draws, and `chance` two uniform ones: for the mode, and for a slip.
    """
    for i in range(len(poses)):
        last_mode = min(modes[i], len(steps) - 1)
        mode = 0
        left_over = float(chance[i, 0])
        while mode + 1 < len(steps) and left_over > changes[last_mode, mode]:
            left_over -= changes[last_mode, mode]
            mode += 1
        modes[i] = mode

        scale = SLIP_SCALE if chance[i, 1] < SLIP_SHARE else 1.0
        turn_error = scale * sigmas[mode, 2] * noise[i, 2]
        forward = steps[mode, 0] + scale * sigmas[mode, 0] * noise[i, 0]
        left = steps[mode, 1] + scale * sigmas[mode, 1] * noise[i, 1]
        heading = np.float32(poses[i, 2] + turn_error / 2)
        cos = math.cos(heading)
        sin = math.sin(heading)
        poses[i, 0] += cos * forward - sin * left
        poses[i, 1] += sin * forward + cos * left
        poses[i, 2] = wrap(poses[i, 2] + steps[mode, 2] + turn_error)


@kernel
def _advance(poses: Floats, steps: Floats, told: float) -> None:
    """Move each pose by its step. Half of what its turn differs by from odometry's, `told`, bends the step."""
    for i in range(len(poses)):
        heading = np.float32(poses[i, 2] + (steps[i, 2] - told) / 2)
        cos = math.cos(heading)
        sin = math.sin(heading)
        poses[i, 0] += cos * steps[i, 0] - sin * steps[i, 1]
        poses[i, 1] += sin * steps[i, 0] + cos * steps[i, 1]
        poses[i, 2] = wrap(poses[i, 2] + steps[i, 2])


@kernel
def _add_outer(values: Floats, rows: Floats, columns: Floats) -> None:
    """Add the outer product of two vectors to a matrix, in place."""
    for i in range(len(rows)):
        for j in range(len(columns)):
            values[i, j] += rows[i] * columns[j]


@kernel
def _within(poses: Floats, centre: Floats, radii: Floats) -> Bools:
    inside = np.empty(len(poses), np.bool_)
    for i in range(len(poses)):
        dx = poses[i, 0] - centre[0]
        dy = poses[i, 1] - centre[1]
        turn = wrap(poses[i, 2] - centre[2])
        inside[i] = (dx / radii[0]) ** 2 + (dy / radii[1]) ** 2 + (turn / radii[2]) ** 2 < 1
    return inside


@kernel
def _contract(
    poses: Floats, chosen: Bools, source: Floats, target: Floats, kept: Floats, noise: Floats, draws: Floats
) -> None:
    for i in range(len(poses)):
        if chosen[i]:
            offset = (poses[i, 0] - source[0], poses[i, 1] - source[1], wrap(poses[i, 2] - source[2]))
            for row in range(3):
                poses[i, row] = target[row]
                for column in range(3):
                    poses[i, row] += kept[row, column] * offset[column] + noise[row, column] * draws[i, column]


@kernel
def _systematic(weights: Floats, count: int, offset: float) -> Ints:
    """Return the particles that `count` evenly spaced points hit on the weights' running sum. `offset` is 0 to 1."""
    chosen = np.empty(count, np.int64)
    source = 0
    running_sum = weights[0]
    for i in range(count):
        while running_sum < (i + offset) / count and source < len(weights) - 1:
            source += 1
            running_sum += weights[source]
        chosen[i] = source
    return chosen


@kernel
def _histogram(poses: Floats, weights: Floats, size: Floats) -> tuple[Floats, Ints]:
    """Return the weight in each bin, and each particle's bin.

    The bins are hashed by three large multipliers. A rare collision only merges two of them.
    """
    totals = np.zeros(HASH_SIZE)
    bins = np.empty(len(poses), np.int64)
    for i in range(len(poses)):
        x = math.floor(poses[i, 0] / size[0])
        y = math.floor(poses[i, 1] / size[1])
        heading = math.floor(poses[i, 2] / size[2])
        bins[i] = (x * 73856093 + y * 19349663 + heading * 83492791) & (HASH_SIZE - 1)
        totals[bins[i]] += weights[i]
    return totals, bins


@kernel
def _filled_bins(poses: Floats, weights: Floats, size: Floats, least: float) -> int:
    """Return how many bins have at least some weight."""
    count = 0
    for total in _histogram(poses, weights, size)[0]:
        count += total >= least
    return count


@kernel
def _densest(poses: Floats, weights: Floats, size: Floats) -> int:
    """Return the index of the heaviest particle in the heaviest bin."""
    totals, bins = _histogram(poses, weights, size)
    best = 0
    for i in range(len(poses)):
        if totals[bins[i]] + TIE_BREAK * weights[i] > totals[bins[best]] + TIE_BREAK * weights[best]:
            best = i
    return best


@kernel
def _moments(
    poses: Floats, weights: Floats, centre: Floats, radius: float, angle: float
) -> tuple[Floats, Floats, float]:
    """Return the mean, covariance and weight of the particles within a radius and an angle of a centre."""
    # Weighted sums of the offsets from the centre, and of their products. `t` is the heading, theta.
    total = x = y = t = xx = xy = xt = yy = yt = tt = 0.0
    for i in range(len(poses)):
        dx = poses[i, 0] - centre[0]
        dy = poses[i, 1] - centre[1]
        dt = wrap(poses[i, 2] - centre[2])
        weight = weights[i] if dx * dx + dy * dy <= radius * radius and abs(dt) <= angle else 0.0
        total += weight
        x += weight * dx
        y += weight * dy
        t += weight * dt
        xx += weight * dx * dx
        xy += weight * dx * dy
        xt += weight * dx * dt
        yy += weight * dy * dy
        yt += weight * dy * dt
        tt += weight * dt * dt

    scale = 1 / max(total, MIN_WEIGHT)
    mean_x = scale * x
    mean_y = scale * y
    mean_t = scale * t
    cov_xy = scale * xy - mean_x * mean_y
    cov_xt = scale * xt - mean_x * mean_t
    cov_yt = scale * yt - mean_y * mean_t
    covariance = np.array(
        (
            (scale * xx - mean_x * mean_x, cov_xy, cov_xt),
            (cov_xy, scale * yy - mean_y * mean_y, cov_yt),
            (cov_xt, cov_yt, scale * tt - mean_t * mean_t),
        )
    )
    mean = np.array((centre[0] + mean_x, centre[1] + mean_y, wrap(centre[2] + mean_t)))
    return mean, covariance, total
