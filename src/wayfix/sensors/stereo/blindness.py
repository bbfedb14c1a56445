"""Noticing a camera that gives no motion although its pictures change."""

import cv2
import numpy as np

from wayfix.core.arrays import Bytes, Floats
from wayfix.core.messages import SECOND

THUMBNAIL = (32, 18)  # pixels, each the mean of so many that the sensor's noise is gone
MIN_CHANGE = 2.0  # grey levels, on average over the thumbnail. A still or a covered camera changes by less.
MAX_BLIND_TIME = 5.0  # s. Passing a person or a bare wall takes less.
MAX_FRAME_TIME = 1.0  # s that one frame counts for, so that one gap in a recording is not enough


class BlindnessWatch:
    """Adds up the time in which the pictures changed and gave no motion, less that in which they gave some."""

    def __init__(self) -> None:
        self._seconds = 0.0
        self._stamp = 0  # of the last frame
        self._thumbnail: Floats | None = None  # of the last frame that changed, while no motion is found

    @property
    def is_blind(self) -> bool:
        return self._seconds >= MAX_BLIND_TIME

    def add(self, stamp: int, grey: Bytes, *, found_motion: bool) -> None:
        seconds = min(max((stamp - self._stamp) / SECOND, 0.0), MAX_FRAME_TIME)
        if found_motion:
            self._seconds = max(self._seconds - seconds, 0.0)
            self._stamp = stamp
            self._thumbnail = None
            return

        thumbnail = cv2.resize(grey, THUMBNAIL, interpolation=cv2.INTER_AREA).astype(np.float32)
        thumbnail -= thumbnail.mean()  # A change of exposure is no motion.
        if self._thumbnail is None or np.abs(thumbnail - self._thumbnail).mean() > MIN_CHANGE:
            self._seconds += seconds if self._thumbnail is not None else 0.0
            self._stamp = stamp
            self._thumbnail = thumbnail
