"""Matching in a circle: previous left, previous right, current right, current left, and back to the start."""

import numpy as np

from wayfix.core.arrays import Bytes, Floats, Ints, kernel
from wayfix.sensors.stereo.features import CLASSES, DESCRIPTOR, Features

LEFT, RIGHT = 0, 1
FULLEST = 10  # features of one square
WORST = 900  # sum of absolute differences


@kernel
def bucket(features: Features, size: int) -> Ints:
    """The left eye's features: each square's strongest, then each one's next, so that no textured thing takes over."""
    points, _, starts = features
    weakness = np.full(len(points), -1)
    for i in range(len(points)):
        if i < starts[points[i, 2], RIGHT, 0]:
            weakness[i] = max(255 - points[i, 3] // 4, 0)
    by_strength = _counting_sort(weakness)
    taken = np.zeros((starts.shape[2] // size + 1, points[:, 0].max() // size + 1 if len(points) else 1), np.int64)
    turns = np.empty(len(by_strength), np.int64)
    for k, i in enumerate(by_strength):
        square = points[i, 1] // size, points[i, 0] // size
        turns[k] = taken[square] if taken[square] < FULLEST else -1
        taken[square] += 1
    order = _counting_sort(turns)
    for k in range(len(order)):
        order[k] = by_strength[order[k]]
    return order


@kernel
def _counting_sort(keys: Ints) -> Ints:
    """A stable argsort that leaves out negative keys."""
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
    """Rows of (u, v, right u) before and now, for the first seeds whose circles close.

    `homography` takes (u, v, 1, disparity) to where a feature is expected; it is looked for within
    `reach` of there, and further the more it is expected to move.
    """
    (was, old_looks, old_starts), (now, new_looks, new_starts), h = old, new, homography
    matches, count = np.empty((most, 6), np.int32), 0
    for a in seeds[: 3 * most]:
        u, v, kind = was[a, 0], was[a, 1], was[a, 2]
        b = _most_similar(old_looks, a, was, old_looks, old_starts, kind, RIGHT, u - widest / 2, v, widest / 2 + 1, 1)
        if b < 0:
            continue
        d = max(u - was[b, 0], 0)
        z = max(h[2, 0] * u + h[2, 1] * v + h[2, 2] + h[2, 3] * d, 0.2)
        du = (h[0, 0] * u + h[0, 1] * v + h[0, 2] + h[0, 3] * d) / z - u
        dv = (h[1, 0] * u + h[1, 1] * v + h[1, 2] + h[1, 3] * d) / z - v
        r = reach + 0.2 * abs(du)
        c = _most_similar(old_looks, b, now, new_looks, new_starts, kind, RIGHT, u + du - d / z, v + dv, r, 0.6 * r)
        if c < 0:
            continue
        u, v = now[c, 0], now[c, 1]
        e = _most_similar(new_looks, c, now, new_looks, new_starts, kind, LEFT, u + widest / 2, v, widest / 2 + 1, 1)
        if e < 0:
            continue
        u, v = now[e, 0], now[e, 1]
        if _most_similar(new_looks, e, was, old_looks, old_starts, kind, LEFT, u - du, v - dv, r, 0.6 * r) == a:
            matches[count, 0], matches[count, 1], matches[count, 2] = was[a, 0], was[a, 1], was[b, 0]
            matches[count, 3], matches[count, 4], matches[count, 5] = u, v, now[c, 0]
            count += 1
            if count == most:
                break
    return matches[:count]


@kernel
def count_pairs(features: Features, shift: float) -> int:
    """How many left features have a close likeness in the right eye, between their own column and `shift` on."""
    (points, looks, starts), count = features, 0
    for kind in range(CLASSES):
        for i in range(starts[kind, LEFT, 0], starts[kind, RIGHT, 0]):
            u, v = points[i, 0] + shift / 2, points[i, 1]
            j = _most_similar(looks, i, points, looks, starts, kind, RIGHT, u, v, abs(shift) / 2, 1)
            count += j >= 0 and _difference(looks, i, looks, j) < 250
    return count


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
    """The feature of that kind and eye, in a window about (u, v), that looks most like ours[i]; or -1."""
    rows, left, width = starts.shape[2] - 1, int(u - across + 0.5), np.uint32(2 * across)
    first = starts[kind, eye, min(max(int(v - down + 0.5), 0), rows)]
    last = starts[kind, eye, min(max(int(v + down + 1.5), 0), rows)]
    best, least = -1, WORST
    for j in range(np.uint64(first), np.uint64(last)):
        if np.uint32(points[j, 0] - left) <= width:
            cost = _difference(ours, i, theirs, j)
            if cost < least:
                best, least = int(np.int64(j)), cost
    return best


@kernel
def _difference(ours: Bytes, i: int, theirs: Bytes, j: int) -> int:
    total = np.int32(0)
    for k in range(DESCRIPTOR):
        total = np.int32(total + abs(np.int32(np.int32(ours[i, k]) - np.int32(theirs[j, k]))))
    return int(total)
