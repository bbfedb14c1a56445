import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import wayfix as api
from benchmarks.support.cloud_scenes import MOUNT, Scene, arc, drive, stamp_of, street
from support import real_data, slow
from support.command import rows, wayfix
from wayfix import Imu, Odometry, PointCloud, Scan
from wayfix.core.files.tum import write_tum
from wayfix.core.robot import Robot
from wayfix.graph.node import GraphNode
from wayfix.graph.options import Options
from wayfix.graph.plan import Feed, plan_graph
from wayfix.io.recordings.mcap_writer import McapWriter
from wayfix.io.recordings.recording import Stream, Survey
from wayfix.io.ros.amcl import Parameters
from wayfix.site.layers import Site
from wayfix.tools.dataflow.amcl import amcl_dataflow

KINDS = {"wheels": Odometry, "imu": Imu, "lidar": Scan, "cloud": PointCloud}


def planned(*names, without=()):
    survey = Survey([Stream(name, KINDS[name], 0) for name in names], 0, 0)
    feed = Feed("drive", "", {}, survey, Robot(mounts={"lidar": MOUNT}))
    return plan_graph(feed, Options(without=list(without)), GraphNode("player", None)).dataflow


def error_and_covariance(result, reference):
    """At each pose of the reference, by the nearest row."""
    table = np.array([[float(row[key]) for key in ("t", "x", "y", "cov_xx", "cov_xy", "cov_yy")] for row in result])
    nearest = table[np.abs(table[:, 0] - reference[:, :1]).argmin(axis=1)]
    return nearest[:, 1:3] - reference[:, 1:3], nearest[:, [3, 4, 4, 5]].reshape(-1, 2, 2)


def test_a_cloud_puts_its_odometry_between_the_gate_and_the_laser():
    dataflow = planned("wheels", "imu", "cloud")
    assert dataflow.find("cloud_odometry").sources == {
        "odometry": ("odometry_gate", "odometry"),
        "cloud": ("player", "cloud"),
    }
    for name in ("laser", "laser_odometry"):
        assert dataflow.find(name).sources["odometry"] == ("cloud_odometry", "odometry")
    assert "follow_cloud" not in dataflow.find("laser_odometry").env


def test_a_planar_laser_beside_it_is_still_matched():
    assert planned("wheels", "lidar", "cloud").find("laser_odometry").env["follow_cloud"] is False


@pytest.mark.parametrize(("streams", "without"), [((), ()), (("cloud",), ["cloud"]), (("cloud",), ["cloud_odometry"])])
def test_it_can_be_left_out(streams, without):
    dataflow = planned("wheels", "lidar", *streams, without=without)
    assert not dataflow.find("cloud_odometry")
    assert dataflow.find("laser_odometry").sources["odometry"] == ("player", "wheels")


def test_ros2_uses_it_on_request(tmp_path):
    assert not amcl_dataflow(Parameters(), {}, tmp_path, None, None).find("cloud_odometry")
    dataflow = amcl_dataflow(Parameters(cloud_odometry=True), {}, tmp_path, None, None)
    assert dataflow.find("cloud_odometry").sources == {"odometry": ("ros2", "odometry"), "cloud": ("ros2", "cloud")}
    assert dataflow.find("laser_odometry").sources["odometry"] == ("cloud_odometry", "odometry")


def test_a_robot_with_no_cloud_does_not_load_the_registration_library():
    slow()
    code = "import sys, wayfix; wayfix.Pipeline(); print('small_gicp' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"


@pytest.mark.parametrize(("name", "limit"), [("kitti-lidar", 1.5), ("hdl32-slow", 0.5)])
def test_a_real_drive_with_no_wheels_is_followed_within_its_covariance(name, limit, tmp_path):
    folder = real_data(f"drives/{name}")
    wayfix("replay", folder / "drive.mcap", "--out", tmp_path)
    errors, covariances = error_and_covariance(rows(tmp_path), np.loadtxt(folder / "reference.tum"))
    information = np.linalg.inv(covariances + 0.04**2 * np.eye(2))
    assert np.linalg.norm(errors[-1]) < limit
    assert np.mean(np.einsum("ni,nij,nj->n", errors, information, errors) > 9.21) <= 0.1
    assert covariances[-1].trace() < 1.0

    *_, again = api.localize(folder / "drive.mcap")
    assert again.pose[:2] == pytest.approx([float(rows(tmp_path)[-1][axis]) for axis in "xy"], abs=1e-4)


def test_a_ramp_is_mapped_in_three_dimensions_and_ndt_follows_it(tmp_path):
    slow()
    scene = Scene(street(1000, length=40), profile=((-1000, 0), (4, 0), (19, 3), (1000, 3)))
    route = arc(5)
    bag = tmp_path / "drive.mcap"
    writer = McapWriter(bag, Robot(mounts={"lidar": MOUNT}))
    for stream, message in drive(scene, route, 5):
        writer.add(stream, replace(message, mount=np.empty(0)))
    writer.close()
    write_tum(tmp_path / "plan.tum", [(stamp_of(k / 10), route(k / 10)) for k in range(51)])

    wayfix("map", "cloud", bag, "--poses", tmp_path / "plan.tum", "--out", tmp_path / "site")
    cubes = Site(tmp_path / "site").cloud.cubes
    x, y, z = (cubes.places * cubes.size + cubes.means).T
    on_the_road = (np.abs(y) < 2) & (x > 20) & (x < 35)
    assert np.percentile(z[on_the_road], [5, 95]) == pytest.approx([3, 3], abs=0.2)

    *_, last = api.localize(bag, map=tmp_path / "site", start=(0, 0, 0))
    assert (last.source, last.status) == ("ndt", "tracking")
    assert last.pose == pytest.approx(route(5), abs=0.1)
