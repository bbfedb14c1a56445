import math
import socket
import threading
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, strategies as st

from support import ROOT
from support.emulators import Wheels, World
from support.robot import free_port
from wayfix.graph.scripts import node_class
from wayfix.io.devices.lines import listen
from wayfix.io.devices.wheels import WheelDecoder, WheelSettings
from wayfix.runtime.placement import Placement
from wayfix.simulation.scenario import load_scenario

WORLD = World(load_scenario("lab"))


@given(st.text("PT 0123456789.-e*,#naif", max_size=30).map(str.encode) | st.binary(max_size=30))
def test_any_wheel_line_gives_a_finite_pose_or_a_reason(line):
    decoder = WheelDecoder(WheelSettings())
    decoder.decode(b"T 0 0", 0.0)
    try:
        decoder.decode(line, 0.1)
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


@pytest.mark.parametrize("line", [b"T -100 100 0.25", b"P 0 0 0.5 0.25"])
def test_a_gyro_that_is_sent_on_leaves_the_wheels_total_alone(line):
    decoder = WheelDecoder(WheelSettings(), turn_by_gyro=False)
    decoder.decode(b"T 0 0", 0.0)
    assert (decoder.gyro, decoder.decode(line, 0.1)[2], decoder.gyro) == (None, 0.5, 0.25)
    with pytest.raises(ValueError, match="rad/s"):
        decoder.decode(b"T 0 0 250", 0.2)


@pytest.mark.parametrize("listened_to", [["odometry"], ["odometry", "imu"]])
def test_the_node_turns_by_the_gyro_unless_another_node_takes_it(tmp_path, listened_to):
    with Wheels(tmp_path / "tty", WORLD, gyro=b" 0.5") as wheels:
        placement = Placement("wheels", {"port": wheels.port}, outputs=frozenset(listened_to))
        last = dict(islice(node_class(ROOT / "nodes" / "wheels.py")(placement).read(), 12))
    assert (last["imu"].turn_rate, last["imu"].stamp) == (0.5, last["odometry"].stamp)
    assert (last["odometry"].pose[2] == 0) == ("imu" in listened_to)


def test_udp_listens_on_loopback_only():
    port = free_port()
    lines = listen(WheelSettings(port=f"udp://:{port}"), 5.0)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        threading.Timer(0.3, sender.sendto, [b"P 1 2 3\nP 4 5 6\n", ("127.0.0.1", port)]).start()
        assert list(islice(lines, 2)) == [b"P 1 2 3", b"P 4 5 6"]
    assert lines.gi_frame.f_locals["listener"].getsockname()[0] == "127.0.0.1"
    lines.close()
