"""The one place where the robot file's wheel scales and delays are applied."""

import math
from dataclasses import replace

from wayfix.core import se2
from wayfix.core.messages import SECOND, Message, Odometry, PointCloud, Scan, StereoImage
from wayfix.core.robot import Robot, Wheels


class Correction:
    """For messages as a driver sends them. Odometry that has been worked on carries `counted`, and passes as it is."""

    def __init__(self, robot: Robot) -> None:
        self._wheels = robot.wheels if robot.wheels != Wheels() else None
        self._delays = {sensor: round(seconds * SECOND) for sensor, seconds in robot.delays.items()}
        self._last: Odometry | None = None
        self._total, self._epoch = se2.pose(), 0

    def apply(self, message: Message) -> Message:
        if isinstance(message, Scan | PointCloud | StereoImage):
            delay = self._delays.get(message.sensor.lower() or "stereo")
            return replace(message, stamp=message.stamp - delay) if delay else message
        if self._wheels and isinstance(message, Odometry) and message.source == "wheels" and not len(message.counted):
            return self._scaled(message, self._wheels)
        return message

    def _scaled(self, odometry: Odometry, wheels: Wheels) -> Odometry:
        """The total goes on through the wheels' restarts, in one epoch: `counted` could not bridge them."""
        if not math.isfinite(sum(odometry.pose.tolist())):
            return odometry
        last, self._last = self._last, odometry
        if last is None:
            self._total, self._epoch = odometry.pose, odometry.epoch
        elif odometry.epoch == last.epoch and not odometry.pose.any():
            self._total = odometry.pose  # so that a total which snaps to zero is still seen to
        elif odometry.epoch == last.epoch:
            x, y, told = se2.between(last.pose, odometry.pose).tolist()
            chord = complex(x, y) * complex(math.cos(told / 2), -math.sin(told / 2))
            turn = wheels.turn_scale * told + wheels.veer * chord.real
            chord *= wheels.distance_scale * complex(math.cos(turn / 2), math.sin(turn / 2))
            self._total = se2.compose(self._total, se2.pose(chord.real, chord.imag, turn))
        return replace(odometry, pose=self._total, epoch=self._epoch, counted=odometry.pose)
