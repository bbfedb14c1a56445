"""`wayfix calibrate`."""

import dataclasses
import json
import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from wayfix.core.errors import InputError
from wayfix.tools.cli.console import progress_bar, show_figures
from wayfix.tools.cli.run import Map, RobotFile, Start, Topics

if TYPE_CHECKING:
    from wayfix.core.robot import Robot
    from wayfix.estimation.odometry.extrinsics import Value
    from wayfix.mapping.calibration import Calibration

log = logging.getLogger(__name__)

UNITS = {"veer": " rad/m", "x": " m", "y": " m", "yaw": " rad", "delay": " s"}


def calibrate(
    recording: Annotated[Path, Argument(help="A drive with wheels, and a laser or a stereo camera.")],
    out: Annotated[
        Path, Option(metavar="FILE", help="The robot file to write. One that exists keeps its other entries.")
    ],
    map_: Map = None,
    start: Start = None,
    robot: RobotFile = None,
    topic: Topics = None,
    as_json: Annotated[bool, Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Find the wheels' scales, and each laser's and stereo camera's mount and delay.

    Drive for a few minutes, with turns both ways, stops and starts.
    """
    import numpy as np

    from wayfix.core.robot import Robot, read_robot
    from wayfix.mapping.calibration import calibrate_drive
    from wayfix.mapping.drive import Drive
    from wayfix.runtime.dora.placement import shared_from_flags
    from wayfix.site.layers import Site
    from wayfix.tools.dataflow.checks import check_start
    from wayfix.tools.replay.plan import parse_topics

    if out.is_dir():
        raise InputError(out, "it is a folder", f"Give --out a file, such as {out / 'robot.yaml'}.")
    earlier = read_robot(out) if out.exists() and out.stat().st_size else Robot()
    site, first = Site(map_) if map_ else None, shared_from_flags(start=start).start
    if first and site:
        check_start(first, site, f"--start {start}")
    with progress_bar() as on_progress:
        drive = Drive.open(recording, parse_topics(topic or []), None, None, on_progress)
        stated = drive.robot.updated(earlier).updated(read_robot(robot) if robot else Robot())
        drive = dataclasses.replace(drive, robot=stated)
        found = calibrate_drive(drive, site.grid if site else None, np.array(first) if first else None)
    _write(out, found.robot())
    _say_unknown(found)
    if as_json:
        print(json.dumps(_figures(found), indent=2))
    else:
        show_figures({name: _in_words(name, value) for name, value in _named(found).items()})
        print(f"Wrote {out}." if _figures(found)["changed"] else f"Wrote {out}; there was nothing to change.")


def _write(out: Path, robot: "Robot") -> None:
    from wayfix.core.files.writing import replacing
    from wayfix.core.robot import write_robot

    folder = out.absolute().parent
    files = {name: [Path(os.path.relpath(f, folder)) for f in each] for name, each in robot.calibrations.items()}
    with replacing(out) as draft:
        write_robot(draft, robot.model_copy(update={"calibrations": files}))


def _named(found: "Calibration") -> dict[str, "Value"]:
    parts = {"wheels": found.wheels} | found.sensors
    return {f"{part}.{name}": value for part, values in parts.items() for name, value in values.items()}


def _say_unknown(found: "Calibration") -> None:
    values = _named(found)
    for why in dict.fromkeys(value.unknown for value in values.values() if value.unknown):
        names = ", ".join(name for name, value in values.items() if value.unknown == why)
        log.warning(f"Not shown, and left as stated, because {why}: {names}.")


def _in_words(name: str, value: "Value") -> str:
    if value.unknown:
        return f"not shown; stays {value.stated:.3f}"
    verdict = "was" if value.is_new() else "stays"
    unit = UNITS.get(name.rpartition(".")[2], "")
    return f"{value.found:6.3f} +- {value.sigma:.3f}{unit}; {verdict} {value.stated:.3f}"


def _figures(found: "Calibration") -> dict[str, Any]:
    """What the drive does not show is null. `laser_` is the first laser."""
    laser = found.sensors[found.lasers[0]] if found.lasers else {}
    brief = found.wheels | {f"laser_{name}": value for name, value in laser.items()}
    values = _named(found)
    return (
        dict.fromkeys(("laser_yaw", "laser_delay"))
        | {name: None if value.unknown else round(value.found, 5) for name, value in brief.items()}
        | {
            "values": {
                name: {"found": round(value.found, 5), "sigma": round(value.sigma, 5), "stated": value.stated}
                for name, value in values.items()
                if not value.unknown
            },
            "changed": [name for name, value in values.items() if value.is_new()],
            "not_shown": {name: value.unknown for name, value in values.items() if value.unknown},
        }
    )
