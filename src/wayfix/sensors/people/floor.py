"""The floor in a depth camera's view."""

import math

import numpy as np

from wayfix.core.arrays import Floats

TOLERANCE = 0.03  # m, and a little more with distance
TRIALS = 120


def find_floor(points: Floats, guess: Floats, trusted: bool, rng: np.random.Generator) -> Floats | None:
    """The plane (a, b, c, d) for which a x + b y + c z + d is the height above the floor; None if none is seen.

    A `trusted` guess, from the mount, is only refined. Otherwise it just says roughly where up is.
    """
    sample = points[:: len(points) // 1500 + 1]
    near = sample[np.abs(sample @ guess[:3] + guess[3]) < 0.12 + 0.05 * sample[:, 2]] if trusted else sample
    if len(near) < 30:
        return None
    # Half of the trials are among the lowest points, as little of the floor may show.
    near, trials = near[np.argsort(near @ guess[:3])], TRIALS if trusted else 4 * TRIALS
    a, b, c = near[rng.integers(np.resize([len(near), len(near) // 6], trials), size=(3, trials))]
    normals = np.cross(b - a, c - a)
    normals *= (np.sign(normals @ guess[:3]) / np.maximum(np.linalg.norm(normals, axis=1), 1e-9))[:, None]
    planes = np.column_stack([normals, -np.sum(normals * a, axis=1)])
    planes = planes[(normals @ guess[:3] > math.cos(0.1 if trusted else 1.0)) & (planes[:, 3] > 0)]
    if trusted:
        planes = planes[np.abs(planes[:, 3] - guess[3]) < 0.15]
    if not len(planes):
        return None
    heights, tolerance = planes[:, :3] @ sample.T + planes[:, 3:], TOLERANCE + 0.005 * sample[:, 2]
    on = np.abs(heights) < tolerance
    # Nothing lies under the floor, which tells it from a table.
    support = on.sum(axis=1) - 5 * np.sum(heights < -3 * tolerance, axis=1)
    if support.max() < 0.02 * len(sample) + 10:
        return None
    floor = sample[on[support.argmax()]]
    spreads, axes = np.linalg.eigh(np.cov(floor.T))
    if spreads[1] < 0.1**2:  # a strip, such as a slice of a wall, fixes no plane
        return None
    normal = axes[:, 0] * np.sign(axes[:, 0] @ guess[:3])
    return np.append(normal, -normal @ floor.mean(axis=0))
