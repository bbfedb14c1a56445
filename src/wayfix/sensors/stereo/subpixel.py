"""Refining matches on the full images, by aligning small patches."""

import numpy as np

from wayfix.core.arrays import Bytes, Floats, kernel

# A patch is the middle 9 x 9 of a square that is stored flat, so that its loops are long enough to vectorise.
SIDE = 11  # pixels of the square
FIRST = SIDE + 1  # the index of the patch's first pixel
COUNT = 96  # the stretch of the square that covers the patch, but for its last pixel
_INSIDE = np.pad(np.ones((SIDE - 2, SIDE - 2), np.float32), 1).ravel()[FIRST : FIRST + COUNT]
AREA = float(_INSIDE.sum())

MAX_MOVE = 4.0  # pixels from the rough match. Further on, the patch has slid to something else.
BORDER = 11  # pixels of an eye's edge in which no patch is centred, so that it can move and grow
MIN_DISPARITY = -2  # pixels. An eye that is a little off its calibration puts far points below 0.

# A patch grows as its disparity does.
DISPARITY_CUSHION = 4  # pixels that are added to both disparities, so that a far point's noise scales nothing
MIN_SCALE = 0.7  # With more change than this, the rough match would not have been found.
MAX_SCALE = 1.4  # likewise

MAX_STEPS = 10  # A patch that fits at all settles in a few.
STEP_SHARE = 0.8  # Central differences understate a fine texture's gradient, so a full step would overshoot.
SETTLED = 0.04  # pixels of a step, which is below the noise of a match
MIN_CORRELATION = 0.7  # of the two patches, which then share half their variance


@kernel
def refine(old: Bytes, new: Bytes, rough: Floats) -> Floats:
    """Take rows of (u, v, right u) in two stereo pairs, and return (u, v, disparity) for the matches that hold up."""
    width = old.shape[1] // 2
    refined = np.empty((len(rough), 6))
    count = 0
    patch = np.empty((3, COUNT), np.float32)
    square = np.empty(SIDE * SIDE, np.float32)
    for i in range(len(rough)):
        u0 = rough[i, 0]
        v0 = rough[i, 1]
        right0 = rough[i, 2]
        u1 = rough[i, 3]
        v1 = rough[i, 4]
        right1 = rough[i, 5]
        if min(u0, right0, u1, right1, v0, v1) < BORDER or max(u0, right0, u1, right1) > width - BORDER - 1:
            continue
        if max(v0, v1) > old.shape[0] - BORDER - 1:
            continue
        before = _disparity(old, int(u0), int(v0), u0 - right0, square, patch)
        if not before > MIN_DISPARITY:
            continue
        now = _disparity(new, int(u1), int(v1), u1 - right1, square, patch)
        if not now > MIN_DISPARITY:
            continue
        _cut_patch(old, int(u0), int(v0), before, now, square, patch)
        u, v = _align(new, patch, square, u1, v1, True)
        if u > 0:
            refined[count, 0] = int(u0)
            refined[count, 1] = int(v0)
            refined[count, 2] = before
            refined[count, 3] = u
            refined[count, 4] = v
            refined[count, 5] = now
            count += 1
    return refined[:count]


@kernel
def refine_places(old: Bytes, new: Bytes, rough: Floats) -> Floats:
    """Take rows of (u, v, disparity) in two single pictures, and return those that hold up, with (u, v) refined."""
    height, width = old.shape
    refined = np.empty((len(rough), 6))
    count = 0
    patch = np.empty((3, COUNT), np.float32)
    square = np.empty(SIDE * SIDE, np.float32)
    for i in range(len(rough)):
        u0 = rough[i, 0]
        v0 = rough[i, 1]
        before = rough[i, 2]
        u1 = rough[i, 3]
        v1 = rough[i, 4]
        now = rough[i, 5]
        if min(u0, v0, u1, v1) < BORDER or max(u0, u1) > width - BORDER - 1 or max(v0, v1) > height - BORDER - 1:
            continue
        _cut_patch(old, int(u0), int(v0), before, now, square, patch)
        u, v = _align(new, patch, square, u1, v1, True)
        if u > 0:
            refined[count, 0] = int(u0)
            refined[count, 1] = int(v0)
            refined[count, 2] = before
            refined[count, 3] = u
            refined[count, 4] = v
            refined[count, 5] = now
            count += 1
    return refined[:count]


@kernel
def _disparity(pair: Bytes, u: int, v: int, guess: float, square: Floats, patch: Floats) -> float:
    """Return the disparity at a pixel of the left eye, or minus infinity if the right eye has nothing like it."""
    _load(pair, u, v, square)
    _prepare(square, patch)
    at_infinity = u + pair.shape[1] // 2
    found, _ = _align(pair, patch, square, at_infinity - guess, float(v), False)
    return at_infinity - found if found > 0 else -np.inf


@kernel
def _cut_patch(image: Bytes, u: int, v: int, before: float, now: float, square: Floats, patch: Floats) -> None:
    """Fill the patch at the scale that a change of disparity implies: a near thing grows, and would drag its match."""
    scale = (before + DISPARITY_CUSHION) / (now + DISPARITY_CUSHION)
    _resample(image, u, v, min(max(scale, MIN_SCALE), MAX_SCALE), square)
    _prepare(square, patch)


@kernel
def _load(image: Bytes, u: int, v: int, square: Floats) -> None:
    """Fill the square with the pixels about (u, v)."""
    for r in range(SIDE):
        for c in range(SIDE):
            square[r * SIDE + c] = image[np.uint64(v + r - SIDE // 2), np.uint64(u + c - SIDE // 2)]


@kernel
def _resample(image: Bytes, u: int, v: int, scale: float, square: Floats) -> None:
    """Fill the square with samples about (u, v) that lie `scale` pixels apart."""
    for r in range(SIDE):
        y = v + scale * (r - SIDE // 2)
        row = np.uint64(int(y))
        below = np.uint64(int(y) + 1)
        down = y - int(y)
        for c in range(SIDE):
            x = u + scale * (c - SIDE // 2)
            column = np.uint64(int(x))
            beside = np.uint64(int(x) + 1)
            across = x - int(x)
            upper = (1 - across) * np.int32(image[row, column]) + across * np.int32(image[row, beside])
            lower = (1 - across) * np.int32(image[below, column]) + across * np.int32(image[below, beside])
            square[r * SIDE + c] = upper + down * (lower - upper)


@kernel
def _prepare(square: Floats, patch: Floats) -> None:
    """Fill the patch with the square's grey values and their two gradients, each less its mean."""
    half = np.float32(0.5)
    for i in range(COUNT):
        at = FIRST + i
        patch[0, i] = square[at]
        patch[1, i] = (square[at + 1] - square[at - 1]) * half
        patch[2, i] = (square[at + SIDE] - square[at - SIDE]) * half
    grey_sum = x_sum = y_sum = np.float32(0)
    for i in range(COUNT):
        grey_sum += _INSIDE[i] * patch[0, i]
        x_sum += _INSIDE[i] * patch[1, i]
        y_sum += _INSIDE[i] * patch[2, i]
    for layer, total in enumerate((grey_sum, x_sum, y_sum)):
        for i in range(COUNT):
            patch[layer, i] = (patch[layer, i] - total / np.float32(AREA)) * _INSIDE[i]


@kernel
def _align(image: Bytes, patch: Floats, square: Floats, u: float, v: float, vertically: bool) -> tuple[float, float]:
    """Return where the patch fits near (u, v), or (0, 0): Lucas-Kanade, whatever the brightness and contrast.

    Sums of products are named by their factors: a is the patch's grey, x and y its gradients, and b the image's grey.
    """
    aa = xx = xy = yy = ax = ay = np.float32(1e-3)
    for i in range(COUNT):
        a = patch[0, i]
        x = patch[1, i]
        y = patch[2, i]
        aa += a * a
        xx += x * x
        xy += x * y
        yy += y * y
        ax += a * x
        ay += a * y
    determinant = xx * yy - xy * xy + 1e-3
    start_u = u
    start_v = v
    loaded = (-1, -1)
    for _ in range(MAX_STEPS):
        if loaded != (int(u), int(v)):
            loaded = int(u), int(v)
            _load(image, int(u), int(v), square)
        down = np.float32(v - int(v))
        across = np.float32(u - int(u))
        b = bb = ba = bx = by = np.float32(0)
        for i in range(COUNT):
            at = FIRST + i
            upper = square[at] + across * (square[at + 1] - square[at])
            lower = square[at + SIDE] + across * (square[at + SIDE + 1] - square[at + SIDE])
            grey = (upper + down * (lower - upper)) * _INSIDE[i]
            b += grey
            bb += grey * grey
            ba += grey * patch[0, i]
            bx += grey * patch[1, i]
            by += grey * patch[2, i]

        gain = np.sqrt(aa / max(float(bb - b * b / AREA), 1.0))
        error_x = ax - gain * bx
        error_y = ay - gain * by
        du = (yy * error_x - xy * error_y) / determinant if vertically else error_x / xx
        dv = (xx * error_y - xy * error_x) / determinant if vertically else 0.0
        u += STEP_SHARE * du
        v += STEP_SHARE * dv
        if not (abs(u - start_u) < MAX_MOVE and abs(v - start_v) < MAX_MOVE):
            break
        if abs(du) + abs(dv) < SETTLED:
            return (u, v) if gain * ba / aa > MIN_CORRELATION else (0.0, 0.0)
    return 0.0, 0.0
