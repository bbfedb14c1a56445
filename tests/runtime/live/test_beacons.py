import math
import socket
import time

import pytest
from hypothesis import given, strategies as st

from support.command import wayfix
from support.robot import Robot, edit, free_port, wait_for
from wayfix.io.devices.beacons import decode_reading
from wayfix.sensors.landmarks.readings import impossibility

BEACONS = {"a": (0, 0), "b": (6, 0), "c": (0, 5), "d": (6, 5)}


def test_the_lines():
    presence, far, faint = (decode_reading(line, 0) for line in (b"B 007\r\n", b"R a 2.5*1A", b"s AB:01,-70"))
    assert (presence.beacon, far.range, faint.beacon, faint.rssi) == ("007", 2.5, "AB:01", -70)
    assert decode_reading(b"# nothing in range", 0) is None


@pytest.mark.parametrize("line", [b"R a 2.5*00", b"R a -1", b"S a 3", b"R a nan", b"R a", b"X a", b"B \xff"])
def test_damaged_lines(line):
    with pytest.raises(ValueError, match=r"\w"):
        decode_reading(line, 0)


@given(st.sampled_from([b"B ", b"R ", b"S ", b""]), st.binary(max_size=12), st.text("0123456789.-enaif, *", max_size=8))
def test_any_line_gives_a_possible_reading_or_a_reason(kind, name, rest):
    try:
        reading = decode_reading(kind + name + b" " + rest.encode(), 0)
    except ValueError as error:
        assert str(error)
    else:
        assert reading is None or not impossibility(reading)


def test_a_robot_with_nothing_but_a_receiver(tmp_path):
    wayfix("init", tmp_path, "--sensors", "beacons")
    table = "".join(f"{name},{x},{y}\n" for name, (x, y) in BEACONS.items())
    (tmp_path / "maps" / "lab" / "beacons.csv").write_text(f"id,x,y\n{table}")
    edit(tmp_path / "dataflow.yml", "map: site", "map: maps/lab", "/dev/ttyUSB1", f"udp://:{(port := free_port())}")
    lines = "".join(f"R {name} {math.dist(place, (2, 1))}\n" for name, place in BEACONS.items()).encode()
    with Robot(tmp_path) as robot, socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:

        def found():
            sender.sendto(lines + b"garbage\n", ("127.0.0.1", port))
            recent = robot.poses(time.time() - 0.5)
            return len(recent) > 5 and all(math.dist((row["x"], row["y"]), (2, 1)) < 0.2 for row in recent)

        robot.dora("up")
        robot.dora("start", "dataflow.yml", "--detach")
        wait_for(found)
        assert "damaged" in robot.log("beacons")
