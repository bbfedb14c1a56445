"""ROS messages as ours."""

import math
from typing import Any

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import DECIMALS, SECOND, GnssFix, Imu, Reset, Scan
from wayfix.io.ros.images import ENCODINGS as ENCODINGS, to_camera_info as to_camera_info, to_pixels as to_pixels
from wayfix.site.grid import FREE, OCCUPIED, UNKNOWN, Grid

LONGEST_TWIST = 2.0  # s; a longer step is a gap, or a clock that was set
LONGEST_SWEEP = 0.5  # s; no laser takes so long, but headers say all sorts of things
FASTEST_TURN = 100.0  # rad/s, beyond any gyro's range
MOST_OF_GRAVITY = 7.0  # m/s^2
G_TOLERANCE = 0.3  # g
FREE_UP_TO = 25  # per cent, as Nav2's map saver has it
OCCUPIED_FROM = 65  # per cent, likewise
FINEST_RESOLUTION = 0.001  # m a cell
COARSEST_RESOLUTION = 10.0  # m a cell
LARGEST_FIX_VARIANCE = 1e12  # m^2; more means that it is not given
LARGEST_POSE_VARIANCE = 1e6  # m^2 or rad^2, likewise
USUAL_POSE_VARIANCES = 0.25, 0.25, 0.07  # m^2, m^2 and rad^2, for a pose that is given without


def stamp_of(message: Any, received: int = 0) -> int:
    """Return the header's time, or `received` if the driver has left that at 0."""
    return int(message.header.stamp.sec) * SECOND + int(message.header.stamp.nanosec) or received


def planar(position: Any, q: Any) -> Floats:
    """Return the planar pose of a position and a quaternion."""
    yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z)
    return se2.pose(position.x, position.y, round(yaw, DECIMALS))


def twist_of(message: Any) -> Floats:
    """Return an Odometry's [forward, left, turn] per second, with 0 for what is not a number."""
    twist = message.twist.twist
    return np.nan_to_num([twist.linear.x, twist.linear.y, twist.angular.z], posinf=0.0, neginf=0.0)


class TwistIntegral:
    """The running total of velocities, each of which held since the message before it."""

    def __init__(self) -> None:
        self._pose = se2.pose()
        self._stamp: int | None = None

    def add(self, stamp: int, twist: Floats) -> Floats:
        """Add a velocity, and return the total."""
        seconds = 0.0 if self._stamp is None else (stamp - self._stamp) / SECOND
        if abs(seconds) > LONGEST_TWIST:
            seconds = 0.0
        self._stamp = stamp
        self._pose = along_arc(self._pose, twist * seconds)
        return self._pose


def along_arc(pose: Floats, motion: Floats) -> Floats:
    """Return the pose after going so far forward, left and round, all at once."""
    forward, left, turn = motion
    chord = se2.transform(se2.pose(yaw=turn / 2), np.array([[forward, left]]))[0] * np.sinc(turn / math.tau)
    return se2.compose(pose, se2.pose(chord[0], chord[1], turn))


def to_scan(message: Any, stamp: int, sensor: str) -> Scan:
    """Convert a LaserScan or a MultiEchoLaserScan."""
    range_max = float(message.range_max) or math.inf
    ranges = message.ranges
    if len(ranges) and hasattr(ranges[0], "echoes"):
        ranges = [_farthest_echo(beam, range_max) for beam in ranges]
    time_increment = float(message.time_increment)
    is_timed = abs(time_increment) * len(ranges) < LONGEST_SWEEP
    return Scan(
        stamp,
        np.asarray(ranges, np.float32),
        angle_min=float(message.angle_min),
        angle_increment=float(message.angle_increment),
        range_min=float(message.range_min),
        range_max=range_max,
        time_increment=time_increment if is_timed else 0.0,
        sensor=sensor,
    )


def to_imu(message: Any, stamp: int, mount: Floats | None = None) -> Imu | None:
    """Return the turn rate about the base's z, or None if the message has none.

    `mount` is the IMU's frame in the base's, 4 x 4. Without it, up is the axis that feels gravity, or else z.
    """
    rates = _vector(message.angular_velocity)
    has_gyro = message.angular_velocity_covariance[0] != -1
    if not (has_gyro and np.abs(rates).max() < FASTEST_TURN):
        return None
    if mount is not None:
        return Imu(stamp, float(mount[2, :3] @ rates))
    force = _vector(message.linear_acceleration)
    axis = np.abs(force).argmax()
    # Livox's IMU counts in g. With any other, so small a force may be the robot's own acceleration, but not along z.
    is_in_g = abs(np.linalg.norm(force) - 1) < G_TOLERANCE and (axis == 2 or "livox" in message.header.frame_id.lower())
    if abs(force[axis]) > MOST_OF_GRAVITY or is_in_g:
        return Imu(stamp, float(rates[axis] * np.sign(force[axis])))
    return Imu(stamp, float(rates[2]))


def to_grid(message: Any) -> Grid:
    """Convert an OccupancyGrid. Raises ValueError if it makes no sense."""
    info = message.info
    values = np.asarray(message.data).astype(np.int8, copy=False)
    origin = planar(info.origin.position, info.origin.orientation)
    resolution = float(f"{info.resolution:.7g}")  # it was stored in single precision
    if not 0 < len(values) == info.width * info.height:
        raise ValueError(f"it has {len(values):,} cells for {info.width:,} x {info.height:,}")
    if not (FINEST_RESOLUTION <= resolution <= COARSEST_RESOLUTION and np.isfinite(origin).all()):
        raise ValueError(f"its resolution of {resolution:g} or its origin is impossible")
    states = np.full(256, UNKNOWN, np.uint8)
    states[: FREE_UP_TO + 1] = FREE
    states[OCCUPIED_FROM:101] = OCCUPIED
    return Grid(states[values.view(np.uint8)].reshape(info.height, info.width), resolution, origin)


def to_fix(message: Any, stamp: int) -> GnssFix | None:
    """Convert a NavSatFix. Returns None if the receiver has no fix."""
    if message.status.status < 0 or not math.isfinite(message.latitude + message.longitude):
        return None
    east, both, north = (float(message.position_covariance[i]) for i in (0, 1, 4))
    variance = (east + north) / 2 + math.hypot((east - north) / 2, both)  # along the ellipse
    is_given = message.position_covariance_type and 0 < variance < LARGEST_FIX_VARIANCE
    sigma = math.sqrt(variance) if is_given else 0.0
    is_oval = is_given and east * north > both * both and (both or east != north)
    ellipse = np.array([east, both, both, north] if is_oval else [])
    return GnssFix(stamp, message.latitude, message.longitude, message.altitude, sigma, covariance=ellipse)


def to_reset(message: Any) -> Reset:
    """Convert a PoseWithCovarianceStamped."""
    variances = np.asarray(message.pose.covariance)[[0, 7, 35]]  # of x, y and yaw
    is_given = (variances > 0) & (variances < LARGEST_POSE_VARIANCE)
    pose = planar(message.pose.pose.position, message.pose.pose.orientation)
    return Reset(stamp_of(message), pose, np.diag(np.where(is_given, variances, USUAL_POSE_VARIANCES)))


def _farthest_echo(beam: Any, range_max: float) -> float:
    """Return a beam's farthest valid echo. The nearer ones are glass, dust or an edge."""
    echoes: list[float] = np.asarray(beam.echoes).tolist()
    return max((echo for echo in echoes if echo <= range_max and echo < math.inf), default=math.nan)


def _vector(message: Any) -> Floats:
    return np.array([message.x, message.y, message.z])
