"""`wayfix map site`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from wayfix.core.errors import InputError
from wayfix.tools.cli.run import RobotFile, Topics
from wayfix.tools.cli.slam import (
    GRID_FILES,
    FirstPose,
    ForceAll,
    Resolution,
    SiteFolder,
    checked_frame,
    driving,
    site_draft,
    summary,
    write_drive,
)


def site(
    recording: Annotated[Path, Argument(help="A drive with a laser, wheels, or a stereo or RGB-D camera.")],
    out: SiteFolder = Path("site"),
    resolution: Resolution = 0.05,
    start: FirstPose = "0,0,0",
    robot: RobotFile = None,
    topic: Topics = None,
    force: ForceAll = False,
) -> None:
    """Make every layer that a drive's sensors allow, in one frame, with trajectory.tum and report.html."""
    from wayfix.mapping.site import SiteBuilder
    from wayfix.site.layers import LAYER_FILES

    first = checked_frame(resolution, start)
    names = [*GRID_FILES, "corners.png", *(name for layer, name in LAYER_FILES.items() if layer != "cameras")]
    with site_draft(out, names, force) as draft:
        with driving(recording, topic, None, robot) as drive:
            builder = SiteBuilder(drive, resolution, first)
            notes = list(builder.write_layers(draft))
        if not (builder.grid or any(draft.iterdir())):
            raise InputError(recording, "it gives no layer", " ".join(notes))
        if builder.grid:
            height, width = builder.grid.cells.shape
            notes.insert(0, f"map.yaml: {width * resolution:.0f} x {height * resolution:.0f} m.")
        notes += [
            f"{name} is kept from before: check that it is in this frame, or delete it."
            for name in LAYER_FILES.values()
            if (out / name).exists() and not (draft / name).exists() and not (name == "map.yaml" and builder.grid)
        ]
        write_drive(draft, recording, builder.trajectory, builder.grid, notes)
    print(*notes, summary(builder.trajectory, out), sep="\n")
