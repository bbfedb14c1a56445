"""A grid, or a part of it, as a picture that a browser can show however large the grid is."""

import math
from typing import Any

import cv2
import numpy as np

from wayfix.core.arrays import Bytes
from wayfix.core.files.images import encode_png
from wayfix.site.grid import Grid
from wayfix.site.ros_map import GREYS

LARGEST_SIDE = 2048  # pixels
STRIP_ROWS = 64  # of the picture that are made at once, so that a large grid is never copied whole


def describe_grid(grid: Grid) -> dict[str, Any]:
    height, width = grid.cells.shape
    return {"width": width, "height": height, "resolution": grid.resolution, "origin": grid.origin.tolist()}


def grid_png(cells: Bytes) -> bytes:
    """Return cells in a map saver's greys, with the highest y on top. Where they are shrunk, a wall wins."""
    shrink = math.ceil(max(cells.shape) / LARGEST_SIDE)
    block = np.ones((shrink, shrink), np.uint8)
    strips = []
    for first in range(0, len(cells), STRIP_ROWS * shrink):
        greys = cv2.LUT(np.ascontiguousarray(cells[first : first + STRIP_ROWS * shrink]), GREYS)
        darkest = cv2.erode(greys, block, anchor=(0, 0))
        strips.append(darkest[::shrink, ::shrink].copy())
    return encode_png(np.vstack(strips)[::-1])
