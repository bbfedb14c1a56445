"""Robot localization on Dora that holds among people and says when it is lost.

The names in `__all__` are the public API, for localizing in your own program and for writing operators.
All else may change.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

from wayfix import compat  # first, since it has a part in importing the others
from wayfix.core.errors import InputError
from wayfix.core.evidence import Evidence
from wayfix.core.messages import (
    BeaconReading,
    Beams,
    Boxes,
    CameraImage,
    Changes,
    ColourImage,
    DepthImage,
    Edges,
    Estimate,
    Floor,
    GnssFix,
    Health,
    Image,
    Imu,
    Message,
    NewMap,
    Notice,
    Odometry,
    OverheadImage,
    Particles,
    People,
    PictureMatches,
    PointCloud,
    Reset,
    Scan,
    Sightings,
    SmoothPose,
    Status,
    StereoImage,
    Transform,
    VisualMotion,
    Vote,
)
from wayfix.core.settings import Settings
from wayfix.runtime.operators.operator import Operator

if TYPE_CHECKING:
    from wayfix.graph.api import RobotPipeline as Pipeline, localize
    from wayfix.runtime.operators.evidence_localizer import EvidenceLocalizer
    from wayfix.runtime.operators.localizer import Localizer

# These are imported when they are first asked for, since a driver's process needs none of them.
_WHEN_ASKED_FOR = {
    "EvidenceLocalizer": "wayfix.runtime.operators.evidence_localizer:EvidenceLocalizer",
    "Localizer": "wayfix.runtime.operators.localizer:Localizer",
    "Pipeline": "wayfix.graph.api:RobotPipeline",
    "localize": "wayfix.graph.api:localize",
}

__all__ = [
    "BeaconReading",
    "Beams",
    "Boxes",
    "CameraImage",
    "Changes",
    "ColourImage",
    "DepthImage",
    "Edges",
    "Estimate",
    "Evidence",
    "EvidenceLocalizer",
    "Floor",
    "GnssFix",
    "Health",
    "Image",
    "Imu",
    "InputError",
    "Localizer",
    "Message",
    "NewMap",
    "Notice",
    "Odometry",
    "Operator",
    "OverheadImage",
    "Particles",
    "People",
    "PictureMatches",
    "Pipeline",
    "PointCloud",
    "Reset",
    "Scan",
    "Settings",
    "Sightings",
    "SmoothPose",
    "Status",
    "StereoImage",
    "Transform",
    "VisualMotion",
    "Vote",
    "localize",
]


def __getattr__(name: str) -> Any:
    """Also `wayfix.se2`, after a bare `import wayfix`."""
    if name in _WHEN_ASKED_FOR:
        return pkgutil.resolve_name(_WHEN_ASKED_FOR[name])
    if name not in compat.MOVED:
        raise AttributeError(f"module 'wayfix' has no attribute '{name}'")
    return importlib.import_module(f"wayfix.{name}")
