"""The deployment of docs/running.md, with two daemons on loopback."""

import math
import subprocess
import time
from itertools import pairwise

import psutil
import yaml

from support.command import wayfix
from support.emulators import Hokuyo, Wheels, World
from support.robot import Robot, edit, free_port, pack, plug_in, wait_for
from wayfix.simulation.scenario import load_scenario


def test_the_robot_keeps_giving_poses_when_the_other_machine_goes_away(tmp_path):
    wayfix("init", tmp_path)
    world = World(load_scenario("lab"))
    dataflow = tmp_path / "dataflow.yml"
    devices = Hokuyo(tmp_path / "laser", world), Wheels(tmp_path / "wheels", world)
    plug_in(tmp_path, *devices)
    edit(dataflow, "map: site", "map: maps/lab", "# start:", "start:")

    data = yaml.safe_load(dataflow.read_text())
    for node in data["nodes"]:
        machine = "server" if node["id"] in ("laser", "dlm") else "robot"
        node["deploy"] = {"machine": machine, "working_dir": str(tmp_path)}
    dataflow.write_text(yaml.safe_dump(data))
    pack(dataflow)
    with Robot(tmp_path) as robot:

        def spawn(*arguments):
            return psutil.Popen(["dora", *arguments], cwd=tmp_path, env=robot.env, stdout=subprocess.DEVNULL)

        spawn("coordinator", "--port", robot.env["DORA_COORDINATOR_PORT"])
        ports, daemons = {"robot": free_port(), "server": free_port()}, {}
        for (name, own), other in zip(ports.items(), reversed(ports.values()), strict=True):
            links = f"--zenoh-no-multicast --zenoh-listen 127.0.0.1:{own} --zenoh-connect tcp/127.0.0.1:{other}".split()
            daemons[name] = spawn("daemon", "--machine-id", name, "--local-listen-port", str(free_port()), *links)
        start = ["dora", "start", "dataflow.yml", "--detach"]
        wait_for(lambda: subprocess.run(start, cwd=tmp_path, env=robot.env, capture_output=True).returncode == 0)
        world.go()

        def has_caught_up():  # the robot set off while the nodes were starting
            row = robot.wait_until_tracking()
            return math.dist((row["x"], row["y"]), world.pose(row["t"])[:2]) < 0.05

        wait_for(has_caught_up)

        since = time.time()
        for process in (daemons["server"], *daemons["server"].children(recursive=True)):
            process.kill()
        time.sleep(8)
        poses = robot.poses(since)
        assert poses[-1]["t"] > since + 6  # the file may be a little behind
        assert max(b["t"] - a["t"] for a, b in pairwise(poses)) < 0.4
        assert poses[-1]["status"] == "degraded"
        assert math.dist((poses[-1]["x"], poses[-1]["y"]), world.pose(poses[-1]["t"])[:2]) < 0.3
    for device in devices:
        device.unplug()
