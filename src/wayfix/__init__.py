"""Robot localization on Dora that holds among people and says when it is lost.

The names in `__all__` are the public API, for writing operators. All else may change.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from wayfix import compat
from wayfix.core.errors import InputError
from wayfix.core.evidence import Evidence
from wayfix.core.messages import (
    BeaconReading,
    Beams,
    Boxes,
    ColourImage,
    DepthImage,
    Edges,
    Estimate,
    GnssFix,
    Imu,
    Odometry,
    OverheadImage,
    People,
    PointCloud,
    Reset,
    Scan,
    Sightings,
    Status,
    StereoImage,
    Transform,
    VisualMotion,
    Vote,
)
from wayfix.core.settings import Settings
from wayfix.runtime.operators.operator import Operator

if TYPE_CHECKING:
    from wayfix.runtime.operators.evidence_localizer import EvidenceLocalizer
    from wayfix.runtime.operators.localizer import Localizer

_WHEN_ASKED_FOR = {"EvidenceLocalizer": "evidence_localizer", "Localizer": "localizer"}  # a driver needs no filter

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
    "Imu",
    "InputError",
    "Localizer",
    "Odometry",
    "Operator",
    "OverheadImage",
    "People",
    "PointCloud",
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

sys.meta_path.insert(0, compat.OldNames())


def __getattr__(name: str) -> Any:
    """Also `wayfix.se2`, after a bare `import wayfix`."""
    if name in _WHEN_ASKED_FOR:
        return getattr(importlib.import_module(f"wayfix.runtime.operators.{_WHEN_ASKED_FOR[name]}"), name)
    if name not in compat.MOVED:
        raise AttributeError(f"module 'wayfix' has no attribute '{name}'")
    return importlib.import_module(f"wayfix.{name}")
