"""`wayfix map grid` and `wayfix map update`, and what they share with the other mapping commands."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from wayfix.core.errors import InputError
from wayfix.tools.cli.console import progress_bar
from wayfix.tools.cli.run import DataflowFile, RobotFile, Sets, Start, Topics

if TYPE_CHECKING:
    from wayfix.core.arrays import Bytes, Floats
    from wayfix.mapping.drive import Drive
    from wayfix.mapping.trajectory import Trajectory
    from wayfix.site.grid import Grid

LaserDrive = Annotated[Path, Argument(help="A drive with laser scans, with or without wheels.")]
SiteFolder = Annotated[Path, Option(metavar="DIR", help="The site folder to write to.")]
Resolution = Annotated[float, Option(metavar="METRES", help="The size of the grid's cells.")]
FirstPose = Annotated[str, Option(metavar="X,Y,YAW", help="The first pose, which sets the map's frame.")]
ForceAll = Annotated[bool, Option("--force", help="Replace these files if the site has them.")]

DRIVE_FILES = "trajectory.tum", "report.html"
GRID_FILES = "map.yaml", "map.png", *DRIVE_FILES


def grid(
    recording: LaserDrive,
    out: SiteFolder = Path("site"),
    resolution: Resolution = 0.05,
    start: FirstPose = "0,0,0",
    robot: RobotFile = None,
    topic: Topics = None,
    dataflow: DataflowFile = None,
    set_: Sets = None,
    force: ForceAll = False,
) -> None:
    """Make a ROS map from a drive, by graph SLAM: map.yaml and map.png, with trajectory.tum and report.html."""
    from wayfix.mapping.grid import build_grid

    check_resolution(resolution)
    first = first_pose(start)
    with site_draft(out, GRID_FILES, force) as draft:
        with driving(recording, topic, None, robot, dataflow, set_) as drive:
            made, trajectory = build_grid(drive, resolution, first)
        write_drive(draft, recording, trajectory, made, [])
    print(f"{out / 'map.yaml'}: {size_of(made)}. {summary(trajectory, out)}")


def update(
    recording: Annotated[Path, Argument(help="A drive with a laser or, on a site with key frames, a camera.")],
    map_: Annotated[Path, Option("--map", metavar="OLD", help="A ROS map's YAML file, or a site folder.")],
    out: SiteFolder,
    start: Start = None,
    robot: RobotFile = None,
    topic: Topics = None,
    dataflow: DataflowFile = None,
    set_: Sets = None,
    force: ForceAll = False,
) -> None:
    """Redraw what has moved and add new rooms, in the old map's frame. difference.png shows what changed."""
    from wayfix.core.files.images import write_png
    from wayfix.mapping.site_update import SiteUpdater
    from wayfix.site.layers import Site

    site = Site(map_)
    first = first_pose(start) if start else None
    other_layers = [path.name for layer, path in site.files.items() if layer != "grid"]
    with site_draft(out, [*GRID_FILES, "difference.png", *other_layers], force) as draft:
        with driving(recording, topic, None, robot, dataflow, set_) as drive:
            updater = SiteUpdater(drive, site, first)
        share = f"{updater.localized:.0%} of the {updater.readings}"
        notes = [f"The robot was localized in {share}.", *updater.write_layers(draft)]
        if updater.difference is not None:
            write_png(draft / "difference.png", updater.difference)
        write_drive(draft, recording, updater.trajectory, updater.grid, notes, updater.difference)
    print(f"{out / 'map.yaml' if updater.grid else out}: from {share}. {summary(updater.trajectory, out)}")


def write_drive(
    draft: Path,
    name: Path,
    trajectory: "Trajectory",
    made: "Grid | None",
    notes: Sequence[str],
    difference: "Bytes | None" = None,
) -> None:
    """Write the trajectory, the report and, if one was made, the grid."""
    from wayfix.core.files.tum import write_tum
    from wayfix.site.ros_map import write_ros_map
    from wayfix.tools.report.mapping import write_map_report

    if made:
        write_ros_map(draft / "map.yaml", made)
    write_tum(draft / "trajectory.tum", zip(trajectory.stamps.tolist(), trajectory.poses, strict=True))
    write_map_report(draft / "report.html", str(name), trajectory, made, notes, difference)


@contextmanager
def site_draft(out: Path, names: Iterable[str], force: bool) -> Iterator[Path]:
    """Yield an empty folder, whose files go into the site if all goes well. `names` are those that it may get."""
    from wayfix.core.files.writing import replacing_files

    for name in names:
        check_may_write(out / name, force)
    with replacing_files(out) as draft:
        yield draft


@contextmanager
def driving(
    recording: Path,
    topics: list[str] | None,
    poses: Path | None,
    robot: Path | None,
    dataflow: Path | None = None,
    settings: list[str] | None = None,
) -> Iterator["Drive"]:
    """Open a drive, and show a progress bar while it is read."""
    from wayfix.mapping.drive import Drive
    from wayfix.tools.replay.plan import parse_topics

    with progress_bar("Reading the drive") as on_progress:
        yield Drive.open(recording, parse_topics(topics or []), poses, robot, on_progress, dataflow, settings or [])


def first_pose(start: str) -> "Floats":
    """Parse --start."""
    from wayfix.core import se2
    from wayfix.runtime.placement import shared_from_flags

    return se2.pose(*shared_from_flags(start=start).start or ())


def check_may_write(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise InputError(path, "it exists already", "Add --force to replace it, or give another --out.")


def check_resolution(resolution: float) -> None:
    check_range("resolution", resolution, low=0.01, high=0.5)


def check_range(flag: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"--{flag} {value:g}", "it is out of range", f"Give {low} to {high}.")


def size_of(made: "Grid") -> str:
    height, width = made.cells.shape
    return f"{width * made.resolution:.0f} x {height * made.resolution:.0f} m"


def summary(trajectory: "Trajectory", out: Path) -> str:
    counts = f"{len(trajectory.closures):,} loop closures, {len(trajectory.unsure)} unsure places"
    return f"{counts}; see {out / 'report.html'}"
