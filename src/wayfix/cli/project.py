"""`wayfix init`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="A new or empty folder.")],
    sensors: Annotated[str, Option(help="The robot's sensors, with commas between.")] = "lidar,wheels",
) -> None:
    """Make a robot's own folder, ready for `dora start dataflow.yml`."""
    from wayfix.dataflow.scaffold import make_folder

    make_folder(folder, [name.strip().lower() for name in sensors.split(",") if name.strip()])
    print("Put your mounts in robot.yaml and your map and start pose in dataflow.yml. Then:")
    print(f"  cd {shlex.quote(str(folder))} && dora up && dora start dataflow.yml")
