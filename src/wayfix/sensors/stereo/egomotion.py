"""The rigid motion behind stereo matches: RANSAC, and Gauss-Newton on the reprojection error.

A match is (x, y, w) before and now: image coordinates over the focal length, and w = disparity / focal
length = baseline / depth, so that points at infinity need no care. A motion is a 3 x 4 matrix that takes
points from the previous camera to the current one, with its translation in baselines.
"""

import math

import numpy as np

from wayfix.core.arrays import Bools, Floats, Ints, kernel

DISPARITY_VARIANCE = 0.7  # as a share of the variance of a feature's place in the image
FEWEST = 10  # inliers. Three fix a motion, and a few more may agree with a wrong one by chance.
MIN_SIGMA = 0.03  # pixels: no match is taken to be better
CHI_SQUARE_MEDIAN = 2.37  # with three degrees of freedom
TUKEY_SIGMAS = 5  # at which a match's weight has fallen to 0: about the usual 4.7
STEPS = 4  # of Gauss-Newton, which is enough for the motion between two frames
MIN_DEPTH_RATIO = 1e-3  # of a point's depth now to that before, which keeps one that has passed the camera finite


def fit(inliers: Floats, motion: Floats, focal_length: float) -> tuple[Floats, Floats, float]:
    """Refine a motion at the noise that these inliers really have, which shuts out slow movers.

    Return the motion as a 4 x 4 matrix, its information matrix, and that noise in pixels.
    """
    sigma = max(math.sqrt(median(squared_errors(inliers, motion)) / CHI_SQUARE_MEDIAN), MIN_SIGMA / focal_length)
    result = np.eye(4)
    result[:3], information = polish(inliers, motion[:3], TUKEY_SIGMAS * sigma)
    return result, (information + 1e-9 * np.eye(6)) / sigma**2, sigma * focal_length


def median(values: Floats) -> float:
    """Return the upper median, at a fifth of numpy.median's overhead."""
    return float(np.sort(values)[len(values) // 2])


@kernel
def ransac(matches: Floats, votes: Floats, prior: Floats, samples: Ints, limit: float) -> tuple[Floats, Bools]:
    """Return the motion with the most votes from matches within `limit`, and those inliers.

    The candidates are the prior, and the motion of each triple of matches in `samples`.
    """
    best = prior.copy()
    least = _cost(matches, votes, prior, limit)
    motion = prior.copy()
    triple = np.empty((3, 6))
    hessian = np.empty((6, 6))
    for sample in samples:
        for row in range(3):
            for column in range(6):
                triple[row, column] = matches[sample[row], column]
            for column in range(4):
                motion[row, column] = prior[row, column]
        for _ in range(STEPS):
            _gauss_newton(triple, motion, np.inf, hessian)
        cost = _cost(matches, votes, motion, limit)
        if cost < least:
            best, motion = motion, best
            least = cost
    for _ in range(STEPS):
        _gauss_newton(matches, best, limit, hessian)
    return best, squared_errors(matches, best) < limit**2


@kernel
def polish(matches: Floats, motion: Floats, limit: float) -> tuple[Floats, Floats]:
    """Return the best motion near this one, and its information on (translation, rotation) for unit noise."""
    motion = motion.copy()
    hessian = np.empty((6, 6))
    for _ in range(STEPS):
        _gauss_newton(matches, motion, limit, hessian)
    return motion, hessian


@kernel
def squared_errors(matches: Floats, motion: Floats) -> Floats:
    """Return each match's squared Mahalanobis error, for unit noise."""
    errors = np.empty(len(matches))
    for i in range(len(matches)):
        errors[i] = _residual(matches, i, motion)[0]
    return errors


@kernel
def _cost(matches: Floats, votes: Floats, motion: Floats, limit: float) -> float:
    """Return the sum of the squared errors, each cut off at the limit and weighted by its vote."""
    total = 0.0
    for i in range(len(matches)):
        error = _residual(matches, i, motion)[0]
        total += votes[i] * (error if error < limit**2 else limit**2)
    return total


@kernel
def _residual(
    matches: Floats, i: int, m: Floats
) -> tuple[float, tuple[float, float, float], tuple[float, float, float], tuple[float, float, float]]:
    """Return a match's squared Mahalanobis error, its residual r, its prediction, and a direction g.

    An error in the previous disparity moves the prediction along g. That is how a far point's poor depth
    counts against it in translation, and not in rotation.
    """
    x = matches[i, 0]
    y = matches[i, 1]
    w = matches[i, 2]
    inverse_z = 1 / max(m[2, 0] * x + m[2, 1] * y + m[2, 2] + m[2, 3] * w, MIN_DEPTH_RATIO)
    px = (m[0, 0] * x + m[0, 1] * y + m[0, 2] + m[0, 3] * w) * inverse_z
    py = (m[1, 0] * x + m[1, 1] * y + m[1, 2] + m[1, 3] * w) * inverse_z
    pw = w * inverse_z
    stretch = 1 / math.sqrt(DISPARITY_VARIANCE)
    r = matches[i, 3] - px, matches[i, 4] - py, (matches[i, 5] - pw) * stretch
    k = inverse_z / stretch
    g = (m[0, 3] - px * m[2, 3]) * k, (m[1, 3] - py * m[2, 3]) * k, (1 - pw * m[2, 3]) * inverse_z
    norm = 1 / math.sqrt(1 + g[0] ** 2 + g[1] ** 2 + g[2] ** 2)
    g = g[0] * norm, g[1] * norm, g[2] * norm
    # |r|^2 - (g . r)^2 as a sum of squares, or rounding would make inliers of a wild motion's matches.
    across = (g[1] * r[2] - g[2] * r[1]) ** 2 + (g[2] * r[0] - g[0] * r[2]) ** 2 + (g[0] * r[1] - g[1] * r[0]) ** 2
    return (r[0] ** 2 + r[1] ** 2 + r[2] ** 2) * norm**2 + across, r, (px, py, pw), g


@kernel
def _gauss_newton(matches: Floats, motion: Floats, limit: float, hessian: Floats) -> None:
    """Improve the motion in place by one step with Tukey's weights, and fill in the Hessian."""
    step = np.zeros(6)
    stretch = 1 / math.sqrt(DISPARITY_VARIANCE)
    hessian[:] = 0.0
    for i in range(len(matches)):
        error, r, (x, y, w), g = _residual(matches, i, motion)
        if not error < limit**2:
            continue
        weight = (1 - error / limit**2) ** 2
        s = w * stretch
        # The rows of the Jacobian.
        by_x = w, 0.0, -x * w, -x * y, 1 + x * x, -y
        by_y = 0.0, w, -y * w, -1 - y * y, x * y, x
        by_w = 0.0, 0.0, -w * s, -y * s, x * s, 0.0
        along = g[0] * r[0] + g[1] * r[1] + g[2] * r[2]
        for a in range(6):
            by_g = g[0] * by_x[a] + g[1] * by_y[a] + g[2] * by_w[a]
            step[a] += weight * (by_x[a] * r[0] + by_y[a] * r[1] + by_w[a] * r[2] - by_g * along)
            c = weight * (by_x[a] - by_g * g[0]), weight * (by_y[a] - by_g * g[1]), weight * (by_w[a] - by_g * g[2])
            for b in range(6):
                hessian[a, b] += c[0] * by_x[b] + c[1] * by_y[b] + c[2] * by_w[b]
    _solve(hessian.copy(), step)
    _nudge(motion, step)


@kernel
def _solve(matrix: Floats, vector: Floats) -> None:
    """Replace the vector by the solution, by Gaussian elimination. The matrix is positive semi-definite."""
    for a in range(6):
        matrix[a, a] += 1e-10
        for b in range(a + 1, 6):
            factor = matrix[b, a] / matrix[a, a]
            vector[b] -= factor * vector[a]
            for c in range(a, 6):
                matrix[b, c] -= factor * matrix[a, c]
    for a in range(5, -1, -1):
        for c in range(a + 1, 6):
            vector[a] -= matrix[a, c] * vector[c]
        vector[a] /= matrix[a, a]


@kernel
def _nudge(motion: Floats, step: Floats) -> None:
    """Apply a small translation and rotation after the motion. The rotation is Cayley's, which is exact."""
    x = step[3] / 2
    y = step[4] / 2
    z = step[5] / 2
    k = 2 / (1 + x * x + y * y + z * z)
    for column in range(4):
        a = motion[0, column]
        b = motion[1, column]
        c = motion[2, column]
        p = y * c - z * b
        q = z * a - x * c
        r = x * b - y * a
        motion[0, column] = a + k * (p + y * r - z * q)
        motion[1, column] = b + k * (q + z * p - x * r)
        motion[2, column] = c + k * (r + x * q - y * p)
    for row in range(3):
        motion[row, 3] += step[row]
