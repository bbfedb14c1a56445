"""A robot with one camera, which is carried or driven past printed tags."""

import math

import numpy as np

import wayfix
from benchmarks.support.tag_camera import TagCamera
from wayfix import Odometry
from wayfix.core import se2
from wayfix.core.messages import SECOND
from wayfix.core.robot import Mount, Robot, write_robot
from wayfix.site.markers import Marker, TagId, write_markers

MOUNT = Mount(x=0.1, z=0.5)
ROBOT = Robot(mounts={"camera": MOUNT})


def tag(number, x, y, yaw=-math.pi / 2, family="tag36h11", size=0.2):
    return Marker(TagId(family, number), x, y, 0.6, yaw, size)


def camera(markers):
    return TagCamera(markers, MOUNT, np.random.default_rng(0))


def pipeline(site, markers=None, sensors="wheels,camera", **arguments):
    if markers:
        write_markers(site / "markers.csv", markers)
    write_robot(site / "robot.yaml", ROBOT)
    return wayfix.Pipeline(site, sensors, robot=site / "robot.yaml", **arguments)


def messages(hanging, truths, wheels=(1.02, 1, 1.02)):
    """Yield the wheels and a picture for each pose, ten a second."""
    seeing = camera(hanging)
    odometry = se2.pose()
    for index, truth in enumerate(truths):
        odometry = se2.compose(odometry, se2.between(truths[max(index - 1, 0)], truth) * wheels)
        yield "wheels", Odometry(index * SECOND // 10, odometry)
        yield "camera", seeing.picture(index * SECOND // 10, truth)


def drive(robot, hanging, truths):
    """Return the estimate at each pose."""
    return [robot.push(*message) for message in messages(hanging, truths)][1::2]
