"""A fixed camera's lens and pose, from floor points; and what a pixel of it is worth."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from wayfix.core.arrays import Floats
from wayfix.sensors.cameras.pinhole import Pinhole
from wayfix.site.cameras import FixedCamera

START_FOCAL_LENGTHS = np.array([0.4, 0.8, 1.6])  # of the picture's width: a wide, a usual and a narrow lens
UNKNOWNS = 6  # a rotation vector, x, y and the focal length
MIN_SIDE = 16  # pixels of a picture
MIN_POINTS_WIDTH = 0.2  # m, the root sum of squares of the floor points' distances from a line. Less fixes no tilt.
MAX_MISFIT = 0.01  # of the picture's width. With more, a point is wrong or the lens is no pinhole.
MIN_PIXEL_ERROR = 1.0  # of a floor point, which is picked by hand, however well a few of them fit


@dataclass(frozen=True, eq=False)
class View:
    lens: Pinhole
    size: tuple[int, int]
    pose: Floats
    """The optical frame on the map, 4 x 4."""
    alternatives: tuple["View", ...] = ()
    """One standard deviation away, along each axis of the calibration's covariance."""

    def project(self, points: Floats) -> Floats:
        """Return the (n, 2) pixels of (n, 3) points on the map."""
        seen = (points - self.pose[:3, 3]) @ self.pose[:3, :3] @ self.lens.matrix().T
        return np.asarray(seen[:, :2] / np.maximum(seen[:, 2:], 1e-6))

    def lift(self, pixels: Floats, height: float) -> Floats:
        """Return where the rays of (n, 2) pixels meet a level plane; NaN above the horizon."""
        rays = self.lens.points(pixels[:, 0], pixels[:, 1], np.ones(len(pixels))) @ self.pose[:3, :3].T
        depths = (height - self.pose[2, 3]) / np.where(rays[:, 2] < -1e-3, rays[:, 2], math.nan)
        return np.asarray(self.pose[:2, 3] + depths[:, None] * rays[:, :2])

    def footprint(self, pixel: Floats, height: float) -> Floats:
        """Return the 2 x 2 Jacobian of `lift`: the metres on that plane for one column and for one row."""
        here, right, below = self.lift(pixel + np.array([[0, 0], [1, 0], [0, 1]]), height)
        return np.column_stack([right - here, below - here])

    def doubt(self, pixel: Floats, height: float) -> Floats:
        """Return the covariance that the calibration leaves on that plane. It grows fast away from the floor points."""
        places = np.vstack([view.lift(pixel[None], height) for view in (self, *self.alternatives)])
        offsets = places - places[0]
        return np.asarray(offsets.T @ offsets)

    def paper_reliability(self, pixel: Floats, height: float, pixels_off: float) -> float:
        """Return the mark's size in the picture against its largest, times 1 / (1 + error)."""
        column = np.linspace((self.lens.cx, 0), (self.lens.cx, self.size[1] - 1), 9)
        length, *lengths = (math.hypot(*self.footprint(each, height)[:, 1]) for each in (pixel, *column))
        return float(min(np.nanmin(lengths) / length, 1.0) / (1 + pixels_off * length))


def calibrate(camera: FixedCamera) -> View:
    """Fit a camera to its floor points, or raise ValueError if none fits.

    It has square pixels about the picture's centre. The stated height settles the focal length of a camera that looks
    straight down, which floor points alone cannot.
    """
    from scipy.optimize import least_squares

    width, height = camera.size
    points = np.array(camera.points)
    pixels = points[:, :2].copy()
    floor = np.column_stack([points[:, 2:], np.zeros(len(points))])
    points_width = np.linalg.svd(floor - floor.mean(axis=0), compute_uv=False)[1]
    if points_width < MIN_POINTS_WIDTH or min(width, height) < MIN_SIDE:
        raise ValueError("its floor points lie on one line")

    def lens_of(focal: float) -> Pinhole:
        return Pinhole(focal, focal, (width - 1) / 2, (height - 1) / 2)

    def view_of(unknowns: Floats) -> View:
        pose = np.eye(4)
        pose[:3, :3] = cv2.Rodrigues(unknowns[:3])[0].T
        pose[:3, 3] = (*unknowns[3:5], camera.height)
        return View(lens_of(unknowns[5]), camera.size, pose)

    def residuals(unknowns: Floats) -> Floats:
        return np.ravel(view_of(unknowns).project(floor) - pixels)

    fits = []
    for focal in width * START_FOCAL_LENGTHS:
        matrix = lens_of(focal).matrix()
        found, turn, shift = cv2.solvePnP(floor - floor[0], pixels, matrix, None, flags=cv2.SOLVEPNP_IPPE)
        if found and np.isfinite(turn + shift).all():
            place = floor[0] - cv2.Rodrigues(turn)[0].T @ shift.ravel()
            fits.append(least_squares(residuals, np.array([*turn.ravel(), *place[:2], focal]), x_scale="jac"))
    best = min(fits, key=lambda fit: fit.cost, default=None)
    misfit = math.sqrt(2 * best.cost / (pixels.size - UNKNOWNS)) if best else math.inf
    if best is None or misfit > MAX_MISFIT * width or best.x[5] <= 0:
        raise ValueError(f"no camera at that height sees its floor points there (they are {misfit:.0f} pixels off)")

    _, singular_values, axes = np.linalg.svd(best.jac, full_matrices=False)
    sigma_steps = axes * max(misfit, MIN_PIXEL_ERROR) / singular_values[:, None]
    return replace(view_of(best.x), alternatives=tuple(view_of(best.x + step) for step in sigma_steps))
