"""A fixed camera's lens and pose, from floor points; and what a pixel of it is worth."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from wayfix.core.arrays import Floats
from wayfix.sensors.cameras.pinhole import Pinhole
from wayfix.site.cameras import FixedCamera

WORST_FIT = 0.01  # of the picture's width


@dataclass(frozen=True, eq=False)
class View:
    lens: Pinhole
    size: tuple[int, int]
    pose: Floats
    """The optical frame on the map, 4 x 4."""
    alternatives: tuple["View", ...] = ()
    """One standard deviation away, along each axis of the calibration's doubt."""

    def project(self, points: Floats) -> Floats:
        """From (n, 3) on the map to (n, 2) pixels."""
        seen = (points - self.pose[:3, 3]) @ self.pose[:3, :3] @ self.lens.matrix().T
        return np.asarray(seen[:, :2] / np.maximum(seen[:, 2:], 1e-6))

    def lift(self, pixels: Floats, height: float) -> Floats:
        """Where the rays of (n, 2) pixels meet a level plane; NaN above the horizon."""
        rays = self.lens.points(pixels[:, 0], pixels[:, 1], np.ones(len(pixels))) @ self.pose[:3, :3].T
        runs = (height - self.pose[2, 3]) / np.where(rays[:, 2] < -1e-3, rays[:, 2], math.nan)
        return np.asarray(self.pose[:2, 3] + runs[:, None] * rays[:, :2])

    def footprint(self, pixel: Floats, height: float) -> Floats:
        """2 x 2: the metres on that plane for a step of one column and of one row."""
        here, right, below = self.lift(pixel + np.array([[0, 0], [1, 0], [0, 1]]), height)
        return np.column_stack([right - here, below - here])

    def doubt(self, pixel: Floats, height: float) -> Floats:
        """The covariance that the calibration leaves on that plane. It grows fast away from the floor points."""
        offsets = np.vstack([view.lift(pixel[None], height) for view in (self, *self.alternatives)])
        return np.asarray((offsets - offsets[0]).T @ (offsets - offsets[0]))

    def paper_reliability(self, pixel: Floats, height: float, pixels_off: float) -> float:
        """The mark's size in the picture against its largest, times 1 / (1 + error)."""
        column = np.linspace((self.lens.cx, 0), (self.lens.cx, self.size[1] - 1), 9)
        length, *lengths = (math.hypot(*self.footprint(each, height)[:, 1]) for each in (pixel, *column))
        return float(min(np.nanmin(lengths) / length, 1.0) / (1 + pixels_off * length))


def calibrate(camera: FixedCamera) -> View:
    """Square pixels about the picture's centre. The stated height settles the focal length of a camera that looks
    straight down, which floor points alone cannot. ValueError where no such camera fits."""
    from scipy.optimize import least_squares

    (width, height), points = camera.size, np.array(camera.points)
    pixels, floor = points[:, :2].copy(), np.column_stack([points[:, 2:], np.zeros(len(points))])
    if np.linalg.svd(floor - floor.mean(axis=0), compute_uv=False)[1] < 0.2 or min(width, height) < 16:
        raise ValueError("its floor points lie on one line")

    def view_of(guess: Floats) -> View:
        pose = np.eye(4)
        pose[:3, :3], pose[:3, 3] = cv2.Rodrigues(guess[:3])[0].T, (*guess[3:5], camera.height)
        return View(Pinhole(guess[5], guess[5], (width - 1) / 2, (height - 1) / 2), camera.size, pose)

    fits = []
    for focal in width * np.array([0.4, 0.8, 1.6]):
        lens = view_of(np.full(6, focal)).lens.matrix()
        found, turn, shift = cv2.solvePnP(floor - floor[0], pixels, lens, None, flags=cv2.SOLVEPNP_IPPE)
        if found and np.isfinite(turn + shift).all():
            place = floor[0] - cv2.Rodrigues(turn)[0].T @ shift.ravel()
            start = np.array([*turn.ravel(), *place[:2], focal])
            fits.append(least_squares(lambda g: (view_of(g).project(floor) - pixels).ravel(), start, x_scale="jac"))
    best = min(fits, key=lambda fit: fit.cost, default=None)
    misfit = math.sqrt(2 * best.cost / (pixels.size - 6)) if best else math.inf
    if best is None or misfit > WORST_FIT * width or best.x[5] <= 0:
        raise ValueError(f"no camera at that height sees its floor points there (they are {misfit:.0f} pixels off)")
    _, strengths, axes = np.linalg.svd(best.jac, full_matrices=False)
    steps = axes * max(misfit, 1.0) / strengths[:, None]
    return replace(view_of(best.x), alternatives=tuple(view_of(best.x + step) for step in steps))
