"""Finding the robot's mark, a level disc of one colour, in a fixed camera's picture."""

import math
from dataclasses import dataclass
from typing import Literal

import cv2
import numpy as np
from pydantic import Field

from wayfix.core.arrays import Bytes, Floats
from wayfix.core.evidence import Evidence
from wayfix.core.messages import Image
from wayfix.estimation.odometry.noise import OdometryNoise
from wayfix.sensors.overhead.view import View

# Of 255. The hue of a paler or darker pixel is mostly noise.
MIN_SATURATION = 90
MIN_BRIGHTNESS = 50

# As shares of the area that the mark should have.
MIN_AREA_SHARE = 0.3  # partly covered
MAX_AREA_SHARE = 2.5  # blurred by motion
WHOLE_AREA_SHARE = 0.85  # An uncovered mark loses its rim to the thresholds.

MIN_PIXELS = 4  # of a blob. Fewer are noise.
MAX_BLOBS = 16  # The largest so many are tried, which bounds the work.
MAX_MARKS = 4  # Each becomes a hypothesis of the filter.
MIN_ERROR = 0.015  # m, as floor points are measured with a tape


class MarkSettings(OdometryNoise):
    hue: float = Field(300, ge=0, le=360)
    """Of the mark, in degrees: 0 is red, 120 green, 240 blue and 300 magenta."""
    hue_tolerance: float = Field(20, gt=0, le=90)
    """In degrees."""
    diameter: float = Field(0.25, gt=0)
    """Of the mark, in metres."""
    pixel_error: float = Field(1.0, gt=0)
    """How far off the mark's centre may be found."""
    reliability: Literal["calibrated", "paper"] = "calibrated"
    """`paper` also scales the reliability by the mark's size in the picture, as the baseline."""


@dataclass(frozen=True, eq=False)
class Sighting:
    pixel: Floats
    evidence: Evidence


def find_marks(image: Image, view: View, height: float, settings: MarkSettings) -> list[Sighting]:
    """Return each blob of the right colour and size. A picture may be a scaled copy of the one that was calibrated."""
    mask = _coloured(image, settings)
    left, top, columns, rows = cv2.boundingRect(mask)
    if not columns:
        return []
    _, _, statistics, centres = cv2.connectedComponentsWithStats(mask[top : top + rows, left : left + columns])
    areas = statistics[:, cv2.CC_STAT_AREA]  # The first is the background's.
    scale = view.size[0] / image.pixels.shape[1]
    found = []
    for blob in 1 + np.argsort(-areas[1:])[:MAX_BLOBS]:
        pixel = (centres[blob] + (left, top) + 0.5) * scale - 0.5
        footprint = view.footprint(pixel, height)
        pixel_area = abs(footprint[0, 0] * footprint[1, 1] - footprint[0, 1] * footprint[1, 0]) * scale**2  # m^2
        share = areas[blob] * pixel_area / (math.pi * settings.diameter**2 / 4)
        if not (MIN_AREA_SHARE < share < MAX_AREA_SHARE and areas[blob] >= MIN_PIXELS):
            continue

        covered_error = max(WHOLE_AREA_SHARE - share, 0.0) * settings.diameter  # What shows has another centre.
        covariance = (settings.pixel_error * scale) ** 2 * footprint @ footprint.T + view.doubt(pixel, height)
        information = np.zeros((3, 3))
        information[:2, :2] = np.linalg.inv(covariance + (MIN_ERROR**2 + covered_error**2) * np.eye(2))
        if np.isfinite(information).all():
            x, y = view.lift(pixel[None], height)[0]
            found.append(Sighting(pixel, Evidence.gaussian((x, y, 0.0), information)))
    return found[:MAX_MARKS]


def _coloured(image: Image, settings: MarkSettings) -> Bytes:
    """Return the mask of the pixels that have the mark's colour. OpenCV's hue is in steps of 2 degrees."""
    hsv = cv2.cvtColor(image.pixels, cv2.COLOR_RGB2HSV if image.encoding == "rgb8" else cv2.COLOR_BGR2HSV)
    low = round((settings.hue - settings.hue_tolerance) / 2) % 180
    high = round((settings.hue + settings.hue_tolerance) / 2) % 180
    spans = [(low, high)] if low < high else [(low, 179), (0, high)]  # Red lies at both ends.
    masks = [cv2.inRange(hsv, np.array((a, MIN_SATURATION, MIN_BRIGHTNESS)), np.array((b, 255, 255))) for a, b in spans]
    return np.asarray(masks[0] if len(masks) == 1 else cv2.add(masks[0], masks[1]), np.uint8)
