"""The scale of a camera's map.

Pictures alone do not give it. Three things do, and each is a little off: the camera's depth, the distance that the
wheels count, and the camera's height above the floor that it sees.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from wayfix.core.arrays import Floats
from wayfix.mapping.camera.key_views import KeyViews
from wayfix.mapping.camera.pose_priors import base_poses
from wayfix.mapping.camera.reconstruction import Reconstruction
from wayfix.sensors.keyframes.projection import DEPTH_SCALE_SIGMA
from wayfix.sensors.keyframes.support import normals_of

WHEEL_SCALE_SIGMA = 0.02  # as a share of the distance
MIN_STEP = 0.05  # m. A shorter step says little of the wheels' scale.
MIN_STEPS = 20

MOUNT_HEIGHT_SIGMA = 0.005  # m, as a tape measures it
MIN_FLOOR_UPRIGHTNESS = 0.9  # the cosine between a floor patch's normal and the vertical
FLOOR_BAND = 0.25  # as a share of the mount's height: how far from it a point of the floor is looked for
MIN_FLOOR_POINTS = 40
MIN_FLOOR_SIGHTINGS = 4  # of each

MAX_SIGMAS = 2.0  # by which one of them may differ from the others together


class Ruler(NamedTuple):
    """What one source says of the scale."""

    name: str
    log_scale: float
    """Of the true size over the reconstruction's."""
    sigma: float


def rescaled(
    reconstruction: Reconstruction, views: KeyViews, wheels: Sequence[Floats]
) -> tuple[Reconstruction, list[Ruler]]:
    """Return the reconstruction at its likeliest scale, and the rulers that contradict that.

    `wheels` is their own total at each key frame, or empty.
    """
    others = [_by_wheels(reconstruction, views, wheels), _by_floor(reconstruction, views)]
    log_scale, rejected = agreed_scale([ruler for ruler in others if ruler])
    return _scaled(reconstruction, math.exp(log_scale)), rejected


def agreed_scale(others: Sequence[Ruler]) -> tuple[float, list[Ruler]]:
    """Return the logarithm of the scale by the camera's depth and these other rulers, and those that are left out.

    What those say is given against that scale. Of two that disagree, the first is believed.
    """
    rulers = [Ruler("the camera's depth", 0.0, DEPTH_SCALE_SIGMA), *others]
    rejected = []
    while len(rulers) > 1:
        suspects = rulers if len(rulers) > 2 else rulers[1:]
        worst = max(suspects, key=lambda ruler: _sigmas_from_the_rest(ruler, rulers))
        if _sigmas_from_the_rest(worst, rulers) < MAX_SIGMAS:
            break
        rulers.remove(worst)
        rejected.append(worst)
    log_scale = _mean(rulers).log_scale
    return log_scale, [ruler._replace(log_scale=ruler.log_scale - log_scale) for ruler in rejected]


def _by_wheels(reconstruction: Reconstruction, views: KeyViews, wheels: Sequence[Floats]) -> Ruler | None:
    if not wheels:
        return None
    counted = np.linalg.norm(np.diff(np.array(wheels)[:, :2], axis=0), axis=1)
    seen = np.linalg.norm(np.diff(base_poses(views, reconstruction.camera_poses)[:, :2], axis=0), axis=1)
    is_long = np.minimum(counted, seen) > MIN_STEP
    if is_long.sum() < MIN_STEPS:
        return None
    return Ruler("the wheels' distance", math.log(np.median(counted[is_long] / seen[is_long])), WHEEL_SCALE_SIGMA)


def _by_floor(reconstruction: Reconstruction, views: KeyViews) -> Ruler | None:
    points = reconstruction.points
    mount_height = views.geometry(0).mount.z
    is_level = normals_of(points.axes)[:, 2] > MIN_FLOOR_UPRIGHTNESS
    is_sound = is_level & (reconstruction.sightings() >= MIN_FLOOR_SIGHTINGS)

    # Each point is measured from the camera that passed nearest over it, so that a slope does not count.
    cameras = reconstruction.camera_poses[:, :3, 3]
    _, nearest = KDTree(cameras[:, :2]).query(points.positions[is_sound, :2])
    heights = cameras[nearest, 2] - points.positions[is_sound, 2]
    heights = heights[np.abs(heights - mount_height) < FLOOR_BAND * mount_height]
    if len(heights) < MIN_FLOOR_POINTS:
        return None
    low, median, high = np.percentile(heights, [25, 50, 75])
    sigma = math.hypot(MOUNT_HEIGHT_SIGMA, (high - low) / 2)  # Uneven ground is a poor ruler.
    return Ruler("the camera's height above the floor", math.log(mount_height / median), sigma / mount_height)


def _mean(rulers: Sequence[Ruler]) -> Ruler:
    weights = [ruler.sigma**-2 for ruler in rulers]
    return Ruler("", float(np.average([ruler.log_scale for ruler in rulers], weights=weights)), sum(weights) ** -0.5)


def _sigmas_from_the_rest(ruler: Ruler, rulers: Sequence[Ruler]) -> float:
    rest = _mean([other for other in rulers if other is not ruler])
    return abs(ruler.log_scale - rest.log_scale) / math.hypot(ruler.sigma, rest.sigma)


def _scaled(reconstruction: Reconstruction, factor: float) -> Reconstruction:
    """Return it enlarged about its first camera."""
    centre = reconstruction.camera_poses[0, :3, 3]
    camera_poses = reconstruction.camera_poses.copy()
    camera_poses[:, :3, 3] = centre + factor * (camera_poses[:, :3, 3] - centre)
    moved = reconstruction.moved_to(camera_poses, centre + factor * (reconstruction.points.positions - centre))
    focal, depth_scale, offset = reconstruction.calibration.tolist()
    return replace(moved, calibration=np.array([focal, (1 + depth_scale) * factor - 1, offset]))
