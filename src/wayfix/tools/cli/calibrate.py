"""`wayfix calibrate`."""

import dataclasses
import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from wayfix.core.errors import InputError
from wayfix.tools.cli.console import progress_bar, show_figures
from wayfix.tools.cli.mapping_support import FloorName, first_pose, one_floor, write_robot_for
from wayfix.tools.cli.run import DataflowFile, Map, RobotFile, Sets, Start, Topics

if TYPE_CHECKING:
    from wayfix.estimation.odometry.extrinsics import Value
    from wayfix.mapping.calibration import Calibration

log = logging.getLogger(__name__)

UNITS = {"veer": " rad/m", "x": " m", "y": " m", "yaw": " rad", "delay": " s"}
JSON_DECIMALS = 5


def calibrate(
    recording: Annotated[Path, Argument(help="A drive with wheels, and a laser or a stereo camera.")],
    out: Annotated[
        Path, Option(metavar="FILE", help="The robot file to write. One that exists keeps its other entries.")
    ],
    map_: Map = None,
    start: Start = None,
    robot: RobotFile = None,
    topic: Topics = None,
    dataflow: DataflowFile = None,
    set_: Sets = None,
    as_json: Annotated[bool, Option("--json", help="Print the figures as JSON.")] = False,
    floor: FloorName = None,
) -> None:
    """Find the wheels' scales, and each laser's and stereo camera's mount and delay.

    Drive for a few minutes, with turns both ways, stops and starts.
    """
    from wayfix.core.files.writing import replacing
    from wayfix.core.robot import Robot, read_robot
    from wayfix.graph.checks import check_start
    from wayfix.mapping.calibration import calibrate_drive
    from wayfix.mapping.drive import Drive
    from wayfix.tools.replay.plan import parse_topics

    if out.is_dir():
        raise InputError(out, "it is a folder", f"Give --out a file, such as {out / 'robot.yaml'}.")
    earlier = read_robot(out) if out.exists() and out.stat().st_size else Robot()
    site = one_floor(map_, floor) if map_ else None
    first = first_pose(start, site) if start else None
    if first is not None and site:
        check_start(tuple(first.tolist()), site, f"--start {start}", site.floor)
    with progress_bar() as on_progress:
        drive = Drive.open(recording, parse_topics(topic or []), None, robot, on_progress, dataflow, set_ or [])
        stated = drive.robot.updated(earlier).updated(read_robot(robot) if robot else Robot())
        drive = dataclasses.replace(drive, robot=stated)
        found = calibrate_drive(drive, site.grid if site else None, first)
    with replacing(out) as draft:
        write_robot_for(draft, out.parent, found.robot())
    values = _by_full_name(found)
    _warn_of_unknown(values)
    if as_json:
        print(json.dumps(_figures(found), indent=2))
        return
    show_figures({name: _in_words(name, value) for name, value in values.items()})
    if any(value.is_new() for value in values.values()):
        print(f"Wrote {out}.")
    else:
        print(f"Wrote {out}; there was nothing to change.")


def _by_full_name(found: "Calibration") -> dict[str, "Value"]:
    """Return every value under a name such as `wheels.veer` or `lidar.yaw`."""
    parts = {"wheels": found.wheels} | found.sensors
    return {f"{part}.{name}": value for part, values in parts.items() for name, value in values.items()}


def _warn_of_unknown(values: dict[str, "Value"]) -> None:
    """Name the values that the drive does not show, in one warning for each reason."""
    names_by_reason: dict[str, list[str]] = {}
    for name, value in values.items():
        if value.unknown:
            names_by_reason.setdefault(value.unknown, []).append(name)
    for reason, names in names_by_reason.items():
        log.warning(f"Not shown, and left as stated, because {reason}: {', '.join(names)}.")


def _in_words(name: str, value: "Value") -> str:
    if value.unknown:
        return f"not shown; stays {value.stated:.3f}"
    verdict = "was" if value.is_new() else "stays"
    unit = UNITS.get(name.rpartition(".")[2], "")
    return f"{value.found:6.3f} +- {value.sigma:.3f}{unit}; {verdict} {value.stated:.3f}"


def _figures(found: "Calibration") -> dict[str, Any]:
    """Return what --json prints: the wheels' and the first laser's values, null if not shown, and then all in full."""
    headline = dict(found.wheels)
    if found.lasers:
        first_laser = found.sensors[found.lasers[0]]
        headline |= {f"laser_{name}": value for name, value in first_laser.items()}
    figures: dict[str, Any] = {"laser_yaw": None, "laser_delay": None}
    for name, value in headline.items():
        figures[name] = None if value.unknown else round(value.found, JSON_DECIMALS)

    values = _by_full_name(found)
    figures["values"] = {name: _in_full(value) for name, value in values.items() if not value.unknown}
    figures["changed"] = [name for name, value in values.items() if value.is_new()]
    figures["not_shown"] = {name: value.unknown for name, value in values.items() if value.unknown}
    return figures


def _in_full(value: "Value") -> dict[str, float]:
    return {
        "found": round(value.found, JSON_DECIMALS),
        "sigma": round(value.sigma, JSON_DECIMALS),
        "stated": value.stated,
    }
