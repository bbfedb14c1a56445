"""The one place where the robot file's wheel scales, delays and reversed sweeps are applied."""

import cmath
import math
from dataclasses import replace

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Message, Odometry, PointCloud, Scan, StereoImage
from wayfix.core.robot import Robot, Wheels


class Correction:
    """Corrects messages as a driver sends them. Odometry that carries `counted` has been corrected, and passes."""

    def __init__(self, robot: Robot) -> None:
        self._wheels = robot.wheels if robot.wheels != Wheels() else None
        self._delays = {sensor: round(seconds * SECOND) for sensor, seconds in robot.delays.items()}
        self._reversed_sweeps = robot.reversed_sweeps
        self._last: Odometry | None = None
        self._total = se2.pose()
        self._epoch = 0

    def apply(self, message: Message) -> Message:
        """Return the message with its sensor's delay taken off its stamp, or with the wheels' scales applied."""
        if isinstance(message, Scan) and message.sensor.lower() in self._reversed_sweeps:
            message = _last_beam_first(message)
        if isinstance(message, Scan | PointCloud | StereoImage):
            delay = self._delays.get(message.sensor.lower() or "stereo")
            return replace(message, stamp=message.stamp - delay) if delay else message
        if self._wheels and isinstance(message, Odometry) and message.source == "wheels" and not len(message.counted):
            return self._scaled(message, self._wheels)
        return message

    def _scaled(self, odometry: Odometry, wheels: Wheels) -> Odometry:
        """Return the odometry with a total of scaled steps.

        That total goes on through the wheels' restarts in one epoch, because `counted` could not bridge them.
        """
        if not math.isfinite(sum(odometry.pose.tolist())):
            return odometry
        last = self._last
        self._last = odometry
        if last is None:
            self._total = odometry.pose
            self._epoch = odometry.epoch
        elif odometry.epoch == last.epoch and not odometry.pose.any():
            self._total = odometry.pose  # so that a total which snaps to zero is still seen to do so
        elif odometry.epoch == last.epoch:
            self._total = se2.compose(self._total, _scaled_step(se2.between(last.pose, odometry.pose), wheels))
        return replace(odometry, pose=self._total, epoch=self._epoch, counted=odometry.pose)


def _last_beam_first(scan: Scan) -> Scan:
    """Return the same beams in the opposite order, which is the one in which they were measured."""
    last_angle = scan.angle_min + (len(scan.ranges) - 1) * scan.angle_increment
    return replace(scan, ranges=scan.ranges[::-1].copy(), angle_min=last_angle, angle_increment=-scan.angle_increment)


def _scaled_step(step: Floats, wheels: Wheels) -> Floats:
    """Return a step with its length and turn scaled. It is an arc, whose chord turns half as much as the base."""
    x, y, counted_turn = step.tolist()
    chord = complex(x, y) * cmath.rect(1.0, -counted_turn / 2)
    turn = wheels.turn_scale * counted_turn + wheels.veer * chord.real
    chord *= cmath.rect(wheels.distance_scale, turn / 2)
    return se2.pose(chord.real, chord.imag, turn)
