"""A window of earlier key frames. Their background is found again in each new frame, so errors add up more slowly."""

from collections import deque
from dataclasses import dataclass
from typing import Generic

import cv2
import numpy as np

from wayfix.core import se3
from wayfix.core.arrays import Floats
from wayfix.sensors.stereo.egomotion import FEWEST, fit
from wayfix.sensors.stereo.frame import AnyFrame

KEY_FRAMES = 2  # besides the newest
POINTS = 80  # of each, which bounds the work


@dataclass
class _KeyFrame(Generic[AnyFrame]):
    frame: AnyFrame
    background: Floats  # rows of (u, v, disparity) that have moved as the camera's motion explains
    to_newest: Floats


class Window(Generic[AnyFrame]):
    """Motions are egomotion's, as 4 x 4 matrices."""

    def __init__(self) -> None:
        self._keys: deque[_KeyFrame[AnyFrame]] = deque(maxlen=KEY_FRAMES)

    def add(self, key: AnyFrame, background: Floats, to_next: Floats) -> None:
        """Take a key frame as the next one replaces it."""
        self._keys.append(_KeyFrame(key, background[:POINTS], np.eye(4)))
        for each in self._keys:
            each.to_newest = to_next @ each.to_newest

    def adjust(self, frame: AnyFrame, motion: Floats, information: Floats, offset: float) -> Floats:
        """Return the motion from the newest key frame, averaged by information with that by each earlier one."""
        information_vector = np.zeros(6)
        for key in self._keys:
            expected = motion @ key.to_newest
            matches = key.frame.normalised(key.frame.follow(frame, key.background, expected, offset), offset)
            if len(matches) >= FEWEST:
                found, key_information, _ = fit(matches, expected, frame.camera.fx)
                change = found @ se3.inverse(expected)
                information_vector += key_information @ np.append(change[:3, 3], cv2.Rodrigues(change[:3, :3])[0])
                information = information + key_information
        correction = np.linalg.solve(information, information_vector)
        return np.asarray(se3.nudged(np.eye(4), correction) @ motion)
