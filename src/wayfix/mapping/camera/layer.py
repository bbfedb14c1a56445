"""The key-frame layer of a site, from what camera SLAM has found."""

from dataclasses import astuple

import numpy as np

from wayfix.mapping.camera.slam import CameraMap
from wayfix.site.keyframes import KeyFrameLayer

# The key frames that must have seen a point in one place. A person may fit two by chance.
MIN_SIGHTINGS = 3
# A descriptor's lowest bits are noise. Without them it compresses to half the size.
DESCRIPTOR_STEP = 8
QUOTED_DEPTH = 2.0  # m, at which the error of the depth is told


def build_layer(camera_map: CameraMap) -> KeyFrameLayer:
    reconstruction = camera_map.reconstruction
    points = reconstruction.points.take(reconstruction.sightings() >= MIN_SIGHTINGS)
    positions = [each.points @ pose[:3, :3].T + pose[:3, 3] for each, pose in camera_map.features()]
    descriptors = np.concatenate([frame.features.descriptors for frame in camera_map.views.frames])
    rounded = np.minimum(np.rint(descriptors / DESCRIPTOR_STEP) * DESCRIPTOR_STEP, 255).astype(np.uint8)
    lens = np.array(astuple(camera_map.views.geometry(0).camera))
    return KeyFrameLayer(points, camera_map.index, np.concatenate(positions), rounded, lens, reconstruction.calibration)


def calibration_note(camera_map: CameraMap) -> str:
    """Return a sentence on how far the camera is off its calibration."""
    focal, scale, offset = camera_map.reconstruction.calibration.tolist()
    depth_error = 1 / (1 + scale + offset * QUOTED_DEPTH) - 1
    return (
        f"The camera's focal length is {focal:+.1%} off its calibration, and it measures a depth of {QUOTED_DEPTH:g} m "
        f"{depth_error:+.1%} off. The map allows for both."
    )
