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

SATURATED, LIT = 90, 50  # of 255
SMALLEST, LARGEST = 0.3, 2.5  # of the area that the mark should have
MOST_MARKS = 4
LEAST_ERROR = 0.015  # m: floor points are measured with a tape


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
    """Each blob of the right colour and size. A picture may be a scaled copy of the one that was calibrated."""
    mask, scale = _coloured(image, settings), view.size[0] / image.pixels.shape[1]
    left, top, columns, rows = cv2.boundingRect(mask)
    if not columns:
        return []
    _, _, boxes, centres = cv2.connectedComponentsWithStats(mask[top : top + rows, left : left + columns])
    found = []
    for blob in 1 + np.argsort(-boxes[1:, cv2.CC_STAT_AREA])[: 4 * MOST_MARKS]:
        pixel = (centres[blob] + (left, top) + 0.5) * scale - 0.5
        footprint = view.footprint(pixel, height)
        metres = abs(footprint[0, 0] * footprint[1, 1] - footprint[0, 1] * footprint[1, 0]) * scale**2
        share = boxes[blob, cv2.CC_STAT_AREA] * metres / (math.pi * settings.diameter**2 / 4)
        if SMALLEST < share < LARGEST and boxes[blob, cv2.CC_STAT_AREA] >= 4:
            hidden = max(0.85 - share, 0.0) * settings.diameter  # a mark that is partly covered has another centre
            covariance = (settings.pixel_error * scale) ** 2 * footprint @ footprint.T + view.doubt(pixel, height)
            information = np.zeros((3, 3))
            information[:2, :2] = np.linalg.inv(covariance + (LEAST_ERROR**2 + hidden**2) * np.eye(2))
            place = *view.lift(pixel[None], height)[0], 0.0
            found += [Sighting(pixel, Evidence.gaussian(place, information))] if np.isfinite(information).all() else []
    return found[:MOST_MARKS]


def _coloured(image: Image, settings: MarkSettings) -> Bytes:
    hsv = cv2.cvtColor(image.pixels, cv2.COLOR_RGB2HSV if image.encoding == "rgb8" else cv2.COLOR_BGR2HSV)
    low, high = (round((settings.hue + side * settings.hue_tolerance) / 2) % 180 for side in (-1, 1))
    spans = [(low, high)] if low < high else [(low, 179), (0, high)]  # red lies at both ends
    masks = [cv2.inRange(hsv, np.array((a, SATURATED, LIT)), np.array((b, 255, 255))) for a, b in spans]
    return np.asarray(masks[0] if len(masks) == 1 else cv2.add(masks[0], masks[1]), np.uint8)
