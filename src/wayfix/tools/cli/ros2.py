"""`wayfix ros2`."""

import logging
import os
import shlex
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from typer import Context, Option

from wayfix.core.errors import InputError

log = logging.getLogger(__name__)


class Shipped(StrEnum):
    LAUNCH = "launch"
    SYSTEMD = "systemd"


def ros2(
    context: Context,
    params: Annotated[Path | None, Option(metavar="FILE", help="Nav2's parameters, for the amcl section.")] = None,
    namespace: Annotated[str, Option(metavar="NS", help="As in Nav2's launch files, so tf lies in it too.")] = "",
    site: Annotated[Path | None, Option("--map", metavar="MAP", help="Instead of the map that ROS publishes.")] = None,
    robot: Annotated[Path | None, Option(metavar="FILE", help="What `wayfix calibrate` wrote.")] = None,
    python: Annotated[str | None, Option(metavar="FILE", help="ROS's Python, if it is not a python3 on PATH.")] = None,
    show: Annotated[Shipped | None, Option("--print", help="Print the launch file or the unit, and end.")] = None,
    floor: Annotated[str | None, Option(metavar="NAME", help="The floor of --map that the robot starts on.")] = None,
    publish_map: Annotated[bool, Option("--publish-map", help="Publish --map for Nav2, floor by floor.")] = False,
    console: Annotated[bool, Option("--console", help="Serve the console, and keep results and a black box.")] = False,
    address: Annotated[str | None, Option("--console-address", metavar="HOST[:PORT]", help="Where it listens.")] = None,
    smooth: Annotated[
        float | None, Option(metavar="HZ", help="Publish the pose for a controller at this rate.")
    ] = None,
) -> None:
    """Stand in for AMCL, until SIGINT or SIGTERM. ROS's own flags may follow --ros-args."""
    if show:
        _print(show)
        return
    from wayfix.core.robot import read_robot
    from wayfix.graph.checks import check_start
    from wayfix.io.ros.amcl import read_parameters
    from wayfix.io.ros.names import Names, read_arguments
    from wayfix.site.layers import Site
    from wayfix.tools.dataflow.amcl import amcl_dataflow
    from wayfix.tools.dataflow.folders import can_write_in
    from wayfix.tools.dataflow.foreground import run_until_stopped

    if context.args and context.args[0] != "--ros-args":
        raise InputError(context.args[0], "wayfix ros2 has no such option", "ROS's own flags come after --ros-args.")
    flags: list[tuple[str, ...]] = [("--params-file", str(params))] if params else []
    flags += read_arguments(context.args)
    flags += [("--remap", "/tf:=tf"), ("--remap", "/tf_static:=tf_static")] if namespace.strip("/") else []
    names = Names("amcl", namespace, flags)
    parameters = read_parameters(flags, names)
    for topic in (parameters.scan_topic, parameters.map_topic):
        names.resolve(topic)
    if (floor or publish_map) and not site:
        raise InputError("--floor" if floor else "--publish-map", "it needs a site", "Give --map too.")
    if site and Site(site, floor).grid and parameters.start:
        check_start(parameters.start, Site(site), "initial_pose", floor)
    if robot:
        read_robot(robot)
    listening = _console_settings(address or "") if console or address else None
    state = _state_folder(names.full)
    if not can_write_in(state):
        log.warning(f"{state} cannot be written, so the last pose will not be saved. Set ROS_HOME elsewhere.")
    words = [word for flag in flags if flag[0] not in ("--param", "--params-file") for word in flag]
    settings = {"name": "amcl", "namespace": namespace, "ros_args": shlex.join(words)} | _transport(python)
    publishing = {"publish_map": True} if publish_map else {}
    run_until_stopped(amcl_dataflow(parameters, settings | publishing, state, site, robot, floor, listening, smooth))


def _console_settings(address: str) -> dict[str, object]:
    """Return the settings that --console-address gives. An IPv6 address stands in square brackets."""
    try:
        parts = urlsplit(f"//{address}")
        if parts.port == 0 or parts.netloc != address:
            raise ValueError
    except ValueError:
        raise InputError(f"--console-address {address}", "this is no address", "Give such as 0.0.0.0:8080.") from None
    return {"address": parts.hostname, "port": parts.port}


def _transport(given: str | None) -> dict[str, str]:
    from wayfix.runtime.ros.rclpy_link import find_python
    from wayfix.runtime.ros.topics import confinement

    if python := find_python(given):
        return {"transport": "rclpy", "python": str(Path(python).absolute()) if os.sep in python else python}
    if variable := confinement():
        raise InputError(
            variable, "only ROS's rclpy can honour it, and none was found", "Source ROS, or give --python."
        )
    return {"transport": "bridge"}


def _state_folder(node: str) -> Path:
    """Where the last pose is kept: a folder for each robot."""
    domain = os.environ.get("ROS_DOMAIN_ID", "").strip() or "0"
    if not (domain.isdecimal() and int(domain) <= 232):
        raise InputError("ROS_DOMAIN_ID", f"'{domain}' is not a domain", "Give a number from 0 to 232.")
    return Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser().absolute() / f"wayfix/domain{domain}{node}"


def _print(shipped: Shipped) -> None:
    """With this installation's Python in it, as neither a launch file nor systemd activates an environment."""
    from wayfix.core.installation import BUNDLE

    if shipped is Shipped.LAUNCH:
        name = "wayfix_launch.py"
        command = repr([sys.executable, "-m", "wayfix"])
        print((BUNDLE / "ros" / name).read_text().replace('["wayfix"]', command), end="")
    else:
        command = shlex.quote(sys.executable).replace("%", "%%") + " -m wayfix"
        unit = (BUNDLE / "ros" / "wayfix.service").read_text().replace("exec wayfix", f"exec {command}")
        for variable, usual in ("ROS_DOMAIN_ID", "0"), ("RMW_IMPLEMENTATION", "rmw_fastrtps_cpp"):
            unit = unit.replace(f"{variable}={usual}", f"{variable}={_word_in(variable) or usual}")
        print(unit.replace("/jazzy/", f"/{_word_in('ROS_DISTRO') or 'jazzy'}/"), end="")


def _word_in(variable: str) -> str:
    """Return a variable of this shell's ROS, for the unit to have too, unless it is more than a plain word."""
    value = os.environ.get(variable, "").strip()
    return value if value.replace("_", "").isalnum() else ""
