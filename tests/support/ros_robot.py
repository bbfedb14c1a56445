"""A ROS 2 robot on Cyclone DDS, beside wayfix. Run only inside a network namespace: ros_robot.py FOLDER NS ..."""

import json
import math
import signal
import socket
import subprocess
import sys
import time
import types
from dataclasses import dataclass
from urllib.request import ProxyHandler, build_opener

import numpy as np
from cyclonedds.domain import DomainParticipant
from cyclonedds.idl import IdlStruct
from cyclonedds.idl.types import array, float32, float64, int8, int32, sequence, uint8, uint32
from cyclonedds.pub import DataWriter
from cyclonedds.qos import Policy, Qos
from cyclonedds.sub import DataReader
from cyclonedds.topic import Topic

from wayfix.core.installation import BUNDLE
from wayfix.simulation.scenario import load_scenario
from wayfix.site.layers import Site


def message(package, name, /, **fields):
    def fill(namespace):
        namespace["__annotations__"] = fields

    return dataclass(types.new_class(name, (IdlStruct,), {"typename": f"{package}::msg::dds_::{name}_"}, fill))


Time = message("builtin_interfaces", "Time", sec=int32, nanosec=uint32)
Header = message("std_msgs", "Header", stamp=Time, frame_id=str)
Vector = message("geometry_msgs", "Vector3", x=float64, y=float64, z=float64)
Quaternion = message("geometry_msgs", "Quaternion", x=float64, y=float64, z=float64, w=float64)
Pose = message("geometry_msgs", "Pose", position=Vector, orientation=Quaternion)
Unsure = message("geometry_msgs", "PoseWithCovariance", pose=Pose, covariance=array[float64, 36])
Stamped = message("geometry_msgs", "PoseWithCovarianceStamped", header=Header, pose=Unsure)
Link = message("geometry_msgs", "TransformStamped", header=Header, child_frame_id=str, transform=Pose)
Tf = message("tf2_msgs", "TFMessage", transforms=sequence[Link])
Odometry = message("nav_msgs", "Odometry", header=Header, child_frame_id=str, pose=Unsure, twist=array[float64, 42])
SWEEP = dict.fromkeys(
    ["angle_min", "angle_max", "angle_increment", "time_increment", "scan_time", "near", "far"], float32
)
Scan = message(
    "sensor_msgs", "LaserScan", header=Header, **SWEEP, ranges=sequence[float32], intensities=sequence[float32]
)
Info = message("nav_msgs", "MapMetaData", time=Time, resolution=float32, width=uint32, height=uint32, origin=Pose)
Grid = message("nav_msgs", "OccupancyGrid", header=Header, info=Info, data=sequence[int8])
Text = message("std_msgs", "String", data=str)
Pair = message("diagnostic_msgs", "KeyValue", key=str, value=str)
State = message("diagnostic_msgs", "DiagnosticStatus", level=uint8, name=str, text=str, id=str, values=sequence[Pair])
Diagnostics = message("diagnostic_msgs", "DiagnosticArray", header=Header, status=sequence[State])


def pose(x, y, yaw):
    return Pose(Vector(x, y, 0), Quaternion(0, 0, math.sin(yaw / 2), math.cos(yaw / 2)))


def planar(pose):
    return [pose.position.x, pose.position.y, 2 * math.atan2(pose.orientation.z, pose.orientation.w)]


def main(folder, namespace, *command):
    """The base stands at (6, 1.5, 0.5), which its odometry calls (1, 0, 0), with a laser that faces backwards."""
    assert [name for _, name in socket.if_nameindex()] == ["lo"]
    participant, reliable = DomainParticipant(0), Policy.Reliability.Reliable(10**8)
    latched = Qos(reliable, Policy.Durability.TransientLocal)

    def end(kind, name, type_, qos):
        return kind(
            participant, Topic(participant, f"rt{name}" if name[0] == "/" else f"rt{namespace}/{name}", type_), qos
        )

    scans = end(DataWriter, "scan", Scan, Qos(Policy.Reliability.BestEffort))
    odometry, initial = (
        end(DataWriter, "odom", Odometry, Qos(reliable)),
        end(DataWriter, "initialpose", Stamped, Qos(reliable)),
    )
    mounts = end(DataWriter, "tf_static", Tf, latched)
    mounts.write(Tf([Link(Header(Time(0, 0), "base_footprint"), "laser", pose(0, 0, math.pi))]))
    every = Qos(reliable, Policy.Durability.TransientLocal, Policy.History.KeepLast(100))  # a wrong pose is brief
    poses, tf = end(DataReader, "amcl_pose", Stamped, every), end(DataReader, "tf", Tf, Qos(reliable))
    moves, reports = (
        end(DataWriter, "tf", Tf, Qos(reliable)),
        end(DataReader, "/diagnostics", Diagnostics, Qos(reliable)),
    )
    grid, maps = Site(BUNDLE / "maps" / "lab").grid, end(DataWriter, "map", Grid, latched)
    info = Info(Time(0, 0), grid.resolution, *grid.cells.shape[::-1], pose(*grid.origin))
    if "--publish-map" not in command:
        maps.write(Grid(Header(Time(0, 0), "map"), info, np.array([0, 100, -1])[grid.cells].ravel().tolist()))
    floors = end(DataReader, "floor", Text, every)
    told_floors = end(DataWriter, "set_floor", Text, Qos(reliable))
    served_maps = end(DataReader, "map", Grid, latched)
    bearings = np.arange(360) * math.tau / 360
    ranges = load_scenario("lab").floor().cast(np.full(360, 6 + 1.5j), -np.exp(1j * (0.5 + bearings))).tolist()

    dora, seen = subprocess.Popen(command, cwd=folder, stdout=sys.stderr), {}
    try:
        for _ in range(900):
            now = Time(*divmod(time.time_ns(), 10**9))
            odometry.write(Odometry(Header(now, "odom"), "base_footprint", Unsure(pose(1, 0, 0), [0] * 36), [0] * 42))
            moves.write(Tf([Link(Header(now, "odom"), "base_footprint", pose(1, 0, 0))]))
            scans.write(Scan(Header(now, "laser"), 0, math.tau, math.tau / 360, 0, 0.1, 0.1, 20, ranges, []))
            time.sleep(0.1)
            for sample in poses.take(100):
                where = planar(sample.pose.pose)
                if math.dist(where[:2], (6, 1.5)) < 0.04:
                    seen |= {"pose": where, "variance": sample.pose.covariance[0], "frame": sample.header.frame_id}
                seen["obeyed"] = seen.get("obeyed") or ("tf" in seen and math.dist(where[:2], (10, 6)) < 0.5)
            for sample in floors.take(100):
                seen.setdefault("floors", []).append(sample.data)
            if seen.get("floors") == [""] and "pose" in seen:
                told_floors.write(Text("upper"))
            for sample in served_maps.take(100):
                seen["map"] = [sample.info.width, sample.info.height, list(sample.data).count(100)]
            for state in (state for sample in reports.take(100) for state in getattr(sample, "status", ())):
                seen |= {"report": state.text} if state.level == 0 else {}
            for link in (link for sample in tf.take(100) for link in sample.transforms):
                if "pose" in seen and "report" in seen and "tf" not in seen and link.child_frame_id == "odom":
                    seen["tf"] = [link.header.frame_id, link.child_frame_id, *planar(link.transform)]
                    initial.write(Stamped(Header(now, "map"), Unsure(pose(10, 6, 0), [0.01] * 36)))
            if seen.get("obeyed") or dora.poll() is not None:
                break
        if "--console" in command:
            time.sleep(1)
            for name in "map", "events":
                seen[f"console {name}"] = json.load(
                    build_opener(ProxyHandler({})).open(f"http://127.0.0.1:8080/api/{name}", timeout=10)
                )
    finally:
        dora.send_signal(signal.SIGINT)
        dora.wait(20)
    print(json.dumps(seen))


if __name__ == "__main__":
    main(*sys.argv[1:])
