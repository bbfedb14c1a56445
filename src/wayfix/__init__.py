"""Robot localization on Dora that holds among people and says when it is lost.

The names in `__all__` are the public API, for writing operators. All else may change.
"""

import gc
import os

# A node is one of many processes on few cores, and its matrices are 3 x 3: pools of threads only spin.
if "DORA_NODE_CONFIG" in os.environ:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("RUST_LIB_BACKTRACE", "0")  # Dora would walk the stack at each time-out
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")
    gc.set_threshold(200_000)  # a node makes few cycles, and a full collection of its imports takes a scan's time

from wayfix.errors import InputError
from wayfix.evidence import Evidence
from wayfix.messages import (
    BeaconReading,
    Beams,
    Boxes,
    ColourImage,
    DepthImage,
    Edges,
    Estimate,
    GnssFix,
    Odometry,
    OverheadImage,
    People,
    Reset,
    Scan,
    Sightings,
    Status,
    StereoImage,
    Transform,
    VisualMotion,
    Vote,
)
from wayfix.runtime.evidence_localizer import EvidenceLocalizer
from wayfix.runtime.localizer import Localizer
from wayfix.runtime.operator import Operator
from wayfix.settings import Settings

__all__ = [
    "BeaconReading",
    "Beams",
    "Boxes",
    "ColourImage",
    "DepthImage",
    "Edges",
    "Estimate",
    "Evidence",
    "EvidenceLocalizer",
    "GnssFix",
    "InputError",
    "Localizer",
    "Odometry",
    "Operator",
    "OverheadImage",
    "People",
    "Reset",
    "Scan",
    "Settings",
    "Sightings",
    "Status",
    "StereoImage",
    "Transform",
    "VisualMotion",
    "Vote",
]
