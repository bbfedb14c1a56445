"""`wayfix map grid` and `wayfix map update`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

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
    copying_other_floors,
    driving,
    erase_marked,
    first_pose,
    folder_of_floor,
    offer_corrected_robot,
    one_floor,
    site_draft,
    size_of,
    summary,
    write_drive,
)
from wayfix.tools.cli.run import DataflowFile, RobotFile, Sets, Since, Start, Topics, Until


def grid(
    recording: Annotated[list[Path], Argument(help="Drives with laser scans, in any order. Wheels are optional.")],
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
) -> None:
    """Make a ROS map by graph SLAM: map.yaml and map.png, with graph.npz, trajectory.tum and report.html."""
    from wayfix.mapping.grid import map_by_laser
    from wayfix.mapping.laser.stored import to_layer
    from wayfix.mapping.verdict import left_out_notes, verdict
    from wayfix.site.graph import GRAPH, write_graph

    check_resolution(resolution)
    first = first_pose(start)
    out = folder_of_floor(out, floor)
    with site_draft(out, GRID_FILES, force) as draft:
        with driving(recording, topic, None, robot, dataflow, set_, since, until) as drive:
            made = map_by_laser(drive, resolution, first, straighten=straighten)
        notes = offer_corrected_robot(draft, out, made.drive.robot, made.findings)
        notes += left_out_notes(made.trajectory, drive)
        closing = verdict(made.trajectory, drive)
        erase_marked(made.grid, out)
        write_graph(draft / GRAPH, to_layer(made.graph))
        write_drive(draft, drive.name, drive.as_recorded(made.trajectory, made.drive), made.grid, [closing, *notes])
    show_lines([*notes, f"{out / 'map.yaml'}: {size_of(made.grid)}. {summary(made.trajectory, out)}", closing])


def update(
    recording: Annotated[
        list[Path], Argument(help="Drives with a laser or, on a site with key frames or tags, a camera.")
    ],
    map_: Annotated[Path, Option("--map", metavar="OLD", help="A ROS map's YAML file, or a site folder.")],
    out: SiteFolder,
    start: Start = None,
    robot: RobotFile = None,
    topic: Topics = None,
    dataflow: DataflowFile = None,
    set_: Sets = None,
    force: ForceAll = False,
    floor: FloorName = None,
    since: Since = None,
    until: Until = None,
    tags: Tags = None,
) -> None:
    """Redraw what has moved and add new rooms, in the old map's frame. difference.png shows what changed."""
    from wayfix.core.files.images import write_png
    from wayfix.mapping.site_update import SiteUpdater
    from wayfix.mapping.tags.sightings import parse_families
    from wayfix.mapping.verdict import left_out_notes, verdict
    from wayfix.site.layers import LAYER_FILES
    from wayfix.site.marks import MARKS
    from wayfix.site.taught import TAUGHT

    families = parse_families(tags or [])
    site = one_floor(map_, floor)
    first = first_pose(start, site) if start else None
    folder = folder_of_floor(out, site.floor or None)
    names = [*GRID_FILES, "difference.png", *(path.name for layer, path in site.files.items() if layer != "grid")]
    names += [MARKS] if site.marks_file.exists() else []
    names += [TAUGHT] if site.taught_file.exists() else []
    names += [LAYER_FILES["markers"]] if families else []
    with copying_other_floors(site, out, force), site_draft(folder, names, force) as draft:
        with driving(recording, topic, None, robot, dataflow, set_, since, until) as drive:
            updater = SiteUpdater(drive.with_tags(families), site, first)
        share = f"{updater.localized:.0%} of the {updater.readings}"
        notes = offer_corrected_robot(draft, folder, updater.drive.robot, updater.findings)
        notes += [*updater.warnings, *left_out_notes(updater.trajectory, drive)]
        closing = verdict(updater.trajectory, drive)
        details = [f"The robot was localized in {share}.", *updater.write_layers(draft)]
        if updater.difference is not None:
            write_png(draft / "difference.png", updater.difference)
        recorded = drive.as_recorded(updater.trajectory, updater.drive)
        write_drive(draft, drive.name, recorded, updater.grid, [closing, *notes, *details], updater.difference)
    written = folder / "map.yaml" if updater.grid else folder
    show_lines([*notes, f"{written}: from {share}. {summary(updater.trajectory, folder)}", closing])
