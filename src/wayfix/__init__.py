"""Robot localization on Dora that holds among people and says when it is lost.

The names in `__all__` are the public API, for writing operators. All else may change.
"""

import os

# A node is one of many processes on few cores, and its matrices are 3 x 3: pools of threads only spin.
if "DORA_NODE_CONFIG" in os.environ:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")

from wayfix.errors import InputError
from wayfix.messages import Beams, Edges, Estimate, Odometry, Scan, Status, StereoImage, Transform, VisualMotion
from wayfix.runtime.localizer import Localizer
from wayfix.runtime.operator import Operator
from wayfix.settings import Settings

__all__ = [
    "Beams",
    "Edges",
    "Estimate",
    "InputError",
    "Localizer",
    "Odometry",
    "Operator",
    "Scan",
    "Settings",
    "Status",
    "StereoImage",
    "Transform",
    "VisualMotion",
]
