"""Each laser protocol, through the `lidar` node's script, against an emulator in the lab."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pytest

from support import ROOT
from support.emulators import Hokuyo, HokuyoUst, World
from support.lasers import Ld19, Rplidar, Tim, Tim240, YdlidarX2, YdlidarX4
from support.robot import wait_for
from wayfix.core import se2
from wayfix.core.errors import DeviceError, InputError
from wayfix.core.robot import Mount
from wayfix.graph.scripts import node_class
from wayfix.io.devices.lasers import identify_laser
from wayfix.io.devices.port import Port, open_port
from wayfix.io.devices.rplidar import rplidar_scans
from wayfix.runtime.placement import Placement
from wayfix.sensors.laser.beams import to_beams
from wayfix.simulation.scenario import load_scenario

WORLD = World(load_scenario("lab"))
LASERS = {  # the emulator, its options and the node's settings
    "urg": (Hokuyo, {}, {}),
    "ust": (HokuyoUst, {"link": None}, {}),
    "rplidar a1": (Rplidar, {}, {"protocol": "rplidar"}),
    "rplidar a2m12": (Rplidar, {"baud": 256000}, {"protocol": "rplidar", "mode": "express"}),
    "rplidar c1": (Rplidar, {"baud": 460800, "modes": (0x81, 0x85)}, {"protocol": "rplidar", "mode": "dense"}),
    "rplidar s3": (Rplidar, {"baud": 1000000, "modes": (0x81, 0x84, 0x86)}, {"protocol": "rplidar", "mode": "dense"}),
    "ld19": (Ld19, {}, {"protocol": "ldrobot"}),
    "x2": (YdlidarX2, {}, {"protocol": "ydlidar"}),
    "x4": (YdlidarX4, {}, {"protocol": "ydlidar"}),
    "tim": (Tim, {"link": None}, {"protocol": "sick"}),
    "tim, binary": (Tim, {"link": None, "binary": True}, {"protocol": "sick"}),
}


def emulate(name, folder, **more):
    device, options, _ = LASERS[name]
    return device(world=WORLD, **{"link": folder / name} | options | more)


def lidar(port, **env):
    env |= {"port": port, "robot": str(ROOT / "robot.yaml")}
    return node_class(ROOT / "nodes" / "lidar.py").inspect(Placement("lidar", env))


def scans_of(laser, name, **more):
    return (item[1] for item in lidar(laser.port, **LASERS[name][2] | more).read() if item)


def on_the_walls(scan, yaw=0.0):
    ends = se2.transform(WORLD.pose(), to_beams(scan, Mount(x=0.12, yaw=yaw), np.zeros(3)).ends)
    return len(ends) > 250 and np.percentile(np.abs(WORLD.floor.from_nearest_wall(ends @ [1, 1j])), 98) < 0.03


@pytest.mark.parametrize("name", LASERS)
def test_from_mid_packet_through_damage_and_an_unplugged_cable(tmp_path, caplog, name):
    with emulate(name, tmp_path) as laser:
        scans = scans_of(laser, name)
        assert all(map(on_the_walls, islice(scans, 2)))
        caplog.clear()
        laser.damage = 3e-4
        for count, scan in enumerate(islice(scans, 100)):
            assert on_the_walls(scan)
            laser.write(laser.rng.bytes(7) * (name == "rplidar a1"))  # whose ranges have no check
            if count > 3 and "damaged" in caplog.text:
                break
        assert "damaged" in caplog.text

        laser.unplug()
        with pytest.raises((DeviceError, OSError)):
            list(scans)
        laser.plug()
        scans = scans_of(laser, name)
        assert on_the_walls(next(scans))
        scans.close()
        if name not in ("ld19", "x2"):  # which take no commands
            wait_for(lambda: not laser.streaming, 2)


def test_each_is_given_time_to_spin_up(tmp_path):
    def first_scan(name):
        with emulate(name, tmp_path, spin_up=3.0) as laser:
            began = time.monotonic()
            return on_the_walls(next(scans_of(laser, name))) and time.monotonic() - began > 2.5

    with ThreadPoolExecutor(len(LASERS)) as pool:
        assert dict(zip(LASERS, pool.map(first_scan, LASERS), strict=True)) == dict.fromkeys(LASERS, True)


@pytest.mark.parametrize("name", ["ld19", "tim"])
def test_one_that_falls_silent_is_given_up_after_the_timeout(tmp_path, name):
    with emulate(name, tmp_path) as laser:
        next(scans := scans_of(laser, name, timeout=0.5))
        laser.streaming = False
        with pytest.raises(DeviceError, match=r"no sweep for 0\.45 s"):
            list(scans)


@pytest.mark.parametrize("name", ["ld19", "x4", "rplidar c1"])
def test_a_sweep_is_stamped_with_the_pass_through_zero(tmp_path, name):
    with emulate(name, tmp_path) as laser:
        scans = list(islice(scans_of(laser, name), 7))
    late = [(scan.stamp / 1e9 - laser.spinning_at + 0.05) % 0.1 - 0.05 for scan in scans]
    assert abs(np.median(late)) < 0.025
    assert np.median([scan.time_increment * len(scan.ranges) for scan in scans]) == pytest.approx(0.1, rel=0.15)


def test_an_rplidars_zero_stays_where_it_was_and_can_be_that_of_ros(tmp_path, caplog):
    with emulate("rplidar a1", tmp_path) as laser:
        assert on_the_walls(next(scans_of(laser, "rplidar a1", zero="reversed")), yaw=math.pi)
        assert "zero" not in caplog.text
        assert on_the_walls(next(scans_of(laser, "rplidar a1")))
        assert "`zero: reversed`" in caplog.text
        with open_port(laser.port, 115200, 1.0) as port:  # as the script of 0.2 does it
            assert on_the_walls(next(rplidar_scans(port, "lidar")))


@pytest.mark.parametrize(
    ("name", "options", "settings", "message"),
    [
        ("rplidar a1", {"health": b"\x02\x07\x00"}, {}, "protection stop with the error 7"),
        ("rplidar a1", {}, {"mode": "dense"}, "no dense mode"),
        ("x2", {}, {"protocol": "rplidar"}, "it speaks `ydlidar`"),
        ("ust", {}, {"protocol": "sick"}, "does not answer"),
    ],
)
def test_what_stops_a_laser_is_said(tmp_path, name, options, settings, message):
    with emulate(name, tmp_path, **options) as laser, pytest.raises(DeviceError, match=message):
        next(scans_of(laser, name, **settings))


@pytest.mark.parametrize("port", ["tcp://127.0.0.1", "tcp://:2112", "udp://127.0.0.1:2112", "tcp://127.0.0.1:x"])
def test_a_malformed_address(port):
    with pytest.raises(InputError, match="port"):
        lidar(port)


@pytest.mark.parametrize("binary", [True, False])
def test_a_tim240_is_not_turned_and_not_left_mute(binary):
    with Tim240(None, WORLD, binary=binary) as laser:
        assert identify_laser(laser.port, None).protocol == "sick"
        assert all(map(on_the_walls, islice(scans_of(laser, "tim"), 2)))


def test_an_x4_pro_turns_only_while_dtr_is_low(tmp_path, monkeypatch):
    def set_dtr(port, level):  # which a pseudo-terminal does not pass on
        if level:
            laser.streaming = False
        elif not laser.streaming:
            laser.start()
        port.dtr = level

    monkeypatch.setattr(Port, "set_dtr", set_dtr)
    monkeypatch.setattr("wayfix.io.devices.lasers.SPIN_UP", 2.0)
    with YdlidarX2(tmp_path / "x4 pro", WORLD, baud=128000, power_on=lambda: None) as laser:
        scans = scans_of(laser, "x4")
        assert all(map(on_the_walls, islice(scans, 3)))
        scans.close()
        wait_for(lambda: not laser.streaming, 5)
