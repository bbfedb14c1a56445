"""Our messages as the fields of ROS 2 messages."""

import math
from typing import Any

import cv2
import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Estimate, GnssFix, Image, Imu, Odometry, PointCloud, Scan, SmoothPose
from wayfix.sensors.gnss.fixes import USUAL_UERE
from wayfix.site.grid import DOUBTFUL, FREE, OCCUPIED, Grid

Fields = dict[str, Any]
BASE = "base_link"
ODOM = "odom"
_ZERO = {"x": 0.0, "y": 0.0, "z": 0.0}


def header(stamp: int, frame: str) -> Fields:
    return {"stamp": {"sec": stamp // SECOND, "nanosec": stamp % SECOND}, "frame_id": frame}


def odometry(message: Odometry) -> Fields:
    pose = {"pose": _pose(message.pose), "covariance": np.zeros(36)}
    twist = {"twist": {"linear": _ZERO, "angular": _ZERO}, "covariance": np.zeros(36)}
    return {"header": header(message.stamp, ODOM), "child_frame_id": BASE, "pose": pose, "twist": twist}


def scan(message: Scan) -> Fields:
    same = ("angle_min", "angle_increment", "time_increment", "range_min", "range_max", "ranges")
    return {name: getattr(message, name) for name in same} | {
        "header": header(message.stamp, message.sensor),
        "angle_max": message.angle_min + message.angle_increment * max(len(message.ranges) - 1, 0),
        "scan_time": abs(message.time_increment) * len(message.ranges),
        "intensities": np.empty(0, np.float32),
    }


def cloud(message: PointCloud, frame: str) -> Fields:
    table = np.column_stack([message.points, message.delays] if len(message.delays) else [message.points])
    names = ["x", "y", "z", "time"][: table.shape[1]]
    data = table.astype("<f4").ravel().view(np.uint8)
    return {
        "header": header(message.stamp, frame),
        "height": 1,
        "width": len(table),
        "fields": [{"name": name, "offset": 4 * i, "datatype": 7, "count": 1} for i, name in enumerate(names)],
        "is_bigendian": False,
        "point_step": 4 * len(names),
        "row_step": len(data),
        "data": data,
        "is_dense": True,
    }


def imu(message: Imu) -> Fields:
    absent = -np.eye(9)[0]
    return {
        "header": header(message.stamp, BASE),
        "orientation": _ZERO | {"w": 1.0},
        "orientation_covariance": absent,
        "angular_velocity": _ZERO | {"z": message.turn_rate},
        "angular_velocity_covariance": np.zeros(9),
        "linear_acceleration": _ZERO,
        "linear_acceleration_covariance": absent,
    }


def image(message: Image, pixels: np.ndarray, frame: str) -> Fields:
    data = np.ascontiguousarray(pixels).view(np.uint8).ravel()
    height, width = pixels.shape[:2]
    encoding = "16UC1" if message.encoding == "mono16" else message.encoding
    layout = {"height": height, "width": width, "encoding": encoding, "is_bigendian": 0, "step": len(data) // height}
    return {"header": header(message.stamp, frame), "data": data} | layout


def camera_info(message: Image, pixels: np.ndarray, frame: str, baseline: float = 0.0) -> Fields:
    projection = np.array(
        [[message.fx, 0, message.cx, -message.fx * baseline], [0, message.fy, message.cy, 0], [0, 0, 1, 0]]
    )
    return {
        "header": header(message.stamp, frame),
        "height": pixels.shape[0],
        "width": pixels.shape[1],
        "distortion_model": "plumb_bob",
        "d": np.zeros(5),
        "k": projection[:, :3].ravel(),
        "r": np.eye(3).ravel(),
        "p": projection.ravel(),
        "binning_x": 0,
        "binning_y": 0,
        "roi": {"x_offset": 0, "y_offset": 0, "height": 0, "width": 0, "do_rectify": False},
    }


def fix(message: GnssFix) -> Fields:
    sigma = message.sigma or message.hdop * USUAL_UERE
    covariance = np.diag([1.0, 1.0, 4.0]) * sigma**2
    if len(message.covariance):
        covariance[:2, :2] = message.covariance.reshape(2, 2)
    return {
        "header": header(message.stamp, "gnss"),
        "status": {"status": 0, "service": 1},
        "latitude": message.latitude,
        "longitude": message.longitude,
        "altitude": message.altitude,
        "position_covariance": covariance.ravel(),
        "position_covariance_type": int(sigma > 0),
    }


def smooth_odometry(smooth: SmoothPose, frame: str, base: str) -> Fields:
    forward, left, turn = smooth.velocity.tolist()
    twist = {"linear": _ZERO | {"x": forward, "y": left}, "angular": _ZERO | {"z": turn}}
    moving = {"child_frame_id": base, "twist": {"twist": twist, "covariance": np.zeros(36)}}
    return pose_with_covariance(smooth, frame) | moving


def pose_with_covariance(estimate: Estimate | SmoothPose, frame: str) -> Fields:
    covariance = np.zeros((6, 6))
    covariance[np.ix_([0, 1, 5], [0, 1, 5])] = estimate.covariance
    return {
        "header": header(estimate.stamp, frame),
        "pose": {"pose": _pose(estimate.pose), "covariance": covariance.ravel()},
    }


def occupancy_grid(grid: Grid, stamp: int, frame: str) -> Fields:
    values = np.full(256, -1, np.int8)
    values[[FREE, DOUBTFUL, OCCUPIED]] = 0, 0, 100
    height, width = grid.cells.shape
    info = {
        "map_load_time": header(stamp, frame)["stamp"],
        "resolution": np.float32(grid.resolution),
        "width": np.uint32(width),
        "height": np.uint32(height),
        "origin": _pose(grid.origin),
    }
    return {"header": header(stamp, frame), "info": info, "data": values[grid.cells].ravel()}


def link(stamp: int, parent: str, child: str, pose: Floats) -> Fields:
    """One transform of a TFMessage, from a planar pose or a 4 x 4 matrix."""
    if pose.ndim == 1:
        translation, rotation = _pose(pose).values()
    else:
        vector = cv2.Rodrigues(pose[:3, :3])[0].ravel()
        half = float(np.linalg.norm(vector)) / 2
        translation = dict(zip("xyz", pose[:3, 3].tolist(), strict=True))
        rotation = dict(zip("xyzw", [*(vector / 2 * np.sinc(half / math.pi)), math.cos(half)], strict=True))
    transform = {"translation": translation, "rotation": rotation}
    return {"header": header(stamp, parent), "child_frame_id": child, "transform": transform}


def _pose(pose: Floats) -> Fields:
    x, y, yaw = pose.tolist()
    orientation = {"x": 0.0, "y": 0.0, "z": math.sin(yaw / 2), "w": math.cos(yaw / 2)}
    return {"position": {"x": x, "y": y, "z": 0.0}, "orientation": orientation}
