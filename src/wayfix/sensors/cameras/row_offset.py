"""How many rows lower the right eye sees a thing than the left, which after rectification should be 0.

Heat, a knock or a stale calibration tilts one eye against the other. Stereo matching searches along rows, and finds
next to nothing once they are two apart. Only OpenCV is used here, so that a camera's driver waits for no compiler.
"""

import logging
import math
import statistics
from collections import deque

import cv2
import numpy as np

from wayfix.core.arrays import Bytes, Floats
from wayfix.core.messages import SECOND
from wayfix.sensors.cameras.pinhole import to_grey

log = logging.getLogger(__name__)

PERIOD = SECOND // 2  # between measurements once they have settled, and so the longest that a knock goes unseen
SETTLING_FRAMES = 3  # that are measured in a row, at the start and after a knock
REMEMBERED = 9  # measurements, whose median is the offset
KNOCK = 0.75  # rows. A measurement that is so far from the offset is no noise, and replaces all before it.
NEGLIGIBLE = 0.3  # rows. Parts of a well calibrated picture differ by as much, and a shift would only blur the eye.
WORTH_A_WARNING = 0.9  # rows: one, less the error of a measurement. A good calibration is well within that.

# Corners of the left eye are searched for in a shrunk right eye, and then aligned at full size.
SEARCH_WIDTH = 420  # pixels, at most
CELLS = (4, 8)  # down and across. Each gives one corner.
RADIUS = 4  # shrunk pixels from a patch's centre to its side
MAX_OFFSET = 0.03  # of the height: about 2 degrees. A rig that is further off needs more than a shift.
MAX_DISPARITY = 0.2  # of the width. Nearer things look too different to the two eyes.
MIN_CORRELATION = 0.7  # of two patches, which then share half their variance
MIN_LEAD = 0.05  # in correlation over every other row. An upright edge or a repeating pattern has none.
ALIGNMENT_STEPS = 5  # of Lucas-Kanade, which starts within a shrunk pixel

# A measurement counts if most corners agree on it. False matches scatter over all the rows.
AGREEMENT = 0.5  # shrunk pixels from the median
MIN_AGREEING = 6


class RowOffset:
    """Learns one camera's offset from its pairs, and takes it out of them."""

    def __init__(self, sensor: str) -> None:
        self.rows = 0.0
        self._sensor = sensor
        self._measurements = deque[float](maxlen=REMEMBERED)
        self._measured_at = 0
        self._frames_to_settle = SETTLING_FRAMES
        self._has_warned = False

    def corrected(self, stamp: int, pair: Bytes) -> Bytes:
        """Return a rectified pair, grey or BGR, with its eyes on the same rows. The given array is not changed."""
        if self._frames_to_settle or abs(stamp - self._measured_at) >= PERIOD:
            self._frames_to_settle = max(self._frames_to_settle - 1, 0)
            self._measured_at = stamp
            measured = measure_row_offset(to_grey(pair))
            if measured is not None:
                self._learn(measured)
        return pair if abs(self.rows) < NEGLIGIBLE else with_right_eye_raised(pair, self.rows)

    def _learn(self, measured: float) -> None:
        if abs(measured - self.rows) > KNOCK:
            self._measurements.clear()
            self._frames_to_settle = SETTLING_FRAMES - 1
        self._measurements.append(measured)
        self.rows = statistics.median(self._measurements)

        is_confirmed = len(self._measurements) >= SETTLING_FRAMES
        if is_confirmed and abs(self.rows) >= WORTH_A_WARNING and not self._has_warned:
            self._has_warned = True
            log.warning(
                f"The right eye of the camera '{self._sensor}' sees things {abs(self.rows):.1f} rows "
                f"{'lower' if self.rows > 0 else 'higher'} than the left. That is corrected, but the depth may be "
                "off too: calibrate the camera again."
            )


def measure_row_offset(pair: Bytes) -> float | None:
    """Return the offset in one grey pair, or None if too few corners agree on any."""
    left, right = np.hsplit(pair, 2)
    shrink = math.ceil(left.shape[1] / SEARCH_WIDTH)
    rough = _search(_shrunk(left, shrink), _shrunk(right, shrink))
    if len(rough) < MIN_AGREEING:
        return None
    offsets = _aligned_offsets(left, right, rough * shrink + shrink // 2, RADIUS * shrink)
    agreeing = offsets[np.abs(offsets - np.median(offsets)) < AGREEMENT * shrink]
    return float(np.median(agreeing)) if len(agreeing) >= max(MIN_AGREEING, len(offsets) / 2) else None


def with_right_eye_raised(pair: Bytes, rows: float) -> Bytes:
    """Return a copy of a pair whose right eye is moved up by so many rows. Its edge row fills the gap."""
    result = pair.copy()
    right = np.hsplit(pair, 2)[1]
    whole = math.floor(rows)
    fraction = rows - whole
    moved = right[np.clip(np.arange(len(pair) + 1) + whole, 0, len(pair) - 1)]
    np.hsplit(result, 2)[1][:] = cv2.addWeighted(moved[:-1], 1 - fraction, moved[1:], fraction, 0)
    return result


def _shrunk(eye: Bytes, shrink: int) -> Bytes:
    height = max(eye.shape[0] // shrink, 1)
    width = eye.shape[1] // shrink
    whole = eye[: height * shrink, : width * shrink]
    return np.asarray(cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA), np.uint8)


def _corners(eye: Bytes, margin: int) -> list[tuple[int, int]]:
    """Return the (u, v) of the strongest corner in each cell of a grid, which leaves a margin all round."""
    height, width = (np.array(eye.shape) - 2 * margin) // CELLS  # of a cell
    if min(height, width) < 1:
        return []
    strengths = cv2.cornerMinEigenVal(eye, blockSize=5)
    corners = []
    for row, column in np.ndindex(CELLS):
        top = margin + row * height
        left = margin + column * width
        _, strongest, _, (u, v) = cv2.minMaxLoc(strengths[top : top + height, left : left + width])
        if strongest > 0:
            corners.append((left + u, top + v))
    return corners


def _search(left: Bytes, right: Bytes) -> Floats:
    """Return rows of (u, v) in the left eye and in the right, for the corners that clearly fit one row best."""
    reach = math.ceil(MAX_OFFSET * len(left)) + 1
    widest = int(MAX_DISPARITY * left.shape[1])
    matches = []
    for u, v in _corners(left, RADIUS + reach):
        patch = left[v - RADIUS : v + RADIUS + 1, u - RADIUS : u + RADIUS + 1]
        first_column = max(u - widest, RADIUS)
        strip = right[v - reach - RADIUS : v + reach + RADIUS + 1, first_column - RADIUS : u + RADIUS + 2]
        correlations = cv2.matchTemplate(strip, patch, cv2.TM_CCOEFF_NORMED)
        _, best, _, (column, row) = cv2.minMaxLoc(correlations)
        correlations[max(row - 1, 0) : row + 2] = 0  # The truth may lie between two rows.
        if best > max(MIN_CORRELATION, correlations.max() + MIN_LEAD) and 0 < row < 2 * reach:
            matches.append((u, v, first_column + column, v - reach + row))
    return np.array(matches, np.float32).reshape(-1, 4)


def _aligned_offsets(left: Bytes, right: Bytes, matches: Floats, radius: int) -> Floats:
    """Return each match's offset to a fraction of a row, by Lucas-Kanade.

    The disparity may slope across a patch, as it does on a floor, and the eyes may differ in exposure.
    """
    down, across = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1).astype(np.float32)
    columns = matches[:, :1] + across
    rows = matches[:, 1:2] + down
    patches = _sampled(left, columns, rows)
    by_column = (_sampled(left, columns + 1, rows) - _sampled(left, columns - 1, rows)) / 2
    by_row = (_sampled(left, columns, rows + 1) - _sampled(left, columns, rows - 1)) / 2
    jacobians = np.stack([by_row, by_column, by_column * across, by_column * down], axis=1)
    jacobians -= jacobians.mean(axis=2, keepdims=True)
    solvers = np.linalg.solve(jacobians @ jacobians.mT + np.eye(4), jacobians)  # damped, in case a patch is flat

    warps = np.zeros((len(matches), 4))  # the shift down, the shift across, and the latter's two slopes
    for _ in range(ALIGNMENT_STEPS):
        warped = matches[:, 2:3] + across + warps[:, 1:2] + warps[:, 2:3] * across + warps[:, 3:] * down
        seen = _sampled(right, warped, matches[:, 3:] + down + warps[:, :1])
        gains = patches.std(axis=1, keepdims=True) / np.maximum(seen.std(axis=1, keepdims=True), 1e-3)
        warps += (solvers @ (patches - gains * seen)[..., None])[..., 0]
    return np.asarray(matches[:, 3] + warps[:, 0] - matches[:, 1])


def _sampled(eye: Bytes, columns: Floats, rows: Floats) -> Floats:
    places = np.dstack([columns, rows]).astype(np.float32)
    return cv2.remap(eye, places, np.empty(0), cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE).astype(np.float32)
