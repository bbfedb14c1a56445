"""The matches of one picture, as a message for people to look at."""

import cv2
import numpy as np

from wayfix.core.messages import PictureMatches, Status
from wayfix.sensors.keyframes.projection import to_pixels
from wayfix.sensors.keyframes.tracking import Fit
from wayfix.sensors.keyframes.view import CameraView

WIDTH = 480  # pixels
JPEG_QUALITY = 70


def picture_matches(view: CameraView, fit: Fit | None, status: Status) -> PictureMatches:
    """Return a small copy of the picture, with the points that were found and missed in it."""
    scale = min(WIDTH / view.grey.shape[1], 1.0)
    small = cv2.resize(view.grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    _, jpeg = cv2.imencode(".jpg", small, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])
    if not fit:
        return PictureMatches(view.stamp, jpeg.ravel(), np.empty((0, 2)), np.empty((0, 2)), status)
    found = to_pixels(view.camera, fit.inliers.measurements)
    missed = fit.sought.pixels[~np.isin(fit.sought.points, fit.inliers.points)]
    return PictureMatches(view.stamp, jpeg.ravel(), found * scale, missed * scale, status)
