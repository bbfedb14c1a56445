"""Finding points again in key frames from another time of the drive, so that bundle adjustment joins the two."""

from dataclasses import replace

import numpy as np

from wayfix.mapping.camera.key_views import KeyViews
from wayfix.mapping.camera.loops import MIN_FRAMES_APART
from wayfix.mapping.camera.reconstruction import Observations, Reconstruction
from wayfix.sensors.keyframes.atlas import PointIndex
from wayfix.sensors.keyframes.support import count_explained, tally_spots
from wayfix.sensors.keyframes.tracking import Prior, track

# m and rad by which the pose graph may have left two passes of one place apart.
REVISIT_COVARIANCE = np.diag([0.1, 0.1, 0.03]) ** 2
# The spots that a key frame must explain. It needs fewer than a loop closure, as its pose is known.
MIN_EXPLAINED_SPOTS = 3


def with_revisits(reconstruction: Reconstruction, views: KeyViews) -> Reconstruction:
    """Return it with each key frame's observations of the points that were mapped long before it."""
    index = PointIndex(reconstruction.points)
    rng = np.random.default_rng(0)
    last_seen = np.zeros(len(index.points), int)
    np.maximum.at(last_seen, reconstruction.observations.points, reconstruction.observations.key_frames)

    observations = [reconstruction.observations]
    for key_frame, camera_pose in enumerate(reconstruction.camera_poses):
        numbers = index.near(camera_pose)
        is_old = index.points.key_frames[numbers] < key_frame - MIN_FRAMES_APART // 2
        numbers = numbers[is_old & (last_seen[numbers] < key_frame)]
        points = index.points.take(numbers)
        view = replace(views[key_frame], calibration=reconstruction.calibration)
        fit = track(view, points, Prior.on_floor(view, view.base_pose(camera_pose), REVISIT_COVARIANCE), rng)
        if count_explained(tally_spots(view, points, index.spots[numbers], fit)) >= MIN_EXPLAINED_SPOTS:
            observations.append(Observations.of(key_frame, fit.inliers, numbers))
    return replace(reconstruction, observations=Observations.joined(observations))
