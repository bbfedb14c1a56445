"""Odometry from the JointState of a base that steers by its left and right wheels."""

import math
import re
from collections.abc import Iterable
from typing import Any
from xml.etree import ElementTree

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.messages import SECOND, Odometry
from wayfix.core.robot import Axle, Mount
from wayfix.io.ros.frames import FrameTree
from wayfix.io.ros.reading import LONGEST_TWIST, along_arc

SIDES = {"left", "l", "fl", "rl", "bl", "lf", "lr", "lb"}, {"right", "r", "fr", "rr", "br", "rf", "rb"}


def wheel_joints(names: Iterable[str]) -> tuple[list[str], list[str]] | None:
    """The left and the right driven wheels, by their names."""
    wheels = [n for n in names if re.search("wheel|motor|drive", n, re.I) and not re.search("steer|cast|drop", n, re.I)]
    words = {name: {word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)} for name in wheels}
    left, right = ([name for name in wheels if words[name] & side] for side in SIDES)
    return (left, right) if left and right else None


def axle_in(urdf: str, names: Iterable[str]) -> Axle | None:
    """From a robot's description, if that draws its wheels as cylinders or spheres."""
    try:
        robot = ElementTree.fromstring(urdf)
        frames = FrameTree()
        joints = {}
        for joint in robot.findall("joint"):
            place = [*_numbers(joint, "origin", "xyz", "0 0 0"), *_numbers(joint, "origin", "rpy", "0 0 0")]
            parent, child = (joint.findall(end)[0].attrib["link"] for end in ("parent", "child"))
            frames.links[child] = parent, Mount(**dict(zip(Mount.model_fields, place, strict=True))).matrix()
            joints[joint.attrib["name"]] = child, _numbers(joint, "axis", "xyz", "1 0 0")
        wheels = []
        backwards = []
        for name in (name for side in wheel_joints(names) or () for name in side):
            link, axis = joints[name]
            if (pose := frames.pose_of(link, frames.base())) is None:
                return None
            shapes = [s for each in robot.findall("link") if each.get("name") == link for s in each.iter()]
            wheels.append((pose[1, 3], max(float(s.attrib["radius"]) for s in shapes if "radius" in s.attrib)))
            backwards += [name] * bool(pose[1, :3] @ axis < 0)
        sideways, radii = np.array(wheels).T
        return Axle(wheel_radius=radii.mean(), track_width=np.ptp(sideways), backwards=backwards)
    except (ElementTree.ParseError, LookupError, ValueError):
        return None


def _numbers(joint: ElementTree.Element, tag: str, key: str, default: str) -> list[float]:
    return [float(word) for word in next((e.get(key, default) for e in joint.findall(tag)), default).split()]


class JointOdometry:
    """By the wheels' positions, or else their velocities."""

    def __init__(self, axle: Axle) -> None:
        self._axle = axle
        self._pose = se2.pose()
        self._stamp: int | None = None
        self._angles: dict[str, float] = {}

    def add(self, message: Any, stamp: int) -> Odometry | None:
        """None for a message about other joints."""
        if not (sides := wheel_joints(message.name)):
            return None
        angles, speeds = (
            {name: float(value) for name, value in zip(message.name, values, strict=False) if abs(value) < 1e12}
            for values in (message.position, message.velocity)
        )
        seconds = 0.0 if self._stamp is None else (stamp - self._stamp) / SECOND
        self._stamp = stamp

        def rolled(name: str) -> float:
            now = angles.get(name)
            before = self._angles.get(name)
            if now is not None and before is not None and (now or before):  # some leave the position at 0
                angle = math.remainder(now - before, math.tau) if max(abs(now), abs(before)) < 6.3 else now - before
            else:
                angle = speeds.get(name, 0.0) * seconds * (before in (None, 0.0) and abs(seconds) <= LONGEST_TWIST)
            return angle * self._axle.wheel_radius * (-1 if name in self._axle.backwards else 1)

        left, right = (sum(map(rolled, side)) / len(side) for side in sides)
        self._angles |= angles
        step: Floats = se2.pose((left + right) / 2, 0.0, (right - left) / self._axle.track_width)
        self._pose = along_arc(self._pose, step)
        return Odometry(stamp, self._pose)
