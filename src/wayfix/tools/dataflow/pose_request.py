"""`wayfix pose`: a request to the running console, or else a file in the state folder, which `pose_store` takes."""

import json
import socket
import time
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from wayfix.console.address import local_socket
from wayfix.core.errors import InputError
from wayfix.core.settings import explain
from wayfix.graph.catalogue import CONSOLE
from wayfix.graph.checks import check_start, node_settings, shared_settings
from wayfix.graph.dataflow import Dataflow, GraphNode
from wayfix.runtime.placement import Shared, is_name
from wayfix.site.layers import FIRST_SITE, Site, is_unmapped
from wayfix.site.state import REQUEST, PoseFile, write_pose_file

ANSWER_TIMEOUT = 3.0  # s; a running pose_store looks for a request several times a second
CONSOLE_TIMEOUT = 10.0  # s, which is longer than its server waits for the node
POLL_PERIOD = 0.05  # s between looks whether it has been taken, too short for the user to notice
POSE_STORE_SCRIPTS = ("pose_store", "keeper")  # the second is its name in folders of 0.1 and 0.2


def read_pose(path: Path) -> dict[str, Any]:
    """Return the pose of the running dataflow of this file, as its console gives it."""
    return _ask_or_refuse(path, "GET", "/api/pose")


def teach_pose(path: Path, name: str) -> None:
    """Have the running dataflow of this file name the pose at which the robot stands, and keep its scan."""
    _ask_or_refuse(path, "POST", "/api/teach", {"name": name})


def _ask_or_refuse(path: Path, method: str, route: str, body: object = None) -> dict[str, Any]:
    dataflow = Dataflow(path)
    if answer := _ask_console(dataflow, method, route, body):
        return answer
    if dataflow.find(CONSOLE):
        raise InputError(path, "this dataflow is not running", "Start it with `wayfix run`.")
    remedy = "Add the one from `wayfix init`. To set the pose, give a pose or --global, or --floor alone."
    raise InputError(path, "it has no console node to ask", remedy)


def request_pose(path: Path, where: str | None, floor: str | None = None, *, keeps_pose: bool = False) -> None:
    """Tell the running dataflow of this file where the robot is, or with no pose to search the whole map.

    Raises InputError if the pose is wrong, or if no dataflow takes it.
    """
    dataflow = Dataflow(path)
    shared = shared_settings(dataflow)
    store = _find_pose_store(dataflow)
    if not store or not store.kind:
        raise InputError(path, "it has no pose_store node to take a pose", "Add the one from `wayfix init`.")
    site_path = dataflow.folder / (shared.map or FIRST_SITE)
    has_console = bool(dataflow.find(CONSOLE))
    has_site = not is_unmapped(site_path) if has_console else bool(shared.map)
    site = Site(site_path, floor) if has_site else None
    if floor and not site:
        raise InputError(path, "it has no site, and so no floors", "Set `map` under `env`.")
    pose: tuple[float, float, float] | None
    if site and where and is_name(where):
        pose, floor = site.named_pose(where, "wayfix pose", floor)
    else:
        pose = _parse_pose(where)
    if pose and site:
        check_start(pose, site, f"the pose {where}", floor)

    body: dict[str, Any] = {"floor": floor or None, "search": pose is None and not keeps_pose}
    if pose:
        body |= dict(zip(("x", "y", "yaw"), pose, strict=True))
    if has_console and _ask_console(dataflow, "POST", "/api/pose", body):
        return

    settings = node_settings(dataflow, store, store.kind.settings_model())
    state_folder = dataflow.folder / settings.model_dump()["folder"]
    request = state_folder / REQUEST
    write_pose_file(request, PoseFile(pose=pose, sigma=shared.start_sigma, floor=floor or "", keeps_pose=keeps_pose))
    if not _wait_until_taken(request):
        request.unlink(missing_ok=True)
        raise InputError(path, "this dataflow is not running", "Start it with `wayfix run`, or set its `start`.")


def _ask_console(dataflow: Dataflow, method: str, route: str, body: object = None) -> dict[str, Any] | None:
    """Return the console's answer, or None if none runs in this folder."""
    connection = HTTPConnection("localhost")
    connection.sock = socket.socket(socket.AF_UNIX)
    connection.sock.settimeout(CONSOLE_TIMEOUT)
    try:
        connection.sock.connect(local_socket(dataflow.folder))
        connection.request(method, route, None if body is None else json.dumps(body))
        answer: dict[str, Any] = json.load(connection.getresponse())
    except (OSError, HTTPException, ValueError):
        return None
    finally:
        connection.close()
    if "error" in answer:
        raise InputError("wayfix pose", "the robot has refused it", answer["error"])
    return answer


def _parse_pose(text: str | None) -> tuple[float, float, float] | None:
    """Read a pose as the setting `start` is read."""
    try:
        return Shared.model_validate({"start": text}).start
    except ValidationError as error:
        _, cause, remedy = explain(error, Shared)
        raise InputError("wayfix pose", cause, remedy) from None


def _find_pose_store(dataflow: Dataflow) -> GraphNode | None:
    return next((node for node in dataflow.nodes if node.script_name in POSE_STORE_SCRIPTS), None)


def _wait_until_taken(request: Path) -> bool:
    """Wait for the pose_store to take a request, which it does by removing the file. Returns whether it did."""
    deadline = time.monotonic() + ANSWER_TIMEOUT
    while request.exists():
        if time.monotonic() > deadline:
            return False
        time.sleep(POLL_PERIOD)
    return True
