"""Refining matches on the full images, by aligning small patches."""

import numpy as np

from wayfix.core.arrays import Bytes, Floats, kernel

# A patch is the middle 9 x 9 of a square that is stored flat, so that its loops are long enough to vectorise.
SIDE = 11
FIRST, COUNT = SIDE + 1, 96  # the stretch of the square that covers the patch, but for its last pixel
_INSIDE = np.pad(np.ones((SIDE - 2, SIDE - 2), np.float32), 1).ravel()[FIRST : FIRST + COUNT]
AREA = float(_INSIDE.sum())
SLACK = 4.0  # pixels that a match may move
EDGE = 11  # no patch's centre may come nearer than this to an eye's border


@kernel
def refine(old: Bytes, new: Bytes, rough: Floats) -> Floats:
    """Rows of (u, v, disparity) before and now, for the rough matches that hold up.

    The previous patch is cut at the scale that the change in disparity implies: a near thing grows
    quickly, and would otherwise drag its match.
    """
    width, refined, count = old.shape[1] // 2, np.empty((len(rough), 6)), 0
    patch, square = np.empty((3, COUNT), np.float32), np.empty(SIDE * SIDE, np.float32)
    for i in range(len(rough)):
        u0, v0, right0, u1, v1, right1 = rough[i, 0], rough[i, 1], rough[i, 2], rough[i, 3], rough[i, 4], rough[i, 5]
        if min(u0, right0, u1, right1, v0, v1) < EDGE or max(u0, right0, u1, right1) > width - EDGE - 1:
            continue
        if max(v0, v1) > old.shape[0] - EDGE - 1:
            continue
        before = _disparity(old, int(u0), int(v0), u0 - right0, square, patch)
        now = _disparity(new, int(u1), int(v1), u1 - right1, square, patch) if before > -2 else -np.inf
        if now > -2:
            _resample(old, int(u0), int(v0), min(max((before + 4) / (now + 4), 0.7), 1.4), square)
            _prepare(square, patch)
            u, v = _align(new, patch, square, u1, v1, True)
            if u > 0:
                refined[count, 0], refined[count, 1], refined[count, 2] = int(u0), int(v0), before
                refined[count, 3], refined[count, 4], refined[count, 5] = u, v, now
                count += 1
    return refined[:count]


@kernel
def _disparity(pair: Bytes, u: int, v: int, guess: float, square: Floats, patch: Floats) -> float:
    """Minus infinity if the right eye has nothing like the left eye's patch."""
    _load(pair, u, v, square)
    _prepare(square, patch)
    beside = u + pair.shape[1] // 2
    found, _ = _align(pair, patch, square, beside - guess, float(v), False)
    return beside - found if found > 0 else -np.inf


@kernel
def _load(image: Bytes, u: int, v: int, square: Floats) -> None:
    for r in range(SIDE):
        for c in range(SIDE):
            square[r * SIDE + c] = image[np.uint64(v + r - SIDE // 2), np.uint64(u + c - SIDE // 2)]


@kernel
def _resample(image: Bytes, u: int, v: int, scale: float, square: Floats) -> None:
    for r in range(SIDE):
        y = v + scale * (r - SIDE // 2)
        row, below, down = np.uint64(int(y)), np.uint64(int(y) + 1), y - int(y)
        for c in range(SIDE):
            x = u + scale * (c - SIDE // 2)
            column, beside, across = np.uint64(int(x)), np.uint64(int(x) + 1), x - int(x)
            upper = (1 - across) * np.int32(image[row, column]) + across * np.int32(image[row, beside])
            lower = (1 - across) * np.int32(image[below, column]) + across * np.int32(image[below, beside])
            square[r * SIDE + c] = upper + down * (lower - upper)


@kernel
def _prepare(square: Floats, patch: Floats) -> None:
    """Fill the patch with grey values and their two gradients, each less its mean."""
    half, area = np.float32(0.5), np.float32(AREA)
    a = x = y = np.float32(0)
    for i in range(COUNT):
        at = FIRST + i
        patch[0, i] = square[at]
        patch[1, i] = (square[at + 1] - square[at - 1]) * half
        patch[2, i] = (square[at + SIDE] - square[at - SIDE]) * half
    for i in range(COUNT):
        a, x, y = a + _INSIDE[i] * patch[0, i], x + _INSIDE[i] * patch[1, i], y + _INSIDE[i] * patch[2, i]
    for layer, total in enumerate((a, x, y)):
        for i in range(COUNT):
            patch[layer, i] = (patch[layer, i] - total / area) * _INSIDE[i]


@kernel
def _align(image: Bytes, patch: Floats, square: Floats, u: float, v: float, vertically: bool) -> tuple[float, float]:
    """Lucas-Kanade, blind to brightness and contrast. Returns where the patch fits, or (0, 0)."""
    aa = xx = xy = yy = ax = ay = np.float32(1e-3)
    for i in range(COUNT):
        a, x, y = patch[0, i], patch[1, i], patch[2, i]
        aa, xx, xy, yy, ax, ay = aa + a * a, xx + x * x, xy + x * y, yy + y * y, ax + a * x, ay + a * y
    start_u, start_v, loaded, determinant = u, v, (-1, -1), xx * yy - xy * xy + 1e-3
    for _ in range(10):
        if loaded != (int(u), int(v)):
            loaded = int(u), int(v)
            _load(image, int(u), int(v), square)
        down, across = np.float32(v - int(v)), np.float32(u - int(u))
        b = bb = ba = bx = by = np.float32(0)
        for i in range(COUNT):
            at = FIRST + i
            upper = square[at] + across * (square[at + 1] - square[at])
            lower = square[at + SIDE] + across * (square[at + SIDE + 1] - square[at + SIDE])
            grey = (upper + down * (lower - upper)) * _INSIDE[i]
            b, bb = b + grey, bb + grey * grey
            ba, bx, by = ba + grey * patch[0, i], bx + grey * patch[1, i], by + grey * patch[2, i]
        gain = np.sqrt(aa / max(float(bb - b * b / AREA), 1.0))
        ex, ey = ax - gain * bx, ay - gain * by
        du = (yy * ex - xy * ey) / determinant if vertically else ex / xx
        dv = (xx * ey - xy * ex) / determinant if vertically else 0.0
        # Central differences understate a fine texture's gradient, so a full step would overshoot.
        u, v = u + 0.8 * du, v + 0.8 * dv
        if not (abs(u - start_u) < SLACK and abs(v - start_v) < SLACK):
            break
        if abs(du) + abs(dv) < 0.04:
            return (u, v) if gain * ba / aa > 0.7 else (0.0, 0.0)
    return 0.0, 0.0
