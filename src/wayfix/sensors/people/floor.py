"""The floor in a depth camera's view."""

import math

import numpy as np

from wayfix.core.arrays import Floats

SAMPLE_POINTS = 1500  # at most, which bounds the work
MIN_CANDIDATE_POINTS = 30  # With fewer, no floor is in view.

# A point is on a plane within the depth's noise.
TOLERANCE = 0.03  # m
TOLERANCE_GROWTH = 0.005  # m for each metre of depth

# How far the floor may be from where the mount puts it, as the base rocks and the mount was measured by hand.
MOUNT_BAND = 0.12  # m, for a point
MOUNT_BAND_GROWTH = 0.05  # m for each metre of depth
MAX_MOUNT_TILT = 0.1  # rad
MAX_MOUNT_HEIGHT_ERROR = 0.15  # m
MAX_FREE_TILT = 1.0  # rad, with no mount to go by. A wall is steeper.

TRIALS = 120  # of RANSAC, among the points near the mount's floor
FREE_TRIALS = 4 * TRIALS  # among all points
LOWEST_PARTS = 6  # Every second trial is among the lowest of so many parts, as little of the floor may show.

# Nothing lies under the floor, which tells it from a table.
UNDER_TOLERANCES = 3  # below a plane, from which a point is under it
UNDER_PENALTY = 5  # points on the plane that one under it cancels

# Any slice of a room has nearly as much support as these two together.
MIN_SUPPORT_SHARE = 0.02  # of the sample
MIN_SUPPORT_POINTS = 10
MIN_WIDTH_SIGMA = 0.1  # m. A narrower strip, such as a slice of a wall, fixes no plane.


def find_floor(points: Floats, guess: Floats, trusted: bool, rng: np.random.Generator) -> Floats | None:
    """Return the plane (a, b, c, d) for which a x + b y + c z + d is the height above the floor, or None.

    A `trusted` guess, from the mount, is only refined. Otherwise it just says roughly where up is.
    """
    sample = points[:: len(points) // SAMPLE_POINTS + 1]
    planes = _trial_planes(sample, guess, trusted, rng)
    if not len(planes):
        return None

    heights = planes[:, :3] @ sample.T + planes[:, 3:]
    tolerances = TOLERANCE + TOLERANCE_GROWTH * sample[:, 2]
    is_on = np.abs(heights) < tolerances
    is_under = heights < -UNDER_TOLERANCES * tolerances
    support = is_on.sum(axis=1) - UNDER_PENALTY * is_under.sum(axis=1)
    if support.max() < MIN_SUPPORT_SHARE * len(sample) + MIN_SUPPORT_POINTS:
        return None

    floor = sample[is_on[support.argmax()]]
    variances, axes = np.linalg.eigh(np.cov(floor.T))
    if variances[1] < MIN_WIDTH_SIGMA**2:
        return None
    normal = axes[:, 0] * np.sign(axes[:, 0] @ guess[:3])
    return np.append(normal, -normal @ floor.mean(axis=0))


def _trial_planes(points: Floats, guess: Floats, trusted: bool, rng: np.random.Generator) -> Floats:
    """Return planes through random triples of points that lie below the camera, and near enough to the guess."""
    up = guess[:3]
    if trusted:
        points = points[np.abs(points @ up + guess[3]) < MOUNT_BAND + MOUNT_BAND_GROWTH * points[:, 2]]
    if len(points) < MIN_CANDIDATE_POINTS:
        return np.empty((0, 4))

    lowest_first = points[np.argsort(points @ up)]
    trials = TRIALS if trusted else FREE_TRIALS
    among = np.resize([len(points), len(points) // LOWEST_PARTS], trials)
    a, b, c = lowest_first[rng.integers(among, size=(3, trials))]
    normals = np.cross(b - a, c - a)
    normals *= (np.sign(normals @ up) / np.maximum(np.linalg.norm(normals, axis=1), 1e-9))[:, None]
    planes = np.column_stack([normals, -np.sum(normals * a, axis=1)])

    is_plausible = (normals @ up > math.cos(MAX_MOUNT_TILT if trusted else MAX_FREE_TILT)) & (planes[:, 3] > 0)
    if trusted:
        is_plausible &= np.abs(planes[:, 3] - guess[3]) < MAX_MOUNT_HEIGHT_ERROR
    return np.asarray(planes[is_plausible])
