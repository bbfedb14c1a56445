"""`wayfix map grid` and `wayfix map update`, and what they share with the other mapping commands."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from wayfix.core.errors import InputError
from wayfix.tools.cli.console import progress_bar
from wayfix.tools.cli.run import RobotFile, Start, Topics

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
    force: ForceAll = False,
) -> None:
    """Make a ROS map from a drive, by graph SLAM: map.yaml and map.png, with trajectory.tum and report.html."""
    from wayfix.mapping.grid import build_grid

    first = checked_frame(resolution, start)
    with site_draft(out, GRID_FILES, force) as draft:
        with driving(recording, topic, None, robot) as drive:
            made, trajectory = build_grid(drive, resolution, first)
        write_drive(draft, recording, trajectory, made, [])
    height, width = made.cells.shape
    print(f"{out / 'map.yaml'}: {width * resolution:.0f} x {height * resolution:.0f} m. {summary(trajectory, out)}")


def update(
    recording: LaserDrive,
    map_: Annotated[Path, Option("--map", metavar="OLD", help="A ROS map's YAML file, or a site folder.")],
    out: SiteFolder,
    start: Start = None,
    robot: RobotFile = None,
    topic: Topics = None,
    force: ForceAll = False,
) -> None:
    """Redraw what has moved and add new rooms, in the old map's frame. difference.png shows what changed."""
    import shutil

    from wayfix.core import se2
    from wayfix.core.files.images import write_png
    from wayfix.mapping.update import draw_difference, update_grid
    from wayfix.runtime.dora.placement import shared_from_flags
    from wayfix.site.layers import Site

    site, first = Site(map_), shared_from_flags(start=start).start
    others = [path for layer, path in site.files.items() if layer != "grid"]
    with site_draft(out, [*GRID_FILES, "difference.png", *(path.name for path in others)], force) as draft:
        with driving(recording, topic, None, robot) as drive:
            result = update_grid(drive, site.grid, se2.pose(*first) if first else None)
        notes = [f"The robot was localized in {result.localized:.0%} of the scans, and only those were used."]
        for path in others:
            shutil.copyfile(path, draft / path.name)
            notes.append(f"{path.name} is copied as it was.")
        write_png(draft / "difference.png", difference := draw_difference(result))
        write_drive(draft, recording, result.trajectory, result.grid, notes, difference)
    print(f"{out / 'map.yaml'}: from {result.localized:.0%} of the scans. {summary(result.trajectory, out)}")


def write_drive(
    draft: Path,
    name: Path,
    trajectory: "Trajectory",
    made: "Grid | None",
    notes: Sequence[str],
    difference: "Bytes | None" = None,
) -> None:
    from wayfix.core.files.tum import write_tum
    from wayfix.site.ros_map import write_ros_map
    from wayfix.tools.report.mapping import write_map_report

    if made:
        write_ros_map(draft / "map.yaml", made)
    write_tum(draft / "trajectory.tum", zip(trajectory.stamps.tolist(), trajectory.poses, strict=True))
    write_map_report(draft / "report.html", str(name), trajectory, made, notes, difference)


@contextmanager
def site_draft(out: Path, names: Iterable[str], force: bool) -> Iterator[Path]:
    """Yields an empty folder, whose files go into the site if all goes well. `names` are those that it may get."""
    from wayfix.core.files.writing import replacing_files

    if not force and (there := [out / name for name in names if (out / name).exists()]):
        raise InputError(there[0], "it exists already", "Add --force to replace it, or give another --out.")
    with replacing_files(out) as draft:
        yield draft


@contextmanager
def driving(recording: Path, topics: list[str] | None, poses: Path | None, robot: Path | None) -> Iterator["Drive"]:
    from wayfix.mapping.drive import Drive
    from wayfix.tools.replay.plan import parse_topics

    with progress_bar("Reading the drive") as on_progress:
        yield Drive.open(recording, parse_topics(topics or []), poses, robot, on_progress)


def checked_frame(resolution: float, start: str) -> "Floats":
    """The first pose."""
    from wayfix.core import se2
    from wayfix.runtime.dora.placement import shared_from_flags

    check_range("resolution", resolution, 0.01, 0.5)
    return se2.pose(*shared_from_flags(start=start).start or ())


def check_range(flag: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"--{flag} {value:g}", "it is out of range", f"Give {low} to {high}.")


def summary(trajectory: "Trajectory", out: Path) -> str:
    return (
        f"{len(trajectory.closures):,} loop closures, {len(trajectory.unsure)} unsure places; see {out / 'report.html'}"
    )
