"""Matching features by their descriptors. A match counts only if a search from its end leads back to its start.

Stereo pairs are matched in a circle: previous left, previous right, current right, current left, and back.
"""

import numpy as np

from wayfix.core.arrays import Bytes, Floats, Ints, kernel
from wayfix.sensors.stereo.features import CLASSES, DESCRIPTOR, Features

LEFT = 0
RIGHT = 1

MAX_BUCKET_FEATURES = 10  # of one square, so that no textured thing takes over
SEEDS_A_MATCH = 3  # features that are tried for each match that is wanted, which bounds the work when few match

# Sums of absolute differences between two descriptors.
MAX_DIFFERENCE = 900  # of a match. It is loose, as the way back and RANSAC reject the false ones.
CLOSE_DIFFERENCE = 250  # which unrelated features seldom reach

FLOW_ERROR = 0.2  # the share by which a feature's expected move may be wrong
REACH_DOWN = 0.6  # of the reach across, as a ground robot turns more than it pitches
MIN_EXPECTED_DEPTH_RATIO = 0.2  # of a feature's depth now to that before. Nearer, it no longer looks the same.


@kernel
def bucket(features: Features, size: int) -> Ints:
    """Return the left eye's features in order: the strongest of each square of `size` pixels, then each one's next."""
    points, _, starts = features
    weakness = np.full(len(points), -1)
    for i in range(len(points)):
        if i < starts[points[i, 2], LEFT, -1]:
            weakness[i] = max(255 - points[i, 3] // 4, 0)
    by_strength = _counting_sort(weakness)

    columns = points[:, 0].max() // size + 1 if len(points) else 1
    taken = np.zeros((starts.shape[2] // size + 1, columns), np.int64)
    ranks = np.empty(len(by_strength), np.int64)  # within each one's square
    for k, i in enumerate(by_strength):
        square = points[i, 1] // size, points[i, 0] // size
        ranks[k] = taken[square] if taken[square] < MAX_BUCKET_FEATURES else -1
        taken[square] += 1
    order = _counting_sort(ranks)
    for k in range(len(order)):
        order[k] = by_strength[order[k]]
    return order


@kernel
def _counting_sort(keys: Ints) -> Ints:
    """Return the stable argsort of keys up to 255, without the negative ones."""
    ends = np.zeros(max(len(keys), 256) + 1, np.int64)
    for key in keys:
        ends[key + 1] += key >= 0
    for key in range(1, len(ends)):
        ends[key] += ends[key - 1]
    order = np.empty(ends[-1], np.int64)
    for i, key in enumerate(keys):
        if key >= 0:
            order[ends[key]] = i
            ends[key] += 1
    return order


@kernel
def close_circles(
    old: Features, new: Features, seeds: Ints, homography: Floats, widest: int, reach: float, most: int
) -> Ints:
    """Return rows of (u, v, right u) before and now, for the first seeds whose circles close.

    `homography` takes (u, v, 1, disparity) to where a feature is expected. It is looked for within `reach` of there,
    and further the more it is expected to move. `widest` is the largest disparity.
    """
    was, old_looks, old_starts = old
    now, new_looks, new_starts = new
    half = widest / 2
    matches = np.empty((most, 6), np.int32)
    count = 0
    for seed in seeds[: SEEDS_A_MATCH * most]:
        u = was[seed, 0]
        v = was[seed, 1]
        kind = was[seed, 2]
        old_right = _most_similar(old_looks, seed, was, old_looks, old_starts, kind, RIGHT, u - half, v, half + 1, 1)
        if old_right < 0:
            continue

        du, dv, disparity = _expected_move(homography, u, v, max(u - was[old_right, 0], 0))
        across = reach + FLOW_ERROR * abs(du)
        down = REACH_DOWN * across
        new_right = _most_similar(
            old_looks, old_right, now, new_looks, new_starts, kind, RIGHT, u + du - disparity, v + dv, across, down
        )
        if new_right < 0:
            continue

        u = now[new_right, 0]
        v = now[new_right, 1]
        new_left = _most_similar(new_looks, new_right, now, new_looks, new_starts, kind, LEFT, u + half, v, half + 1, 1)
        if new_left < 0:
            continue

        u = now[new_left, 0]
        v = now[new_left, 1]
        back = _most_similar(new_looks, new_left, was, old_looks, old_starts, kind, LEFT, u - du, v - dv, across, down)
        if back == seed:
            matches[count, 0] = was[seed, 0]
            matches[count, 1] = was[seed, 1]
            matches[count, 2] = was[old_right, 0]
            matches[count, 3] = u
            matches[count, 4] = v
            matches[count, 5] = now[new_right, 0]
            count += 1
            if count == most:
                break
    return matches[:count]


@kernel
def match_both_ways(
    old: Features, new: Features, seeds: Ints, disparities: Floats, homography: Floats, reach: float, most: int
) -> Ints:
    """Do as `close_circles` for one eye, whose seeds' disparities are known. Return rows of an old and a new index."""
    was, old_looks, old_starts = old
    now, new_looks, new_starts = new
    pairs = np.empty((most, 2), np.int64)
    count = 0
    for k, seed in enumerate(seeds[: SEEDS_A_MATCH * most]):
        u = was[seed, 0]
        v = was[seed, 1]
        kind = was[seed, 2]
        du, dv, _ = _expected_move(homography, u, v, disparities[k])
        across = reach + FLOW_ERROR * abs(du)
        down = REACH_DOWN * across
        found = _most_similar(old_looks, seed, now, new_looks, new_starts, kind, LEFT, u + du, v + dv, across, down)
        if found < 0:
            continue

        u = now[found, 0]
        v = now[found, 1]
        back = _most_similar(new_looks, found, was, old_looks, old_starts, kind, LEFT, u - du, v - dv, across, down)
        if back == seed:
            pairs[count, 0] = seed
            pairs[count, 1] = found
            count += 1
            if count == most:
                break
    return pairs[:count]


@kernel
def count_pairs(features: Features, shift: float) -> int:
    """Count the left features with a close likeness in the right eye, between their own column and `shift` on."""
    points, looks, starts = features
    count = 0
    for kind in range(CLASSES):
        for i in range(starts[kind, LEFT, 0], starts[kind, RIGHT, 0]):
            u = points[i, 0] + shift / 2
            v = points[i, 1]
            j = _most_similar(looks, i, points, looks, starts, kind, RIGHT, u, v, abs(shift) / 2, 1)
            count += j >= 0 and _difference(looks, i, looks, j) < CLOSE_DIFFERENCE
    return count


@kernel
def _expected_move(h: Floats, u: int, v: int, disparity: float) -> tuple[float, float, float]:
    """Return how far a homography moves a feature across and down, and the disparity that it then has."""
    depth_ratio = max(h[2, 0] * u + h[2, 1] * v + h[2, 2] + h[2, 3] * disparity, MIN_EXPECTED_DEPTH_RATIO)
    du = (h[0, 0] * u + h[0, 1] * v + h[0, 2] + h[0, 3] * disparity) / depth_ratio - u
    dv = (h[1, 0] * u + h[1, 1] * v + h[1, 2] + h[1, 3] * disparity) / depth_ratio - v
    return du, dv, disparity / depth_ratio


@kernel
def _most_similar(
    ours: Bytes,
    i: int,
    points: Ints,
    theirs: Bytes,
    starts: Ints,
    kind: int,
    eye: int,
    u: float,
    v: float,
    across: float,
    down: float,
) -> int:
    """Return the feature of that kind and eye, in a window about (u, v), that looks most like ours[i]; or -1."""
    rows = starts.shape[2] - 1
    left = int(u - across + 0.5)
    width = np.uint32(2 * across)
    first = starts[kind, eye, min(max(int(v - down + 0.5), 0), rows)]
    last = starts[kind, eye, min(max(int(v + down + 1.5), 0), rows)]
    best = -1
    least = MAX_DIFFERENCE
    for j in range(np.uint64(first), np.uint64(last)):
        if np.uint32(points[j, 0] - left) <= width:  # Unsigned, so one comparison tests both sides.
            cost = _difference(ours, i, theirs, j)
            if cost < least:
                best = int(np.int64(j))
                least = cost
    return best


@kernel
def _difference(ours: Bytes, i: int, theirs: Bytes, j: int) -> int:
    """Return the sum of absolute differences between two descriptors."""
    total = np.int32(0)
    for k in range(DESCRIPTOR):
        total = np.int32(total + abs(np.int32(np.int32(ours[i, k]) - np.int32(theirs[j, k]))))
    return int(total)
