"""What tests/io/ros/test_nav2.py runs in ROS's Python, inside a network namespace: rclpy_scenes.py FOLDER SCENE"""

import json
import math
import os
import pickle
import runpy
import signal
import socket
import sys
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby
from pathlib import Path

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.srv import GetState
from nav2_msgs.srv import SetInitialPose
from nav_msgs.msg import Odometry
from rclpy.time import Time
from rclpy_robot import LATCHED, SENSOR, Robot, occupancy_grid, place, planar, sweep, until
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, LaserScan
from std_srvs.srv import Empty
from tf2_msgs.msg import TFMessage

FOLDER = Path(sys.argv[1])
GIVEN = pickle.loads((FOLDER / "given.pickle").read_bytes())
LAB, UPSTAIRS = GIVEN["floors"]
ROBOTS = []


def start(namespace, *arguments, command=None):
    command = command or [*GIVEN["wayfix"], "ros2", "--params", "nav2_params.yaml", "--namespace", namespace]
    ROBOTS.append(Robot(namespace, [*command, *arguments], FOLDER))
    return ROBOTS[-1]


def stand(robot, laser, topic="scan"):
    """Odometry calls its place (1, 0, 0), and its laser faces backwards. With `robot.sweep` None, that is dead."""
    robot.sweep = sweep(laser, LAB["ranges"])
    robot.publish("tf_static", robot.link("base_footprint", "laser", (0, 0, math.pi), z=0.4), LATCHED)

    def send():
        while True:
            odometry = Odometry(header=robot.header("odom"), child_frame_id="base_footprint")
            place(odometry.pose.pose.position, odometry.pose.pose.orientation, (1, 0, 0))
            robot.publish("odom", odometry)
            robot.publish("tf", robot.link("odom", "base_footprint", (1, 0, 0)))
            robot.publish("imu", Imu(header=robot.header("base_footprint")), SENSOR)
            if message := robot.sweep:
                message.header = robot.header("laser")
                robot.publish(topic, message, SENSOR)
                robot.scanned_at = time.monotonic()
            time.sleep(0.1)

    threading.Thread(target=send, daemon=True).start()


def insist(order, obeyed):
    """One scan can set the robot right again, before any pose has shown that it obeyed."""
    since = time.monotonic()
    for _ in range(5):
        order()
        time.sleep(0.73)
        if obeyed(since):
            return
    raise AssertionError("it does not obey")


def drive_through_olin(robot):
    """The bag as `ros2 bag play --clock` gives it. Returns all of tf as a listener hears it."""
    topics = {"/scan": (LaserScan, SENSOR), "/tf": (TFMessage, 100), "/tf_static": (TFMessage, LATCHED)}
    publishers = {topic: robot.publisher(topic[1:], *details) for topic, details in topics.items()}
    robot.publish("map", occupancy_grid(GIVEN["olin"]), LATCHED)
    for _, topic, data in GIVEN["bag"]:
        if topic == "/tf_static":
            publishers[topic].publish(data)
    until("a subscription to the laser", publishers["/scan"].get_subscription_count)
    until("the map", lambda: (reports := robot.reports()) and "No map" not in reports[-1][2])
    time.sleep(2)
    first, began = GIVEN["bag"][0][0], time.monotonic()
    for stamp, topic, data in GIVEN["bag"]:
        time.sleep(max(began + (stamp - first) / 1e9 - time.monotonic(), 0))
        robot.publish("/clock", Clock(clock=Time(nanoseconds=stamp).to_msg()))
        publishers[topic].publish(data)
    assert robot.reports()[-1][3]["localized"] == "true"
    robot.says("/clock stands still", time.monotonic())
    own = [m for _, m in robot.since("/diagnostics", began + 5) if m.status[0].hardware_id == "/olin/amcl"]
    assert all(first <= Time.from_msg(message.header.stamp).nanoseconds <= stamp for message in own)

    def row(link):
        t, q = link.transform.translation, link.transform.rotation
        stamp = Time.from_msg(link.header.stamp).nanoseconds
        return stamp, link.header.frame_id, link.child_frame_id, (t.x, t.y, t.z), (q.x, q.y, q.z, q.w)

    return [row(link) for _, message in robot.since("tf") for link in message.transforms]


def take_orders(robot, laser):
    """Returns the seconds from the last scan until /diagnostics tells."""
    stand(robot, laser)
    robot.publish("map", occupancy_grid(LAB["map"]), LATCHED)
    robot.tracks_at(LAB["pose"])  # by a search
    assert robot.since("localized")[-1][1].data
    assert float(robot.reports()[-1][3]["reliability"]) > 0.8
    cloud = until("particles", lambda: robot.since("particle_cloud"))[-1][1]
    assert (cloud.header.frame_id, round(sum(each.weight for each in cloud.particles), 6)) == ("map", 1)
    assert until("poses for RViz", lambda: robot.since("particlecloud"))[-1][1].poses

    def particles_move():
        since = time.monotonic()
        clouds = until("particles", lambda: (c := robot.since("particle_cloud", since))[2:] and c)
        return clouds[0][1].particles[0] != clouds[-1][1].particles[0]

    until("rest", lambda: not particles_move())
    resting, since = robot.since("particle_cloud")[-1][1].particles[0], time.monotonic()
    robot.call("request_nomotion_update", Empty)
    until("an update", lambda: any(m.particles[0] != resting for _, m in robot.since("particle_cloud", since)))

    publisher = robot.publisher("initialpose", PoseWithCovarianceStamped)
    until("a subscription to initialpose", publisher.get_subscription_count)
    orders = {
        (10, 6, 0): publisher.publish,
        (2, 6, 2): lambda pose: robot.call("set_initial_pose", SetInitialPose, pose=pose),
    }
    for wrong, tell in orders.items():
        insist(
            lambda wrong=wrong, tell=tell: tell(robot.initial_pose(wrong)),
            lambda since, wrong=wrong: any(math.dist(pose, wrong) < 0.5 for pose in robot.poses(since)),
        )
        robot.tracks_at(LAB["pose"])
    insist(
        lambda: robot.call("reinitialize_global_localization", Empty),
        lambda since: any("Searching" in report[2] for report in robot.reports(since)),
    )
    robot.tracks_at(LAB["pose"])

    robot.sweep = sweep(laser, UPSTAIRS["ranges"])  # the lift's door opens
    time.sleep(1)
    robot.publish("map", occupancy_grid(UPSTAIRS["map"]), LATCHED)
    robot.publish("initialpose", robot.initial_pose([each + 0.1 for each in UPSTAIRS["pose"]]))
    robot.tracks_at(UPSTAIRS["pose"])

    alive, robot.sweep, since = robot.sweep, None, time.monotonic()
    told, level, _, values = robot.says("/lab/scan has gone silent", since)
    delay = told - robot.scanned_at
    time.sleep(1.5)
    assert (level, values["localized"], robot.since("localized")[-1][1].data) == (2, "false", False)
    assert not robot.corrections(told + 0.2)
    robot.sweep = alive
    robot.tracks_at(UPSTAIRS["pose"])
    until("transforms again", lambda: robot.corrections(told + 0.2))  # they follow the pose
    return delay


def two_robots():
    pose = zip(("x", "y", "yaw"), GIVEN["start"], strict=True)
    parameters = ["use_sim_time:=true", "set_initial_pose:=true", *(f"initial_pose.{k}:={v}" for k, v in pose)]
    olin = start("olin", "--ros-args", *(word for each in parameters for word in ("-p", each)))
    lab = start("lab", "--ros-args", "-p", "imu_topic:=imu")
    for robot in ROBOTS:
        assert robot.call("amcl/get_state", GetState).current_state.label == "active"
    until("both nodes", lambda: {("amcl", "/olin"), ("amcl", "/lab")} <= set(lab.node.get_node_names_and_namespaces()))
    with ThreadPoolExecutor(1) as pool:
        driving = pool.submit(drive_through_olin, olin)
        seen = {"silence": take_orders(lab, GIVEN["laser"]), "tf": driving.result()}
    assert lab.publishers["imu"].get_subscription_count() == 1
    for robot in ROBOTS:
        topics = {name for name, _ in robot.node.get_subscriber_names_and_types_by_node("amcl", f"/{robot.namespace}")}
        assert {name for name in topics if not name.startswith(f"/{robot.namespace}/")} <= {"/clock"}
    olin.stop(signal.SIGINT)
    lab.stop(signal.SIGTERM)
    return seen


def mistakes():
    """Each is named, and wayfix carries on once it is mended."""
    robot = start("lab", "--ros-args", "-p", "tf_while_lost:=false", "-r", "map:=floor")
    robot.call("amcl/get_state", GetState)
    stand(robot, "MultiEchoLaserScan", topic="scan_raw")
    robot.publish("floor", occupancy_grid(LAB["map"]))
    robot.says("/lab/scan. Nothing publishes it. Similar topics: /lab/scan_raw.", 0)
    robot.says("QoS mismatch: /lab/robot publishes it volatile", 0)
    until("a warning", lambda: "scan_raw" in robot.log_file.read_text())
    robot.node.create_publisher(type(grid := occupancy_grid(LAB["map"])), "floor", LATCHED).publish(grid)
    robot.publishers["scan_raw"] = robot.publisher("scan", type(robot.sweep), SENSOR)
    robot.tracks_at(LAB["pose"])

    time.sleep(2)
    since, robot.sweep = time.monotonic(), sweep("MultiEchoLaserScan", UPSTAIRS["ranges"])  # it is carried off
    lost = robot.says("Lost", since)
    time.sleep(1)
    end = next((at for at, _, cause, _ in robot.reports(lost[0]) if "Lost" not in cause), math.inf)
    assert (lost[1], lost[3]["localized"], end > lost[0] + 0.5) == (2, "false", True)
    assert not [at for at in robot.corrections(lost[0] + 0.1) if at < end - 0.1]
    robot.stop(signal.SIGTERM)
    return {}


def own_folder():
    """The dataflow of `wayfix init`, with odometry from its topic and the map from a file or from ROS."""
    robot = start("lab", command=["dora", "run", "robot/dataflow.yml"])
    robot.call("wayfix/get_state", GetState)
    if GIVEN["map_from_ros"]:
        robot.publish("map", occupancy_grid(LAB["map"]), LATCHED)
    stand(robot, "LaserScan")
    robot.tracks_at(LAB["pose"])
    until("tf", robot.corrections)
    until("particles", lambda: robot.heard["particle_cloud"])
    robot.call("request_nomotion_update", Empty)
    smooth = []
    robot.node.create_subscription(Odometry, "smooth_odom", smooth.append, 10)
    until("the smooth pose", lambda: len(smooth) > 20)
    assert (smooth[-1].header.frame_id, smooth[-1].child_frame_id) == ("map", "base_footprint")
    assert math.dist(planar(smooth[-1].pose.pose)[:2], LAB["pose"][:2]) < 0.1
    robot.stop(signal.SIGINT)
    return {}


def odd_topic():
    """rclpy cannot make such a topic, but another DDS program can, and rclpy then lists it."""
    node = rclpy.create_node("surveyor")
    listed = [("/cameras/0/status", ["Status"]), ("/rosout", ["rcl_interfaces/msg/Log"])]
    node.get_topic_names_and_types = lambda: listed
    return {"topics": list(runpy.run_path(GIVEN["relay"])["Relay"](None, node).survey())}


if __name__ == "__main__":
    assert {name for _, name in socket.if_nameindex()} <= {"lo", "cable0", "cable1"}
    rclpy.init()
    try:
        seen = globals()[sys.argv[2]]()
        sent = [line.split() for line in Path("/proc/net/dev").read_text().splitlines() if "cable0" in line]
        (FOLDER / "seen.json").write_text(json.dumps(seen | {"packets": sum(int(row[10]) for row in sent)}))
    except BaseException:
        traceback.print_exc()
        for each in ROBOTS:
            changes = [next(same)[:3] for _, same in groupby(each.reports(), lambda report: report[2])]
            print(*changes, each.poses()[-1:], each.log_file.read_text(), sep="\n", flush=True)
            each.wayfix.send_signal(signal.SIGINT)
            each.wayfix.wait()
    os._exit(0)  # with threads that still publish
