"""`wayfix map site`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from wayfix.core.errors import InputError
from wayfix.tools.cli.console import show_lines
from wayfix.tools.cli.mapping_support import (
    GRID_FILES,
    FirstPose,
    FloorName,
    ForceAll,
    Resolution,
    SiteFolder,
    Straighten,
    Tags,
    check_resolution,
    driving,
    erase_marked,
    first_pose,
    folder_of_floor,
    offer_corrected_robot,
    site_draft,
    size_of,
    summary,
    write_drive,
)
from wayfix.tools.cli.run import DataflowFile, RobotFile, Sets, Since, Topics, Until


def site(
    recording: Annotated[
        list[Path], Argument(help="Drives with a laser, wheels, or a stereo or RGB-D camera, in any order.")
    ],
    out: SiteFolder = Path("site"),
    resolution: Resolution = 0.05,
    start: FirstPose = "0,0,0",
    robot: RobotFile = None,
    topic: Topics = None,
    dataflow: DataflowFile = None,
    set_: Sets = None,
    force: ForceAll = False,
    floor: FloorName = None,
    straighten: Straighten = False,
    since: Since = None,
    until: Until = None,
    tags: Tags = None,
) -> None:
    """Make every layer that the sensors allow, in one frame, with trajectory.tum and report.html."""
    from wayfix.mapping.tags.sightings import parse_families
    from wayfix.mapping.verdict import left_out_notes, verdict
    from wayfix.mapping.whole_site import build_site
    from wayfix.site.graph import GRAPH
    from wayfix.site.layers import LAYER_FILES
    from wayfix.site.marks import MARKS

    check_resolution(resolution)
    families = parse_families(tags or [])
    first = first_pose(start)
    out = folder_of_floor(out, floor)
    layer_names = [name for layer, name in LAYER_FILES.items() if layer != "cameras"]
    with site_draft(out, [*GRID_FILES, "corners.png", *layer_names], force) as draft:
        with driving(recording, topic, None, robot, dataflow, set_, since, until) as drive:
            made = build_site(drive.with_tags(families), resolution, first, draft, straighten=straighten)
        written = {path.name for path in draft.iterdir()}
        notes = offer_corrected_robot(draft, out, made.drive.robot, made.findings)
        if made.grid:
            erase_marked(made.grid, out)
            written.add("map.yaml")
            notes.append(f"map.yaml: {size_of(made.grid)}.")
        notes += made.notes
        if not written:
            raise InputError(drive.name, "it gives no layer", " ".join(notes))
        for name in (*LAYER_FILES.values(), GRAPH, MARKS):
            if name not in written and (out / name).exists():
                notes.append(f"{name} is kept from before: check that it is in this frame, or delete it.")
        notes += left_out_notes(made.trajectory, drive)
        closing = verdict(made.trajectory, drive)
        write_drive(draft, drive.name, drive.as_recorded(made.trajectory, made.drive), made.grid, [closing, *notes])
    show_lines([*notes, summary(made.trajectory, out), closing])
