"""Correlative scan matching on one square tile of a coarse grid: a score for every cell at every heading.

A score is a sum of look-ups in a byte table. Adding a shifted copy of the table for each point scores a whole tile at
once. For a building that is a few thousand million byte additions, which vector units do faster than branch and bound
can prune them in a crowd.
"""

import numpy as np

from wayfix.core.arrays import Bools, Bytes, Ints, kernel

TILE = 64  # cells on a side: a row fills the widest vector register, and a tile stays in the fastest cache
SECTORS = 12  # of heading. Each keeps its own best, so that one cell can hold hypotheses that face opposite ways.
MAX_PEAKS = 32  # of a tile
PEAK_RADIUS = 2  # cells about a peak in which no other is taken, in its own sector and the two next to it


@kernel
def correlate(tables: Bytes, width: int, corner: int, offsets: Ints) -> tuple[Bytes, Ints]:
    """Return, for each sector and each cell of a tile, the best score and the index of the heading that gave it.

    `tables` is flat, with rows of `width` cells, and `corner` is the index of the tile's first cell in it. `offsets`
    has a row for each heading, with each point's index in the tables relative to the robot's cell.
    """
    best_scores = np.zeros((SECTORS, TILE * TILE), np.uint8)
    best_headings = np.zeros((SECTORS, TILE * TILE), np.int16)
    scores = np.empty(TILE * TILE, np.uint8)
    for heading in range(len(offsets)):
        scores[:] = 0
        for offset in offsets[heading]:
            _add_tile(scores, tables, width, corner + offset)
        sector = heading * SECTORS // len(offsets)
        sector_scores = best_scores[sector]
        sector_headings = best_headings[sector]
        for cell in range(TILE * TILE):
            sector_headings[cell] = heading if scores[cell] > sector_scores[cell] else sector_headings[cell]
            sector_scores[cell] = max(sector_scores[cell], scores[cell])
    return best_scores, best_headings


@kernel
def _add_tile(scores: Bytes, tables: Bytes, width: int, corner: int) -> None:
    """Add the tile of the tables that starts at `corner`. Unsigned indices spare Numba's test for negative ones."""
    for row in range(TILE):
        source = np.uint64(corner + row * width)
        target = np.uint64(row * TILE)
        for column in range(TILE):
            scores[target + np.uint64(column)] += tables[source + np.uint64(column)]


@kernel
def find_peaks(scores: Bytes, headings: Ints, allowed: Bools) -> Ints:
    """Return the best of the allowed cells by non-maximum suppression, as rows of (score, column, row, heading index).

    `scores` and `headings` are from `correlate`. The scores about each peak are overwritten.
    """
    cell_scores = np.zeros(TILE * TILE, np.uint8)  # the best of any sector
    for sector in range(SECTORS):
        for cell in range(TILE * TILE):
            cell_scores[cell] = max(cell_scores[cell], scores[sector, cell])
    for cell in range(TILE * TILE):
        cell_scores[cell] *= allowed[cell // TILE, cell % TILE]

    peaks = np.zeros((MAX_PEAKS, 4), np.int64)
    for count in range(MAX_PEAKS):
        cell = int(cell_scores.argmax())
        if cell_scores[cell] == 0:
            return peaks[:count]
        sector = int(scores[:, cell].argmax())
        row, column = divmod(cell, TILE)
        peaks[count, 0] = cell_scores[cell]
        peaks[count, 1] = column
        peaks[count, 2] = row
        peaks[count, 3] = headings[sector, cell]

        for r in range(max(row - PEAK_RADIUS, 0), min(row + PEAK_RADIUS + 1, TILE)):
            for c in range(max(column - PEAK_RADIUS, 0), min(column + PEAK_RADIUS + 1, TILE)):
                for s in range(sector - 1, sector + 2):
                    scores[s % SECTORS, r * TILE + c] = 0
                cell_scores[r * TILE + c] = scores[:, r * TILE + c].max() * allowed[r, c]
    return peaks
