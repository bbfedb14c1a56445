"""`wayfix map site`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from wayfix.core.errors import InputError
from wayfix.tools.cli.run import DataflowFile, RobotFile, Sets, Topics
from wayfix.tools.cli.slam import (
    GRID_FILES,
    FirstPose,
    ForceAll,
    Resolution,
    SiteFolder,
    check_resolution,
    driving,
    first_pose,
    site_draft,
    size_of,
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
    dataflow: DataflowFile = None,
    set_: Sets = None,
    force: ForceAll = False,
) -> None:
    """Make every layer that a drive's sensors allow, in one frame, with trajectory.tum and report.html."""
    from wayfix.mapping.site import SiteBuilder
    from wayfix.site.layers import LAYER_FILES

    check_resolution(resolution)
    first = first_pose(start)
    layer_names = [name for layer, name in LAYER_FILES.items() if layer != "cameras"]
    with site_draft(out, [*GRID_FILES, "corners.png", *layer_names], force) as draft:
        with driving(recording, topic, None, robot, dataflow, set_) as drive:
            builder = SiteBuilder(drive, resolution, first)
            notes = list(builder.write_layers(draft))
        written = {path.name for path in draft.iterdir()}
        if builder.grid:
            written.add("map.yaml")
            notes.insert(0, f"map.yaml: {size_of(builder.grid)}.")
        if not written:
            raise InputError(recording, "it gives no layer", " ".join(notes))
        for name in LAYER_FILES.values():
            if name not in written and (out / name).exists():
                notes.append(f"{name} is kept from before: check that it is in this frame, or delete it.")
        write_drive(draft, recording, builder.trajectory, builder.grid, notes)
    print(*notes, summary(builder.trajectory, out), sep="\n")
