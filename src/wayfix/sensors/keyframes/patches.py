"""Finding a mapped patch in a picture, by zero-mean normalised cross-correlation (ZNCC).

The picture is resampled to look as it would from where the patch was taken, so the viewpoint may differ widely. ZNCC
ignores brightness and contrast, so the light may differ too. A warp is a 2 x 2 matrix that takes a step in the patch
to a step in the picture, both in pixels.
"""

import math

import numpy as np

from wayfix.core.arrays import Bytes, Floats, kernel
from wayfix.site.keyframes import PATCH_SIDE

HALF_SIDE = (PATCH_SIDE - 1) / 2
MIN_VARIANCE = 1.0  # of grey values, added to a window's so that rounding noise on a blank wall correlates with nothing
PEAK_RADIUS = 2  # patch pixels within which high scores belong to one peak

# The columns of what `find_patches` returns.
U = 0
V = 1
SCORE = 2
SECOND_SCORE = 3


@kernel
def find_patches(pyramid: Bytes, patches: Bytes, pixels: Floats, warps: Floats, radius: int) -> Floats:
    """Look for each patch within `radius` patch pixels of where it is expected.

    Returns a row for each: where it fits best, its ZNCC there, and the best ZNCC elsewhere. A score of 0 is no fit.
    """
    found = np.zeros((len(patches), 4))
    template = np.empty(PATCH_SIDE * PATCH_SIDE, np.float32)
    for i in range(len(patches)):
        _normalise(patches[i], template)
        warp = warps[i]
        scores = _scores(pyramid, template, pixels[i, 0], pixels[i, 1], warp, radius)
        row, column, second_score = _peak(scores)
        if min(row, column) == 0 or max(row, column) == 2 * radius:
            continue  # The true peak may lie beyond the window.
        right, down = _summit(scores, row, column)
        u = pixels[i, 0] + warp[0, 0] * (right - radius) + warp[0, 1] * (down - radius)
        v = pixels[i, 1] + warp[1, 0] * (right - radius) + warp[1, 1] * (down - radius)

        # A parabola pulls the summit towards whole pixels, so it is fitted again about the first result.
        scores = _scores(pyramid, template, u, v, warp, 1)
        right, down = _summit(scores, 1, 1)
        found[i, U] = u + warp[0, 0] * (right - 1) + warp[0, 1] * (down - 1)
        found[i, V] = v + warp[1, 0] * (right - 1) + warp[1, 1] * (down - 1)
        found[i, SCORE] = scores[1, 1]
        found[i, SECOND_SCORE] = second_score
    return found


@kernel
def _normalise(patch: Bytes, template: Floats) -> None:
    """Fill a flat template with a patch's pixels, with a mean of 0 and a length of 1."""
    total = 0.0
    squares = 0.0
    for row in range(PATCH_SIDE):
        for column in range(PATCH_SIDE):
            total += patch[row, column]
            squares += float(patch[row, column]) * patch[row, column]
    mean = total / len(template)
    length = math.sqrt(max(squares - total * mean, 1.0))
    for row in range(PATCH_SIDE):
        for column in range(PATCH_SIDE):
            template[row * PATCH_SIDE + column] = (patch[row, column] - mean) / length


@kernel
def _scores(pyramid: Bytes, template: Floats, u: float, v: float, warp: Floats, radius: int) -> Floats:
    """Return the ZNCC of a template for each whole shift of up to `radius` from a pixel."""
    shifts = 2 * radius + 1
    side = PATCH_SIDE + 2 * radius
    window = _resample(pyramid, u, v, warp, side)

    # The window is flat, so that each pixel of the template meets all its shifts in one loop, which vectorises.
    products = np.zeros((shifts - 1) * side + shifts, np.float32)
    for row in range(PATCH_SIDE):
        for column in range(PATCH_SIDE):
            weight = template[row * PATCH_SIDE + column]
            shifted = window[row * side + column :]
            for k in range(len(products)):
                products[k] += weight * shifted[k]

    sums = _box_sums(window, side)
    squares = _box_sums(window * window, side)
    scores = np.empty((shifts, shifts))
    for row in range(shifts):
        for column in range(shifts):
            scatter = max(squares[row, column] - sums[row, column] ** 2 / len(template), 0.0)
            scores[row, column] = products[row * side + column] / math.sqrt(scatter + MIN_VARIANCE * len(template))
    return scores


@kernel
def _resample(pyramid: Bytes, u: float, v: float, warp: Floats, side: int) -> Floats:
    """Return a flat square of the picture about a pixel, in steps of the warp, from the level that suits their size."""
    area = abs(warp[0, 0] * warp[1, 1] - warp[0, 1] * warp[1, 0])
    level = min(max(int(math.log2(max(area, 1.0)) / 2 + 0.5), 0), len(pyramid) - 1)
    scale = 0.5**level
    last_column = (pyramid.shape[2] - 1) * scale - 1.001
    last_row = (pyramid.shape[1] - 1) * scale - 1.001
    middle = (side - 1) / 2
    window = np.empty(side * side, np.float32)
    for row in range(side):
        for column in range(side):
            x = (u + warp[0, 0] * (column - middle) + warp[0, 1] * (row - middle)) * scale
            y = (v + warp[1, 0] * (column - middle) + warp[1, 1] * (row - middle)) * scale
            x = min(x, last_column) if x > 0 else 0.0
            y = min(y, last_row) if y > 0 else 0.0
            left = np.uint64(int(x))
            top = np.uint64(int(y))
            right = left + np.uint64(1)
            bottom = top + np.uint64(1)
            across = x - int(x)
            upper = (1 - across) * pyramid[level, top, left] + across * pyramid[level, top, right]
            lower = (1 - across) * pyramid[level, bottom, left] + across * pyramid[level, bottom, right]
            window[row * side + column] = upper + (y - int(y)) * (lower - upper) - 128
    return window


@kernel
def _box_sums(window: Floats, side: int) -> Floats:
    """Return the sum under the template for each of its shifts, by an integral image."""
    integral = np.zeros((side + 1, side + 1))
    for row in range(side):
        along = 0.0
        for column in range(side):
            along += window[row * side + column]
            integral[row + 1, column + 1] = integral[row, column + 1] + along
    shifts = side - PATCH_SIDE + 1
    sums = np.empty((shifts, shifts))
    for row in range(shifts):
        for column in range(shifts):
            lower = integral[row + PATCH_SIDE, column + PATCH_SIDE] - integral[row + PATCH_SIDE, column]
            sums[row, column] = lower - integral[row, column + PATCH_SIDE] + integral[row, column]
    return sums


@kernel
def _peak(scores: Floats) -> tuple[int, int, float]:
    """Return the row and the column of the best score, and the best score that is no part of that peak."""
    best_row = 0
    best_column = 0
    for row in range(len(scores)):
        for column in range(len(scores)):
            if scores[row, column] > scores[best_row, best_column]:
                best_row = row
                best_column = column
    second_score = 0.0
    for row in range(len(scores)):
        for column in range(len(scores)):
            if max(abs(row - best_row), abs(column - best_column)) > PEAK_RADIUS:
                second_score = max(second_score, scores[row, column])
    return best_row, best_column, second_score


@kernel
def _summit(scores: Floats, row: int, column: int) -> tuple[float, float]:
    """Return the column and the row at which a paraboloid through a score and its neighbours is highest."""
    here = scores[row, column]
    slope_x = (scores[row, column + 1] - scores[row, column - 1]) / 2
    slope_y = (scores[row + 1, column] - scores[row - 1, column]) / 2
    xx = 2 * here - scores[row, column + 1] - scores[row, column - 1]
    yy = 2 * here - scores[row + 1, column] - scores[row - 1, column]
    rising = scores[row + 1, column - 1] + scores[row - 1, column + 1]
    xy = (rising - scores[row + 1, column + 1] - scores[row - 1, column - 1]) / 4
    determinant = xx * yy - xy * xy
    if xx <= 0 or determinant <= 1e-9:
        return float(column), float(row)
    right = (yy * slope_x - xy * slope_y) / determinant
    down = (xx * slope_y - xy * slope_x) / determinant
    return column + min(max(right, -1.0), 1.0), row + min(max(down, -1.0), 1.0)
