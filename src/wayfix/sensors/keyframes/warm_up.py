"""Running the camera's localizer on a made-up picture, so that its kernels are compiled before the robot moves."""

import numpy as np

from wayfix.core import se3
from wayfix.sensors.keyframes.atlas import Atlas
from wayfix.sensors.keyframes.patches import find_patches


def warm_up_visual_map(atlas: Atlas) -> None:
    pyramid = np.zeros((1, 32, 32), np.uint8)
    find_patches(pyramid, atlas.points.patches[:1].copy(), np.full((1, 2), 16.0), np.eye(2)[None], 1)
    se3.nudged(se3.inverse(np.eye(4)), np.zeros(6))
    atlas.recogniser.warm_up()
