"""`wayfix check` listens on each port."""

import shutil

import pytest
from sensors.gnss.test_nmea import gga

from support import ROOT, SAMPLES
from support.emulators import Emulator, HokuyoUst, Wheels, World
from support.lasers import Ld19, Rplidar, Tim, YdlidarX4
from support.robot import edit
from wayfix.io.devices.port import open_port
from wayfix.simulation.scenario import load_scenario
from wayfix.tools.dataflow.preflight import preflight

WORLD = World(load_scenario("lab"))


class Receiver(Emulator):
    def tell(self):
        self.write(gga(0).encode())


@pytest.fixture
def check(tmp_path, monkeypatch):
    def check(node, port, **env):
        shutil.copy(ROOT / "nodes" / f"{node}.py", tmp_path)
        shutil.copy(ROOT / "robot.yaml", tmp_path)
        env |= {"port": port, "robot": "robot.yaml"}
        (tmp_path / "dataflow.yml").write_text(f"nodes:\n- {{id: {node}, path: {node}.py, env: {env}}}")
        return preflight(tmp_path / "dataflow.yml")[node]

    monkeypatch.delenv("WAYFIX_LISTEN", raising=False)
    return check


@pytest.mark.parametrize(
    ("node", "device", "options", "settings", "heard", "remedy"),
    [
        ("lidar", Rplidar, {"baud": 1000000}, {}, "`rplidar` at 1000000", "Set `protocol: rplidar`."),
        ("lidar", Rplidar, {"baud": 256000}, {"protocol": "rplidar", "baud": 115200}, "`rplidar` at 256000", "`baud: "),
        ("lidar", YdlidarX4, {}, {"protocol": "ydlidar"}, "`ydlidar` at 128000", None),
        ("lidar", Ld19, {}, {}, "`ldrobot` at 230400", "Set `protocol: ldrobot`."),
        ("lidar", HokuyoUst, {"link": None}, {}, "`scip`", None),
        ("lidar", Tim, {"link": None}, {}, "`sick`", "Set `protocol: sick`."),
        ("lidar", Tim, {"link": None, "binary": True}, {"protocol": "sick"}, "`sick`", None),
        ("lidar", Wheels, {}, {}, "`wheels` at 115200", "another device"),
        ("wheels", Wheels, {"gyro": b" -0.01"}, {}, "`wheels` at 115200", None),
        ("gnss", Receiver, {"baud": 115200}, {"timeout": 0.5}, "`nmea` at 115200", "Set `baud: 115200`."),
    ],
)
def test_it_says_what_answers(check, tmp_path, caplog, node, device, options, settings, heard, remedy):
    with device(world=WORLD, **{"link": tmp_path / "tty"} | options) as device:
        verdict = check(node, device.port, **settings)
    assert verdict.replace(f" answers on {device.port}", "").removesuffix(" baud") == heard
    assert remedy in caplog.text if remedy else "answers" not in caplog.text
    assert not (isinstance(device, Wheels | Receiver) and device.received)


def test_a_silent_port_and_one_in_use(check, tmp_path, caplog):
    with Emulator(tmp_path / "tty", WORLD, tell=lambda: None) as device:
        assert check("wheels", device.port, timeout=0.3).startswith("will wait")
        assert "nothing known answers" in caplog.text
        with open_port(device.port, 9600, 1.0):
            check("lidar", device.port)
    assert "another program has it open" in caplog.text
    assert not device.received


def test_the_scripts_of_an_old_folder_are_heard_too(check, tmp_path):
    shutil.unpack_archive(SAMPLES / "v1" / "robot-folder-0.2.tar.xz", tmp_path, filter="data")
    with Rplidar(tmp_path / "tty", WORLD) as laser:
        (tmp_path / "old.yml").write_text("nodes:\n- {id: a, path: nodes/lidar.py, env: {robot: robot.yaml, port: X}}")
        edit(tmp_path / "old.yml", "X", laser.port)
        assert preflight(tmp_path / "old.yml")["a"].startswith("`rplidar` answers")
