import math
import socket
import threading
import time
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, strategies as st

from support.emulators import Hokuyo, Rplidar, World
from support.robot import free_port
from wayfix.core import se2
from wayfix.core.errors import DeviceError
from wayfix.core.robot import Mount
from wayfix.io.devices.lines import listen
from wayfix.io.devices.port import open_port
from wayfix.io.devices.rplidar import SweepParser, request, rplidar_scans
from wayfix.io.devices.scip import parse_scan, scip_scans
from wayfix.io.devices.wheels import WheelDecoder, WheelSettings
from wayfix.sensors.laser.beams import to_beams
from wayfix.simulation.scenario import load_scenario

WORLD = World(load_scenario("lab"))


@pytest.mark.parametrize(("device", "scans"), [(Hokuyo, scip_scans), (Rplidar, rplidar_scans)])
def test_scans_lie_on_the_walls_through_garbage_and_the_laser_is_stopped(tmp_path, caplog, device, scans):
    laser, rng = device(tmp_path / "tty", WORLD), np.random.default_rng(0)
    with open_port(str(laser.link), 115200, 1.0) as port:
        stream = scans(port, "lidar")
        for scan in islice(stream, 8):
            ends = se2.transform(WORLD.pose(), to_beams(scan, Mount(x=0.12), np.zeros(3)).ends)
            assert len(ends) > 300
            assert np.percentile(np.abs(WORLD.floor.from_nearest_wall(ends @ [1, 1j])), 99) < 0.03
            laser.write(rng.bytes(60) + b"\n\n" * (device is Hokuyo))
        stream.close()
        time.sleep(0.2)
    assert not laser.streaming
    assert "damaged" in caplog.text
    laser.unplug()


def test_an_rplidar_in_protection_stop_says_so(tmp_path):
    laser = Rplidar(tmp_path / "tty", WORLD)
    laser.health = b"\x02\x07\x00"
    with open_port(str(laser.link), 115200, 1.0) as port, pytest.raises(DeviceError, match="error 7"):
        next(rplidar_scans(port, "lidar"))
    laser.unplug()


def test_encodings_match_the_protocol_documents():
    assert parse_scan(b"MD0000000001000\n99b\n00000\n1DhM", 1).tolist() == [5432]
    assert request(0xF0, (660).to_bytes(2, "little")) == bytes.fromhex("a5f0029402c1")


@given(st.binary(max_size=300))
def test_noise_is_never_a_scan_or_a_crash(noise):
    assert list(SweepParser().feed(noise)) == []
    with pytest.raises(ValueError, match=r"checksum|incomplete"):
        parse_scan(noise, 682)


@given(st.text("PT 0123456789.-e*,#naif", max_size=30))
def test_any_wheel_line_gives_a_finite_pose_or_a_reason(text):
    decoder = WheelDecoder(WheelSettings())
    decoder.decode(b"T 0 0", 0.0)
    try:
        decoder.decode(text.encode(), 0.1)
    except ValueError as error:
        assert str(error)
    assert np.isfinite(decoder.pose).all()


def decode(*lines):
    decoder = WheelDecoder(WheelSettings())
    return [decoder.decode(line, i / 10) for i, line in enumerate(lines)][-1].tolist()


def test_wheel_lines():
    assert decode(b"# hello", b"p 1.5,-2, 0.25\r") == [1.5, -2, 0.25]
    assert decode(b"P 1 2 3*40") == [1, 2, 3]
    assert decode(b"T 65500 32760", b"T 64 -32676") == pytest.approx([0.1, 0, 0])
    assert decode(b"T 0 0", b"T -100 100") == pytest.approx([0, 0, 0.5])
    for bad in (b"P 1 2 3*41", b"T 0 9000", b"X 1"):
        with pytest.raises(ValueError, match=r"checksum|jumped|expected"):
            decode(b"T 0 0", bad)


def test_a_gyro_gives_the_turn_and_its_bias_is_learned_at_rest():
    moving = [b"T %d %d 0.55" % (-30 * i, 30 * i) for i in range(1, 11)]
    assert math.isclose(decode(*[b"T 0 0 0.05"] * 150, *moving)[2], 0.5, abs_tol=0.02)


def test_udp_listens_on_loopback_only():
    port = free_port()
    lines = listen(WheelSettings(port=f"udp://:{port}"), 5.0)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        threading.Timer(0.3, sender.sendto, [b"P 1 2 3\nP 4 5 6\n", ("127.0.0.1", port)]).start()
        assert list(islice(lines, 2)) == [b"P 1 2 3", b"P 4 5 6"]
    assert lines.gi_frame.f_locals["listener"].getsockname()[0] == "127.0.0.1"
    lines.close()
