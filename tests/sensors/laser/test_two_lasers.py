"""A robot with a laser at the front and one at the rear."""

import math
from dataclasses import replace

import numpy as np
import pytest

import wayfix
from support import real_data
from support.worlds import CORRIDOR, ROOM, line, look
from wayfix import Odometry, Scan
from wayfix.core import se2
from wayfix.core.messages import SECOND
from wayfix.graph.dataflow import Dataflow
from wayfix.sensors.laser.odometry import LaserOdometry, LaserOdometrySettings
from wayfix.simulation.floor import Floor
from wayfix.site.ros_map import write_ros_map
from wayfix.tools.dataflow.scaffold import make_folder

PERIOD = SECOND // 10


def half_scan(pose, stamp, sensor):
    ranges = np.hypot(*look(ROOM, pose).ends.T).astype(np.float32)
    first = 0 if sensor == "lidar" else 180
    return Scan(
        stamp, ranges[first : first + 180], math.radians(first - 180), math.radians(1), 0.1, 30.0, sensor=sensor
    )


def test_the_rear_laser_localizes_while_the_front_one_is_blind(tmp_path):
    write_ros_map(tmp_path / "map.yaml", ROOM.grid(0.05, (1, 1)))
    truths = line((4, 1, 0), (0.04, 0, 0.035), 100)
    pipeline = wayfix.Pipeline(tmp_path, ["lidar", "rear_lidar", "wheels"], truths[0])
    for i, (truth, wheels) in enumerate(zip(truths, line((0, 0, 0), (0.046, 0, 0.028), 100), strict=True)):
        front = half_scan(truth, i * PERIOD, "lidar")
        pipeline.push("wheels", Odometry(i * PERIOD, wheels))
        pipeline.push("lidar", replace(front, ranges=front.ranges * (i < 10)))
        estimate = pipeline.push("rear_lidar", half_scan(truth, i * PERIOD, "rear_lidar"))
    assert math.dist(estimate.pose[:2], truths[-1][:2]) < 0.05


@pytest.mark.parametrize(("lag", "every"), [(0, 1), (PERIOD // 5, 1), (-PERIOD // 5, 1), (0, 3)])
def test_a_cart_that_only_the_second_laser_sees_does_not_hold_the_robot_back(lag, every):
    odometry = LaserOdometry(LaserOdometrySettings())
    rng = np.random.default_rng(0)
    for i in range(200):
        for sensor, stamp in [("lidar", i * PERIOD), ("rear_lidar", i * PERIOD + lag)][: 1 + (i % every == 0)]:
            truth = se2.pose(0.5 * stamp / SECOND, 1, 0)
            cart = [(truth[0] - 1, 0.4), (truth[0] - 1, 1.6)]
            floor = CORRIDOR if sensor == "lidar" else Floor([[(-10, 0), (60, 0)], [(-10, 2), (60, 2)], cart])
            beams = odometry.step(truth, replace(look(floor, truth, stamp, reach=5, rng=rng), sensor=sensor))
    assert beams.pose[0] == pytest.approx(truth[0], abs=0.2)


def test_a_real_robot_that_stands_stays_there_though_its_mounts_are_not_known():
    topics = {"lidar": "/front_scan", "rear_lidar": "/rear_scan"}
    estimates = list(wayfix.localize(real_data("drives/two-lasers") / "drive.bag", topics=topics))
    assert len(estimates) == 331 + 330
    assert np.abs([estimate.pose for estimate in estimates]).max() < 0.05


def test_init_wires_both_lasers_to_laser_odometry(tmp_path):
    make_folder(tmp_path, ["lidar", "rear_lidar"])
    sources = Dataflow(tmp_path / "dataflow.yml").node("laser_odometry", "").sources
    assert {sender for sender, _ in sources.values()} == {"laser", "rear_laser"}
