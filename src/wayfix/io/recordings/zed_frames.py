"""The tf frames of zed-ros2-wrapper. Each is the camera's name and a suffix, as in `zed_left_camera_frame`."""

import re

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.robot import Mount
from wayfix.io.ros.frames import FrameTree, frame_name
from wayfix.sensors.cameras.pinhole import OPTICAL_TO_BODY

LEFT_EYE = "_left_camera_frame"  # x along the line of sight, as a mount has it
RIGHT_EYE = "_right_camera_frame"
LEFT_OPTICAL = "_left_camera_optical_frame", "_left_camera_frame_optical"  # z along it; the name depends on the release
CENTRE = "_camera_center"  # between the eyes, with x along the line of sight
SCREW = "_camera_link"  # under the centre
IMU = "_imu_link"
FRAME = re.compile(f"(?P<camera>.+?)(?P<suffix>{'|'.join([*LEFT_OPTICAL, LEFT_EYE, CENTRE, SCREW, IMU])})")


def is_zed_frame(tree: FrameTree, frame: str) -> bool:
    """Return whether a frame is part of a ZED whose left eye the tree holds."""
    match = FRAME.fullmatch(frame_name(frame))
    return match is not None and match["camera"] + LEFT_EYE in tree.links


def camera_pose(tree: FrameTree, frame: str, base: str, baseline: float = 0.0) -> Floats | None:
    """Return the 4 x 4 pose in the base of the (left) eye, with x along its line of sight; None if tf lacks it.

    `frame` is that of the camera's pictures. ROS has it optical, but a ZED's side-by-side picture is in the frame of
    the camera's centre, which is not. `baseline` places the left eye where tf has only that centre.
    """
    match = FRAME.fullmatch(frame_name(frame))
    is_optical = not match or match["suffix"] in LEFT_OPTICAL
    if match and match["suffix"] == SCREW and not is_zed_frame(tree, frame):  # other cameras use this name too
        is_optical = True

    pose = tree.pose_of(frame, base)
    if pose is not None and is_optical:
        return np.asarray(pose @ OPTICAL_TO_BODY.T)
    return _left_eye_pose(tree, match["camera"], base, baseline) if match else None


def imu_pose(tree: FrameTree, frame: str, base: str) -> Floats | None:
    """Return the 4 x 4 pose of an IMU in the base; None if tf lacks it.

    The wrapper sends the link to a ZED's IMU only when asked to. That IMU has the left eye's axes.
    """
    pose = tree.pose_of(frame, base)
    match = FRAME.fullmatch(frame_name(frame))
    if pose is None and match and match["suffix"] == IMU:
        return _left_eye_pose(tree, match["camera"], base, baseline=0.0)
    return pose


def nominal_baseline(tree: FrameTree, frame: str) -> float:
    """Return the metres between the eyes of the ZED that a frame is part of, by its model; 0 if tf lacks them."""
    match = FRAME.fullmatch(frame_name(frame))
    pose = tree.pose_of(match["camera"] + RIGHT_EYE, match["camera"] + LEFT_EYE) if match else None
    return 0.0 if pose is None else float(np.linalg.norm(pose[:3, 3]))


def _left_eye_pose(tree: FrameTree, camera: str, base: str, baseline: float) -> Floats | None:
    """Return the left eye's pose from whichever of a ZED's frames is joined to the base."""
    eye_in_frame = {LEFT_EYE: np.eye(4)}
    eye_in_frame |= dict.fromkeys(LEFT_OPTICAL, OPTICAL_TO_BODY.T)
    eye_in_frame[CENTRE] = Mount(y=baseline / 2).matrix()
    for suffix, eye in eye_in_frame.items():
        if (pose := tree.pose_of(camera + suffix, base)) is not None:
            return np.asarray(pose @ eye)
    return None
