"""A weighted cloud of poses."""

import math

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Floats, Ints, kernel
from wayfix.core.matrices import wrap
from wayfix.estimation.particles.motion import Motion

BIN = np.array([0.5, 0.5, math.radians(15)])  # the histogram for KLD sampling and for finding modes
KLD_ERROR, KLD_QUANTILE = 0.01, 2.33  # within this divergence of the true belief, 99 times in 100
SLIP_SHARE, SLIP_SCALE = 0.1, 3.0  # wheel errors have heavy tails: some particles move more wildly


class ParticleFilter:
    def __init__(self, poses: Floats, rng: np.random.Generator) -> None:
        self.poses = poses
        self.weights = np.full(len(poses), 1 / len(poses))
        self.modes = np.zeros(len(poses), np.int64)  # which of a Motion's steps each particle follows
        self.biases = np.empty((len(poses), 0))  # whatever else a localizer lets each particle believe
        self.rng = rng

    @classmethod
    def around(cls, pose: Floats, covariance: Floats, count: int, rng: np.random.Generator) -> "ParticleFilter":
        return cls(pose + rng.standard_normal((count, 3)) @ matrix_root(covariance).T, rng)

    def __len__(self) -> int:
        return len(self.poses)

    def propagate(self, motion: Motion) -> None:
        noise = self.rng.standard_normal((len(self), 3), dtype=np.float32)
        chance = self.rng.random((len(self), 2), dtype=np.float32)
        steps, sigmas = motion.step.reshape(-1, 3), motion.sigmas.reshape(-1, 3)
        _move(self.poses, self.modes, steps, sigmas, motion.changes, noise, chance)

    def advance(self, steps: Floats, turn: float) -> None:
        """Move each particle by a step of its own, of which `turn` is the turn that was told."""
        _advance(self.poses, steps, turn)

    def nudge(self, errors: Floats, variance: float) -> None:
        """An ensemble Kalman update of poses and biases by one measurement, which each particle misses by `errors`.

        It wants even weights and one compact cloud. Then it loses no particle, as resampling would.
        """
        spreads = errors - (mean := errors.mean())
        total = spreads @ spreads / len(self) + variance
        shifts = -(mean + spreads / (1 + math.sqrt(variance / total))) / (len(self) * total)
        self.poses[:, 2] = self.poses[0, 2] + se2.wrap(self.poses[:, 2] - self.poses[0, 2])
        for values in (self.poses, self.biases):
            _add_outer(values, shifts, spreads @ values)

    def blur(self, share: float) -> None:
        """Part the copies that resampling made. The mean and covariance of poses and biases together are kept."""
        centre, _ = self.moments()
        offsets = np.hstack([se2.difference(self.poses, centre), self.biases - (means := self.biases.mean(axis=0))])
        covariance = share**2 * offsets.T @ offsets / len(self)
        draws = self.rng.standard_normal(offsets.shape, dtype=np.float32) @ matrix_root(covariance).T
        offsets = math.sqrt(1 - share**2) * offsets + draws
        self.poses, self.biases = centre + offsets[:, :3], means + offsets[:, 3:]

    def reweight(self, log_likelihoods: Floats) -> None:
        weights = self.weights * np.exp(log_likelihoods - log_likelihoods.max()) + 1e-300
        self.weights = weights / weights.sum()

    def bearable(self, log_likelihoods: Floats, wanted: float, survivors: float) -> float:
        """The power of a likelihood, up to `wanted`, that leaves this share of the cloud alive."""
        for _ in range(6):
            after = self.weights * np.exp(wanted * (log_likelihoods - log_likelihoods.max()))
            if after.sum() ** 2 > survivors * len(after) * (after @ after):
                break
            wanted /= 2
        return wanted

    def effective_share(self) -> float:
        return 1 / float(self.weights.dot(self.weights)) / len(self)

    def resample(self, count: int | None = None) -> None:
        """Systematic resampling, to a new count if one is given."""
        chosen = _systematic(self.weights, count or len(self), self.rng.random())
        self.poses, self.modes = self.poses.take(chosen, axis=0), self.modes[chosen]
        if self.biases.size:
            self.biases = self.biases.take(chosen, axis=0)
        self.weights = np.full(len(chosen), 1 / len(chosen))

    def kld_count(self, least: int, most: int) -> int:
        """How many particles the belief needs, by Fox's KLD bound on the bins that it fills."""
        bins = _filled_bins(self.poses, self.weights, BIN, 0.5 / most)
        spread = 2 / (9 * max(bins - 1, 1))
        needed = (bins - 1) / (2 * KLD_ERROR) * (1 - spread + math.sqrt(spread) * KLD_QUANTILE) ** 3
        return min(max(int(needed), least), most)

    def moments(self, near: Floats | None = None) -> tuple[Floats, Floats]:
        """Mean and covariance of the whole cloud, with headings unwrapped about a pose in it."""
        centre = self.poses[self.weights.argmax()] if near is None else near
        mean, covariance, _ = _moments(self.poses, self.weights, centre, np.inf, np.inf)
        return mean, covariance

    def mode(self) -> tuple[Floats, Floats, float]:
        """Mean, covariance and weight of the heaviest cluster: never the middle between two."""
        centre = self.poses[_densest(self.poses, self.weights, BIN)]
        for _ in range(2):
            centre, covariance, weight = _moments(self.poses, self.weights, centre, 1.0, 0.8)
        return centre, covariance, weight

    def within(self, pose: Floats, radii: Floats) -> Bools:
        """Which particles lie in the ellipsoid of these radii about a pose."""
        return _within(self.poses, pose, radii)

    def contract(self, chosen: Bools, source: Floats, target: Floats, kept: Floats, noise: Floats) -> None:
        """Move the chosen particles to target + kept (particle - source) + noise (a standard normal)."""
        draws = self.rng.standard_normal((len(self), 3), dtype=np.float32)
        _contract(self.poses, chosen, source, target, kept, noise, draws)

    def stretch(self, direction: Floats, mean: float, variance: float) -> None:
        """Give the positions this mean and variance along a unit direction."""
        along = self.poses[:, :2] @ direction
        offsets = along - self.weights @ along
        wanted = mean + offsets * math.sqrt(variance / max(self.weights @ offsets**2, 1e-12))
        self.poses[:, :2] += np.outer(wanted - along, direction)


def matrix_root(covariance: Floats) -> Floats:
    """R with R R^T = covariance, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))


@kernel
def _move(
    poses: Floats, modes: Ints, steps: Floats, sigmas: Floats, changes: Floats, noise: Floats, chance: Floats
) -> None:
    for i in range(len(poses)):
        was, mode, left_over = min(modes[i], len(steps) - 1), 0, float(chance[i, 0])
        while mode + 1 < len(steps) and left_over > changes[was, mode]:
            mode, left_over = mode + 1, left_over - changes[was, mode]
        modes[i], scale = mode, SLIP_SCALE if chance[i, 1] < SLIP_SHARE else 1.0
        turn_error = scale * sigmas[mode, 2] * noise[i, 2]
        forward = steps[mode, 0] + scale * sigmas[mode, 0] * noise[i, 0]
        left = steps[mode, 1] + scale * sigmas[mode, 1] * noise[i, 1]
        heading = np.float32(poses[i, 2] + turn_error / 2)
        cos, sin = math.cos(heading), math.sin(heading)
        poses[i, 0] += cos * forward - sin * left
        poses[i, 1] += sin * forward + cos * left
        poses[i, 2] = wrap(poses[i, 2] + steps[mode, 2] + turn_error)


@kernel
def _advance(poses: Floats, steps: Floats, told: float) -> None:
    for i in range(len(poses)):
        heading = np.float32(poses[i, 2] + (steps[i, 2] - told) / 2)
        cos, sin = math.cos(heading), math.sin(heading)
        poses[i, 0] += cos * steps[i, 0] - sin * steps[i, 1]
        poses[i, 1] += sin * steps[i, 0] + cos * steps[i, 1]
        poses[i, 2] = wrap(poses[i, 2] + steps[i, 2])


@kernel
def _add_outer(values: Floats, rows: Floats, columns: Floats) -> None:
    for i in range(len(rows)):
        for j in range(len(columns)):
            values[i, j] += rows[i] * columns[j]


@kernel
def _within(poses: Floats, centre: Floats, radii: Floats) -> Bools:
    inside = np.empty(len(poses), np.bool_)
    for i in range(len(poses)):
        dx, dy, dt = poses[i, 0] - centre[0], poses[i, 1] - centre[1], wrap(poses[i, 2] - centre[2])
        inside[i] = (dx / radii[0]) ** 2 + (dy / radii[1]) ** 2 + (dt / radii[2]) ** 2 < 1
    return inside


@kernel
def _contract(
    poses: Floats, chosen: Bools, source: Floats, target: Floats, kept: Floats, noise: Floats, draws: Floats
) -> None:
    for i in range(len(poses)):
        if chosen[i]:
            offset = poses[i, 0] - source[0], poses[i, 1] - source[1], wrap(poses[i, 2] - source[2])
            for a in range(3):
                poses[i, a] = target[a]
                for b in range(3):
                    poses[i, a] += kept[a, b] * offset[b] + noise[a, b] * draws[i, b]


@kernel
def _systematic(weights: Floats, count: int, offset: float) -> Ints:
    chosen = np.empty(count, np.int64)
    source, reached = 0, weights[0]
    for i in range(count):
        while reached < (i + offset) / count and source < len(weights) - 1:
            source += 1
            reached += weights[source]
        chosen[i] = source
    return chosen


@kernel
def _histogram(poses: Floats, weights: Floats, size: Floats) -> tuple[Floats, Ints]:
    """The weight in each hashed bin, and each particle's bin. A rare collision only merges two bins."""
    totals, bins = np.zeros(8192), np.empty(len(poses), np.int64)
    for i in range(len(poses)):
        x, y = math.floor(poses[i, 0] / size[0]), math.floor(poses[i, 1] / size[1])
        bins[i] = (x * 73856093 + y * 19349663 + math.floor(poses[i, 2] / size[2]) * 83492791) & 8191
        totals[bins[i]] += weights[i]
    return totals, bins


@kernel
def _filled_bins(poses: Floats, weights: Floats, size: Floats, least: float) -> int:
    count = 0
    for total in _histogram(poses, weights, size)[0]:
        count += total >= least
    return count


@kernel
def _densest(poses: Floats, weights: Floats, size: Floats) -> int:
    """The heaviest particle of the heaviest bin."""
    totals, bins = _histogram(poses, weights, size)
    best = 0
    for i in range(len(poses)):
        if totals[bins[i]] + 1e-3 * weights[i] > totals[bins[best]] + 1e-3 * weights[best]:
            best = i
    return best


@kernel
def _moments(
    poses: Floats, weights: Floats, centre: Floats, radius: float, angle: float
) -> tuple[Floats, Floats, float]:
    """Mean, covariance and weight of the particles within a radius and an angle of a centre."""
    total = x = y = t = xx = xy = xt = yy = yt = tt = 0.0
    for i in range(len(poses)):
        dx, dy, dt = poses[i, 0] - centre[0], poses[i, 1] - centre[1], wrap(poses[i, 2] - centre[2])
        w = weights[i] if dx * dx + dy * dy <= radius * radius and abs(dt) <= angle else 0.0
        total, x, y, t = total + w, x + w * dx, y + w * dy, t + w * dt
        xx, xy, xt = xx + w * dx * dx, xy + w * dx * dy, xt + w * dx * dt
        yy, yt, tt = yy + w * dy * dy, yt + w * dy * dt, tt + w * dt * dt
    k = 1 / max(total, 1e-300)
    x, y, t = k * x, k * y, k * t
    xy, xt, yt = k * xy - x * y, k * xt - x * t, k * yt - y * t
    covariance = np.array(((k * xx - x * x, xy, xt), (xy, k * yy - y * y, yt), (xt, yt, k * tt - t * t)))
    return np.array((centre[0] + x, centre[1] + y, wrap(centre[2] + t))), covariance, total
