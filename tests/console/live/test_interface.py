"""The HTTP and WebSocket interface of a simulated robot, as a program uses it."""

import asyncio
import json
import math
import socket
import time

import aiohttp
import cv2
import numpy as np
import pytest

from support.command import wayfix
from support.console import Run
from support.robot import wait_for


@pytest.fixture(scope="module")
def robot(tmp_path_factory):
    with Run(tmp_path_factory.mktemp("interface")) as robot:
        (robot.folder / "state").write_text("")  # so that nothing can be written in it, even by root
        robot.start()
        robot.wait_for_status("tracking")
        yield robot
        robot.stop()
        assert "The console has failed" not in robot.log()
        assert "Traceback" not in robot.log()


def test_the_pose_is_read_and_set(robot):
    pose = robot.wait_for_status("tracking")
    assert abs(pose["t"] - time.time()) < 2
    assert pose["age"] < 1
    x, y, _ = map(float, wayfix("pose", cwd=robot.folder).stdout.split()[0].split(","))
    assert math.dist((x, y), (pose["x"], pose["y"])) < 3

    robot.post("/api/pose", {"x": 9, "y": 4, "yaw": 1})
    wait_for(lambda: math.dist([robot.get("/api/pose")[axis] for axis in "xy"], (9, 4)) < 0.5, 3)
    wayfix("pose", "--global", cwd=robot.folder)
    robot.wait_for_status("tracking")
    resets = wait_for(lambda: robot.events("reset")[1:] and robot.events("reset"))
    told = [(row["what"], row["why"]) for row in resets]
    assert told == [("pose 9.00 4.00 1.00", "the client at 127.0.0.1"), ("search", "wayfix pose")]
    assert (
        time.strftime("%Y-%m-%d %H:%M:%S reset: search (wayfix pose)", time.localtime(float(resets[1]["t"])))
        in robot.log()
    )


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "words"),
    [
        ("POST", "/api/pose", b"x=1", 400, "not JSON"),
        ("POST", "/api/pose", b"\xff\xfe", 400, "not JSON"),
        ("POST", "/api/pose", b"[" * 5000, 400, "not JSON"),
        ("POST", "/api/pose", [1, 2, 3], 400, "object"),
        ("POST", "/api/pose", {}, 400, "x, y and yaw"),
        ("POST", "/api/pose", {"x": 1, "y": 2}, 400, "x, y and yaw"),
        ("POST", "/api/pose", {"x": math.nan, "y": 2, "yaw": 0}, 400, "x: "),
        ("POST", "/api/pose", {"x": "one", "y": 2, "yaw": 0}, 400, "x: "),
        ("POST", "/api/pose", {"x": 1, "y": 2, "yaw": 90}, 400, "yaw: "),
        ("POST", "/api/pose", {"x": 1, "y": 2, "jaw": 0}, 400, "Did you mean 'yaw'"),
        ("POST", "/api/pose", {"x": 500, "y": 2, "yaw": 0}, 400, "outside the map"),
        ("POST", "/api/pose", {"name": "dock"}, 400, "named pose"),
        ("POST", "/api/pose", {"floor": "../2"}, 400, "no floor"),
        ("POST", "/api/pose", b" " * 100_000, 413, "at most"),
        ("POST", "/api/marks", {"areas": [{"kind": "ignored", "polygon": [[0, 0]]}]}, 400, "polygon"),
        ("POST", "/api/marks", {"poses": {"a\nb": [0, 0, 0]}}, 400, "plain text"),
        ("DELETE", "/api/marks", {"poses": {"dock": [0, 0, 0]}}, 404, "no such mark"),
        ("POST", "/api/save", None, 409, "has a map"),
        ("GET", "/api/save", None, 405, "does not take"),
        ("PUT", "/", None, 405, "only takes GET"),
        ("GET", "/api/map.png?row=-1", None, 400, "row"),
        ("GET", "/api/map.png?row=9999", None, 400, "outside"),
        ("GET", "/api/picture.jpg", None, 404, "No camera"),
        ("GET", "/api/ws", None, 400, "WebSocket"),
        ("GET", "/../server.py", None, 404, "no such path"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_request_is_told_why(robot, method, path, body, status, words):
    answer_status, answer = robot.ask(method, path, body)
    assert answer_status == status
    assert words in answer["error"]


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://example.org"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "example.org"},
        {"Host": "example.org", "Origin": "http://example.org"},
        {"Sec_Fetch_Site": "cross-site"},
    ],
)
def test_another_sites_page_can_neither_read_nor_command(robot, headers):
    assert robot.ask("GET", "/api/pose", **headers)[0] == 403
    assert robot.ask("GET", "/api/ws", **headers)[0] == 403
    assert robot.ask("POST", "/api/pose", {"search": True}, **headers)[0] == 403


def test_its_own_page_is_let_in_through_a_tunnel(robot):
    assert robot.ask("GET", "/api/pose", Host="localhost:9000", Origin="http://localhost:9000")[0] == 200


def test_the_state_and_the_map(robot):
    sensors = wait_for(lambda: [each for each in robot.get("/api/state")["sensors"] if each["rate"]])
    assert {each["name"]: (each["state"], each["rate"]) for each in sensors} == {
        "wheels": ("ok", pytest.approx(20, abs=4)),
        "lidar": ("ok", pytest.approx(10, abs=2)),
    }
    shown = cv2.imdecode(np.frombuffer(robot.get("/api/map.png"), np.uint8), cv2.IMREAD_UNCHANGED)
    assert np.array_equal(shown, cv2.imread(str(next(robot.folder.glob("site/map.p[ng][gm]"))), cv2.IMREAD_UNCHANGED))


def test_marks_are_added_and_deleted_and_the_users_own_words_stay(robot):
    path = robot.folder / "site" / "marks.yaml"
    path.write_text("# Ask before changing these.\nposes:\n  'No #1': [1, 1, 0]  # by the door\n")
    area = {"kind": "erased", "polygon": [[3, 3], [4, 3], [4, 4]], "name": "=pallet"}
    assert robot.post("/api/marks", {"areas": [area]})["poses"] == {"No #1": [1, 1, 0]}
    assert robot.ask("DELETE", "/api/marks", {"areas": [area]})[1]["areas"] == []
    assert path.read_text().count("Ask before changing these.") == path.read_text().count("by the door") == 1
    wait_for(lambda: len(robot.events("map")) == 2)
    robot.wait_for_status("tracking")


def test_sockets_are_bounded_and_neither_stalled_nor_idle_ones_keep_the_pose_from_others(robot):
    async def listen():
        async with aiohttp.ClientSession() as session:
            unread = [await session.ws_connect(f"{robot.url}/api/ws/view") for _ in range(31)]
            reader = await session.ws_connect(f"{robot.url}/api/ws")
            with pytest.raises(aiohttp.WSServerHandshakeError, match="429"):
                await session.ws_connect(f"{robot.url}/api/ws")
            idle = [socket.create_connection(("127.0.0.1", robot.port)) for _ in range(200)]
            poses = [json.loads((await reader.receive(5)).data) for _ in range(20)]
            assert robot.get("/api/pose")["age"] < 1
            idle[0].settimeout(5)
            assert idle[0].recv(1) == b""  # It has been closed, to make room.
            assert "scan" in json.loads((await unread[0].receive(5)).data)
            for connection in idle:
                connection.close()
            return poses

    poses = asyncio.run(listen())
    assert poses[-1]["t"] > poses[0]["t"] + 0.5


def test_commands_are_bounded(robot):
    async def flood():
        async with aiohttp.ClientSession() as session:
            posts = [session.post(f"{robot.url}/api/marks", json={"poses": {"a": [1, 1, 0]}}) for _ in range(50)]
            return [response.status for response in await asyncio.gather(*posts)]

    assert set(asyncio.run(flood())) == {200, 429}
    time.sleep(2)  # The next test may command too.
