"""What the mapping commands share: their options, opening a drive, and writing a site whole or not at all."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from shutil import copyfile
from typing import TYPE_CHECKING, Annotated

from typer import Option

from wayfix.core.errors import InputError
from wayfix.tools.cli.console import progress_bar

if TYPE_CHECKING:
    from wayfix.core.arrays import Bytes, Floats
    from wayfix.core.robot import Robot
    from wayfix.mapping.drive import Drive
    from wayfix.mapping.trajectory import Trajectory
    from wayfix.site.grid import Grid
    from wayfix.site.layers import Site

SiteFolder = Annotated[Path, Option(metavar="DIR", help="The site folder to write to.")]
FloorName = Annotated[str | None, Option(metavar="NAME", help="The floor, which the site keeps in floors/NAME.")]
Resolution = Annotated[float, Option(metavar="METRES", help="The size of the grid's cells.")]
FirstPose = Annotated[str, Option(metavar="X,Y,YAW", help="The first pose, which sets the map's frame.")]
Straighten = Annotated[bool, Option("--straighten", help="Turn the map so that its walls lie along the axes.")]
ForceAll = Annotated[bool, Option("--force", help="Replace these files if the site has them.")]
Tags = Annotated[
    list[str] | None,
    Option(metavar="FAMILY[=SIZE]", help="The tags to survey, instead of tag36h11 and tagStandard41h12; or none."),
]

DRIVE_FILES = "trajectory.tum", "report.html"
GRID_FILES = "map.yaml", "map.png", "graph.npz", *DRIVE_FILES
CORRECTED_ROBOT = "robot-corrected.yaml"


@contextmanager
def driving(
    recording: Path | Sequence[Path],
    topics: list[str] | None,
    poses: Path | None,
    robot: Path | None,
    dataflow: Path | None = None,
    settings: list[str] | None = None,
    since: str | None = None,
    until: str | None = None,
) -> Iterator["Drive"]:
    """Open a drive, and show a progress bar while it is read."""
    from wayfix.graph.options import parse_topics
    from wayfix.mapping.drive import Drive

    with progress_bar("Reading the drive") as on_progress:
        chosen = parse_topics(topics or [])
        drive = Drive.open(recording, chosen, poses, robot, on_progress, dataflow, settings or [], since, until)
        try:
            yield drive
        except MemoryError:
            remedy = "Give a larger --resolution, or map a part with --from and --to."
            raise InputError(drive.name, "its map does not fit in this machine's memory", remedy) from None


def folder_of_floor(out: Path, floor: str | None) -> Path:
    """Return the folder that a floor's layers go to. A site has either layers or floors."""
    from wayfix.site.floors import FLOORS, floor_folder, floor_folders
    from wayfix.site.layers import layer_files

    if floor is None:
        if floors := not layer_files(out) and floor_folders(out):
            raise InputError(out, f"this site has the floors {', '.join(floors)}", "Say which, with --floor NAME.")
        return out
    if layer_files(out):
        remedy = f"Move its files into {out / FLOORS}/NAME first, with the name of the floor that they show."
        raise InputError(out, "this site has layers that belong to no floor", remedy)
    return floor_folder(out, floor)


def one_floor(path: Path, floor: str | None) -> "Site":
    """Open a map for a command that works on a single floor."""
    from wayfix.site.layers import Site

    site = Site(path, floor)
    if len(site.floors) > 1 and not floor:
        remedy = f"Say which, with --floor NAME, or name its folder, such as {site.path}."
        raise InputError(path, f"this site has the floors {', '.join(site.floors)}", remedy)
    return site


@contextmanager
def site_draft(out: Path, names: Iterable[str], force: bool) -> Iterator[Path]:
    """Yield an empty folder, whose files go into the site if all goes well. `names` are those that it may get."""
    from wayfix.core.files.writing import replacing_files

    for name in names:
        check_may_write(out / name, force)
    with replacing_files(out) as draft:
        yield draft


@contextmanager
def copying_other_floors(site: "Site", out: Path, force: bool) -> Iterator[None]:
    """Give a new site the floors of an old one that the command does not touch, if all goes well."""
    from wayfix.site.floors import FLOORS

    with ExitStack() as drafts:
        for name, folder in site.floors.items():
            target = out / FLOORS / name
            if name != site.floor and target.resolve() != folder.resolve():
                files = [path for path in folder.iterdir() if path.is_file()]
                draft = drafts.enter_context(site_draft(target, [path.name for path in files], force))
                for path in files:
                    copyfile(path, draft / path.name)
        yield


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


def offer_corrected_robot(draft: Path, out: Path, robot: "Robot", findings: Sequence[str]) -> list[str]:
    """Write the robot file that a map was made with, if that is not the one that was stated. Return what to say."""
    if not findings:
        return []
    write_robot_for(draft / CORRECTED_ROBOT, out, robot)
    remedy = f"The map is made with what the drive shows. Use {out / CORRECTED_ROBOT} as your robot file."
    return [*(f"Against the robot file, {finding}." for finding in findings), remedy]


def write_robot_for(path: Path, folder: Path, robot: "Robot") -> None:
    """Write a robot file that will lie in a folder, with the paths of its cameras' calibrations relative to that."""
    from wayfix.core.robot import write_robot

    calibrations = {
        sensor: [Path(os.path.relpath(file, folder.absolute())) for file in files]
        for sensor, files in robot.calibrations.items()
    }
    write_robot(path, robot.model_copy(update={"calibrations": calibrations}))


def erase_marked(made: "Grid", out: Path) -> None:
    """Free the areas of a new grid that the user has marked as erased in the site that it goes to."""
    from wayfix.site.grid import FREE
    from wayfix.site.marks import MARKS, AreaKind, read_marks

    read_marks(out / MARKS).paint(made, FREE, AreaKind.ERASED)


def first_pose(start: str, site: "Site | None" = None) -> "Floats":
    """Parse --start. On a site it may be the name of a pose."""
    from wayfix.core import se2
    from wayfix.runtime.placement import shared_from_flags

    return se2.pose(*shared_from_flags(start=start, map=site and site.path).start or ())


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
