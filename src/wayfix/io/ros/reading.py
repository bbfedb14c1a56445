"""ROS messages as ours."""

import math
from typing import Any

import cv2
import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.files.images import decode_image
from wayfix.core.messages import DECIMALS, SECOND, GnssFix, Imu, Reset, Scan
from wayfix.sensors.cameras.camera_info import MAX_SIDE, CameraInfo
from wayfix.site.grid import FREE, OCCUPIED, UNKNOWN, Grid

LONGEST_TWIST = 2.0  # s; a longer step is a gap, or a clock that was set
FASTEST_TURN = 100.0  # rad/s, beyond any gyro's range
MOST_OF_GRAVITY = 7.0  # m/s^2
FREE_UP_TO, OCCUPIED_FROM = 25, 65  # per cent, as Nav2's map saver has them

# For each encoding: the type of a value, the channels, and what OpenCV must do to make it grey or BGR.
ENCODINGS: dict[str, tuple[type, int, int | None]] = {
    "mono8": (np.uint8, 1, None),
    "8uc1": (np.uint8, 1, None),
    "mono16": (np.uint16, 1, None),
    "16uc1": (np.uint16, 1, None),
    "32fc1": (np.float32, 1, None),
    "bgr8": (np.uint8, 3, None),
    "8uc3": (np.uint8, 3, None),
    "rgb8": (np.uint8, 3, cv2.COLOR_RGB2BGR),
    "bgra8": (np.uint8, 4, cv2.COLOR_BGRA2BGR),
    "rgba8": (np.uint8, 4, cv2.COLOR_RGBA2BGR),
    "yuv422": (np.uint8, 2, cv2.COLOR_YUV2BGR_UYVY),
    "yuv422_yuy2": (np.uint8, 2, cv2.COLOR_YUV2BGR_YUY2),
    "bayer_rggb8": (np.uint8, 1, cv2.COLOR_BayerBG2BGR),
    "bayer_bggr8": (np.uint8, 1, cv2.COLOR_BayerRG2BGR),
    "bayer_gbrg8": (np.uint8, 1, cv2.COLOR_BayerGR2BGR),
    "bayer_grbg8": (np.uint8, 1, cv2.COLOR_BayerGB2BGR),
}


def stamp_of(message: Any, received: int = 0) -> int:
    """Some drivers leave the header's time at 0."""
    return int(message.header.stamp.sec) * SECOND + int(message.header.stamp.nanosec) or received


def planar(position: Any, q: Any) -> Floats:
    yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z)
    return se2.pose(position.x, position.y, round(yaw, DECIMALS))


def twist_of(message: Any) -> Floats:
    """An Odometry's [forward, left, turn] per second; 0 for what is not a number."""
    twist = message.twist.twist
    return np.nan_to_num([twist.linear.x, twist.linear.y, twist.angular.z], posinf=0.0, neginf=0.0)


class TwistIntegral:
    """The running total of velocities, each of which held since the message before it."""

    def __init__(self) -> None:
        self._pose = se2.pose()
        self._stamp: int | None = None

    def add(self, stamp: int, twist: Floats) -> Floats:
        seconds, self._stamp = 0.0 if self._stamp is None else (stamp - self._stamp) / SECOND, stamp
        self._pose = along_arc(self._pose, twist * (seconds if abs(seconds) <= LONGEST_TWIST else 0.0))
        return self._pose


def along_arc(pose: Floats, motion: Floats) -> Floats:
    """After going so far forward, left and round, all at once."""
    forward, left, turn = motion
    chord = se2.transform(se2.pose(yaw=turn / 2), np.array([[forward, left]]))[0] * np.sinc(turn / math.tau)
    return se2.compose(pose, se2.pose(chord[0], chord[1], turn))


def to_scan(message: Any, stamp: int, sensor: str) -> Scan:
    """A LaserScan, or a MultiEchoLaserScan by each beam's farthest echo: the nearer are glass, dust or an edge."""
    ranges, between = message.ranges, float(message.time_increment)
    if len(ranges) and hasattr(ranges[0], "echoes"):
        farthest = float(message.range_max) or math.inf
        echoes = (np.asarray(beam.echoes).tolist() for beam in ranges)
        ranges = [max((e for e in each if e <= farthest and e < math.inf), default=math.nan) for each in echoes]
    ranges = np.asarray(ranges, np.float32)
    sweep = float(message.angle_min), float(message.angle_increment), float(message.range_min)
    # No laser takes half a second over a sweep, but headers say all sorts of things.
    return Scan(
        stamp,
        ranges,
        *sweep,
        float(message.range_max) or math.inf,
        between * (abs(between) * len(ranges) < 0.5),
        sensor,
    )


def to_imu(message: Any, stamp: int, mount: Floats | None = None) -> Imu | None:
    """`mount` is the IMU's frame in the base's, 4 x 4. Without it, up is the axis that feels gravity, or else z."""
    rates, force = (np.array([v.x, v.y, v.z]) for v in (message.angular_velocity, message.linear_acceleration))
    if message.angular_velocity_covariance[0] == -1 or not np.abs(rates).max() < FASTEST_TURN:  # -1: it has no gyro
        return None
    if mount is not None:
        return Imu(stamp, float(mount[2, :3] @ rates))
    axis = np.abs(force).argmax()
    return Imu(stamp, float(rates[axis] * np.sign(force[axis]) if abs(force[axis]) > MOST_OF_GRAVITY else rates[2]))


def to_grid(message: Any) -> Grid:
    """An OccupancyGrid. ValueError if it makes no sense."""
    info, values = message.info, np.asarray(message.data).astype(np.int8, copy=False)
    origin, resolution = planar(info.origin.position, info.origin.orientation), float(f"{info.resolution:.7g}")
    if not 0 < len(values) == info.width * info.height:
        raise ValueError(f"it has {len(values):,} cells for {info.width:,} x {info.height:,}")
    if not (0.001 <= resolution <= 10 and np.isfinite(origin).all()):
        raise ValueError(f"its resolution of {resolution:g} or its origin is impossible")
    states = np.full(256, UNKNOWN, np.uint8)
    states[: FREE_UP_TO + 1], states[OCCUPIED_FROM:101] = FREE, OCCUPIED
    return Grid(states[values.view(np.uint8)].reshape(info.height, info.width), resolution, origin)


def to_fix(message: Any, stamp: int) -> GnssFix | None:
    if message.status.status < 0 or not math.isfinite(message.latitude + message.longitude):
        return None
    east, both, north = (float(message.position_covariance[i]) for i in (0, 1, 4))
    variance = (east + north) / 2 + math.hypot((east - north) / 2, both)  # along the ellipse
    sigma = math.sqrt(variance) if message.position_covariance_type and 0 < variance < 1e12 else 0.0
    oval = sigma and east * north > both * both and (both or east != north)
    ellipse = np.array([east, both, both, north] if oval else [])
    return GnssFix(stamp, message.latitude, message.longitude, message.altitude, sigma, covariance=ellipse)


def to_reset(message: Any) -> Reset:
    variances = np.asarray(message.pose.covariance)[[0, 7, 35]]
    given = (variances > 0) & (variances < 1e6)
    pose = planar(message.pose.pose.position, message.pose.pose.orientation)
    return Reset(stamp_of(message), pose, np.diag(np.where(given, variances, [0.25, 0.25, 0.07])))


def to_camera_info(message: Any) -> CameraInfo:
    d, k, r, p = (list(map(float, getattr(message, name, getattr(message, name.upper(), [])))) for name in "dkrp")
    return CameraInfo(
        image_width=message.width,
        image_height=message.height,
        camera_matrix=k,
        distortion_model=message.distortion_model if any(d) else "",
        distortion_coefficients=d,
        rectification_matrix=r if any(r) else np.eye(3).ravel().tolist(),
        projection_matrix=p,
    )


def to_pixels(message: Any) -> np.ndarray:
    """An Image or a CompressedImage as grey, BGR, or depth in millimetres. ValueError if it cannot be."""
    if hasattr(message, "format"):
        return _decompress(message.format, message.data)
    if message.encoding.lower() not in ENCODINGS or max(message.width, message.height) > MAX_SIDE:
        raise ValueError(f"{message.width} x {message.height} in {message.encoding} is not supported")
    kind, channels, conversion = ENCODINGS[message.encoding.lower()]
    dtype = np.dtype(kind).newbyteorder(">" if message.is_bigendian else "<")
    rows = message.data.reshape(message.height, -1)[:, : message.width * channels * dtype.itemsize]
    shape = (message.height, message.width, channels)[: 2 + (channels > 1)]
    pixels: np.ndarray = np.ascontiguousarray(rows).view(dtype).astype(kind, copy=False).reshape(shape)
    if kind is np.float32:
        return _millimetres(pixels)
    return pixels if conversion is None else cv2.cvtColor(pixels, conversion)


def _decompress(format_: str, data: np.ndarray) -> np.ndarray:
    is_depth = "compressedDepth" in format_  # a 12-byte header, then a PNG
    body = data[12:] if is_depth else data
    pixels = decode_image(body.tobytes(), MAX_SIDE**2, cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH)
    if pixels is None:
        raise ValueError(f"its {format_} cannot be decoded")
    if is_depth and format_.startswith("32FC1"):  # stored as quantised inverse depth
        scale, offset = np.frombuffer(data[4:12].tobytes(), "<f4")
        return _millimetres(np.where(pixels > 0, scale / np.maximum(pixels - offset, 1e-6), 0))
    return pixels


def _millimetres(metres: Floats) -> np.ndarray:
    return np.where((metres > 0) & (metres < 65), 1000 * metres + 0.5, 0).astype(np.uint16)
