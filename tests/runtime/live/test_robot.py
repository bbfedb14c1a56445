"""`wayfix init`, `dora up`, `dora start` and `dora stop`, with the real drivers talking to emulators."""

import math
import random
import shutil
import signal
import subprocess
import time
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from support import ROOT, SAMPLES
from support.cameras import SCENARIO, film, write_zed_files
from support.command import dora_env, processes_in, wayfix
from support.emulators import Hokuyo, Wheels, World
from support.robot import Robot, add_follower, edit, pack, plug_in, wait_for
from wayfix.io.recordings.formats import open_recording
from wayfix.sensors.stereo.odometry import warm_up
from wayfix.simulation.scenario import load_scenario


@pytest.fixture
def build(tmp_path):
    devices = []

    def build(scenario, *options):
        wayfix("init", tmp_path, *options)
        world = World(scenario)
        devices.extend([Hokuyo(tmp_path / "laser", world), Wheels(tmp_path / "wheels", world)])
        plug_in(tmp_path, *devices)
        edit(tmp_path / "dataflow.yml", "map: site", "map: maps/lab")
        return robot, world, *devices

    with Robot(tmp_path) as robot:
        yield build
    for device in devices:
        device.unplug()


def error(world, row):
    return math.dist((row["x"], row["y"]), world.pose(row["t"])[:2])


def test_a_robot_with_a_laser_and_a_camera_survives_the_death_of_each_operator(build):
    route = SCENARIO.route.model_copy(update={"points": [(14, 1.2), (16.8, 1.2)], "speed": 0.08})
    robot, world, *_ = build(SCENARIO.model_copy(update={"route": route}), "--sensors", "lidar,wheels,zed")
    write_zed_files(robot.folder, list(film((14, 1.2, 0), (0, 0, 0), 15)) * 12)
    warm_up()  # or `stereo_vo` compiles while the video plays
    changes = "maps/lab", "maps/corridor-loop", "# start: 1.2,1.2,0", "start: 14.1,1.1,0.03"
    edit(robot.folder / "dataflow.yml", *changes, "device: /dev/video0", "file: zed.avi")
    assert "will wait" not in wayfix("check", cwd=robot.folder).stdout
    robot.dora("up")
    robot.dora("start", "dataflow.yml", "--detach", "--name", "robot")
    assert error(world, robot.wait_until_tracking(180)) < 0.15
    wait_for(lambda: any("both agree" in path.read_text() for path in robot.folder.glob("results/*/events.csv")))
    wait_for(lambda: "finished" in robot.log("zed"))  # the video is of a robot at rest

    world.go()
    operators = "laser", "laser_odometry", "odometry_gate", "dlm", "corner_refinement"
    for name in (*operators, "pose_store", "wheels", "lidar", "fusion"):
        victim, since = robot.process(name), time.time()
        victim.kill()
        wait_for(lambda name=name, victim=victim: robot.process(name) not in (None, victim))
        time.sleep(2.2)
        robot.wait_until_tracking()
        steps = list(pairwise(robot.poses(since - 0.2)))
        if name not in ("fusion", "wheels"):  # how long those take to come back is for benchmarks/restarts.py
            assert max(b["t"] - a["t"] for a, b in steps) < 0.4, name
        assert max(abs(error(world, b) - error(world, a)) for a, b in steps) < 0.2, name
        assert error(world, steps[-1][1]) < 0.1, name
    robot.dora("stop", "--name", "robot", check=False)  # which reports the deaths
    wait_for(lambda: not any(p.info["cmdline"][-1].endswith(".py") for p in processes_in(robot.folder)), 10)


def test_a_group_that_dies_goes_on_from_where_the_wheels_have_taken_it(build):
    robot, world, laser, _ = build(load_scenario("lab"))
    edit(robot.folder / "dataflow.yml", "# start:", "start:")
    pack(robot.folder / "dataflow.yml")
    robot.dora("up")
    robot.dora("start", "dataflow.yml", "--detach")
    robot.wait_until_tracking(180)
    world.go()
    wait_for(lambda: robot.wait_until_tracking()["x"] > 2)
    laser.unplug()  # so that nothing but the wheels can tell
    robot.process("dlm").kill()
    since = time.time() + 0.2
    first = wait_for(lambda: robot.poses(since + 1))[0]
    assert first["status"] == "degraded"
    assert error(world, first) < 0.2
    laser.plug()
    assert error(world, robot.wait_until_tracking()) < 0.1


def test_a_folder_of_0_3_keeps_its_ids_and_outputs(tmp_path):
    shutil.unpack_archive(SAMPLES / "v1" / "robot-folder-0.3.tar.xz", tmp_path, filter="data")
    shutil.copytree(ROOT / "maps", tmp_path / "maps")
    add_follower(tmp_path, "localization/arbiter/pose")
    world = World(load_scenario("lab"))
    with Hokuyo(tmp_path / "laser", world) as laser, Wheels(tmp_path / "wheels", world) as wheels:
        plug_in(tmp_path, laser, wheels)
        edit(tmp_path / "dataflow.yml", "# start:", "start:")
        with Robot(tmp_path) as robot:
            robot.dora("up")
            robot.dora("start", "dataflow.yml", "--detach")
            assert error(world, robot.wait_until_tracking(180)) < 0.05
            wait_for(lambda: "tracking" in robot.log("follower"))
    logged = {path.stem.removeprefix("log_") for path in tmp_path.glob("out/*/log_*")}
    assert logged == {"localization", "sinks", "wheels", "lidar", "follower"}


def test_a_robot_survives_its_devices_a_hang_and_a_reboot_and_takes_orders(build):
    robot, world, laser, wheels = build(load_scenario("lab"), "--record")
    edit(robot.folder / "dataflow.yml", "health_check_timeout: 5", "health_check_timeout: 3")
    pack(robot.folder / "dataflow.yml")
    robot.env["NUMBA_CACHE_DIR"] = str(robot.folder / "kernels")  # a first start, which compiles for longer than that
    robot.dora("up")
    robot.dora("start", "dataflow.yml", "--detach", "--name", "robot")
    assert error(world, robot.wait_until_tracking(180)) < 0.05  # found by search
    assert "unresponsive" not in (robot.folder / "out" / "dora-daemon.txt").read_text()

    wayfix("pose", "-0.1,6,2", cwd=robot.folder)
    wait_for(lambda: any(error(world, row) > 3 for row in robot.poses(time.time() - 3)))
    wait_for(lambda: error(world, robot.wait_until_tracking()) < 0.05)
    since = time.time()
    wayfix("pose", "--global", cwd=robot.folder)
    wait_for(lambda: any(row["status"] == "initializing" for row in robot.poses(since)))
    robot.wait_until_tracking()

    world.go()
    for device, node in ((laser, "lidar"), (wheels, "wheels")):
        device.write(random.Random(0).randbytes(500) + b"\n\n")
        wait_for(lambda node=node: f"{node}: A damaged" in robot.log(node))
        device.unplug()
        wait_for(lambda node=node: f"{node}: Lost the" in robot.log(node))
        device.plug()
        wait_for(lambda node=node: robot.log(node).count(f"{node}: Reading from") == 2)
    hung = robot.process("dlm")
    hung.send_signal(signal.SIGSTOP)
    wait_for(lambda: not hung.is_running(), 15)
    wait_for(lambda: error(world, robot.wait_until_tracking()) < 0.08)

    killed = time.time()
    robot.process("recorder").kill()
    stamps = [message.stamp / 1e9 for _, message in open_recording(min(robot.folder.glob("recordings/*"))).messages()]
    assert killed - max(stamps) < 1.0

    resting = world.pose()
    world.pose = lambda at=None: resting
    world.drive = SimpleNamespace(at=lambda seconds: resting + 0 * np.asarray(seconds)[..., None])
    time.sleep(1.5)
    robot.dora("stop", "--name", "robot", check=False)
    robot.dora("start", "dataflow.yml", "--detach", "--name", "again")
    assert error(world, robot.wait_until_tracking()) < 0.05
    assert "Starting from the saved pose" in robot.log("keeper")
    robot.dora("stop", "--name", "again")
    assert "not running" in wayfix("pose", "--global", cwd=robot.folder, code=2).stderr


def test_the_repositorys_dataflow_starts_with_no_hardware_and_says_what_it_waits_for(tmp_path):
    for name in ("nodes", "operators", "maps", "robot.yaml"):
        (tmp_path / name).symlink_to(ROOT / name)
    shutil.copy(ROOT / "dataflow.yml", tmp_path)
    edit(tmp_path / "dataflow.yml", "/dev/", f"{tmp_path}/absent/")  # whatever is plugged in here is not ours
    with subprocess.Popen(
        ["dora", "run", "dataflow.yml"], cwd=tmp_path, env=dora_env(), stdout=subprocess.DEVNULL
    ) as dora:
        try:
            robot = Robot(tmp_path)
            wait_for(lambda: "wayfix init DIR --simulate" in robot.log("devices"), 180)
            time.sleep(2)
        finally:
            dora.send_signal(signal.SIGINT)
        assert dora.wait(30) == 0
    (told,) = [
        line for log in tmp_path.glob("out/*/log_*") for line in log.read_text().splitlines() if "Waiting for" in line
    ]
    for device in ("wheels", "laser", "stereo camera"):
        assert f"Waiting for the {device} on" in told
