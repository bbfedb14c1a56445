"""`wayfix map site` from end to end: from one or more recordings to the layers in a folder."""

from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import SECOND
from wayfix.io.recordings.excerpt import Excerpt
from wayfix.mapping.drive import Drive
from wayfix.mapping.laser.reading import MAX_GAP
from wayfix.mapping.moving import move_site
from wayfix.mapping.site import SiteBuilder
from wayfix.mapping.site_update import SiteUpdater
from wayfix.mapping.straightening import straightening
from wayfix.mapping.trajectory import LeftOut, Trajectory
from wayfix.site.grid import Grid
from wayfix.site.layers import LAYER_FILES, Site
from wayfix.site.ros_map import write_ros_map

Run = tuple[int, int]  # the first and the last stamp of recordings that follow on each other with no pause


@dataclass
class MadeSite:
    grid: Grid | None
    trajectory: Trajectory
    drive: Drive
    """With the robot that the site was made with."""
    findings: list[str]
    """How that differs from the robot that was stated."""
    notes: list[str] = field(default_factory=list)


def build_site(drive: Drive, resolution: float, start: Floats, folder: Path, *, straighten: bool = False) -> MadeSite:
    """Map a drive, and write its layers to an empty folder. The caller writes the grid that is returned.

    A laser's segments are joined by its own SLAM. Without one, the longest run of recordings is mapped, and a camera
    adds each other run as `wayfix map update` would.
    """
    runs = _runs(drive)
    builder = SiteBuilder(_part(drive, runs[0]) if len(runs) > 1 else drive, resolution, start, straighten=straighten)
    made = MadeSite(builder.grid, builder.trajectory, builder.drive, builder.findings, [*builder.write_layers(folder)])
    if len(runs) > 1:
        _add_runs(made, drive, runs[1:], folder)
    if straighten and not builder.has_laser_map:
        _straighten(made, start, folder)
    return made


def _runs(drive: Drive) -> list[Run]:
    """Return the runs of a drive that has several recordings and no laser, the longest first."""
    if drive.laser or not drive.chain or len(drive.chain.links) == 1:
        return []
    runs: list[Run] = []
    for _, messages in groupby(drive.recording.messages(), lambda item: drive.file_at(item[1].stamp)):
        stamps = [message.stamp for _, message in messages]
        first = runs.pop()[0] if runs and min(stamps) - runs[-1][1] <= MAX_GAP else min(stamps)
        runs.append((first, max(stamps)))
    return sorted(runs, key=lambda run: run[0] - run[1])


def _part(drive: Drive, run: Run) -> Drive:
    _, first = next(drive.recording.messages())
    since, until = ((stamp - first.stamp) / SECOND for stamp in run)
    recording = Excerpt(drive.recording, drive.name, str(max(since - 1, 0)), str(until + 1))
    return replace(drive, name=drive.file_at(run[0]), recording=recording)


def _add_runs(made: MadeSite, drive: Drive, waiting: list[Run], folder: Path) -> None:
    """Add each run in which the camera finds itself on the site, as that grows. The others are left out."""
    while waiting and (folder / LAYER_FILES["keyframes"]).exists():
        left = [run for run in waiting if not _add_run(made, _part(drive, run), folder)]
        if len(left) == len(waiting):
            break
        waiting = left
    made.trajectory = made.trajectory._replace(left_out=[LeftOut(*run) for run in waiting])


def _add_run(made: MadeSite, drive: Drive, folder: Path) -> bool:
    """Update the site in a folder from a further drive, and return whether that could be placed on it."""
    site = _site_in(folder, made.grid)
    try:
        updater = SiteUpdater(drive, site, None)
    except InputError as error:
        if error.source != drive.name:
            raise
        return False
    with TemporaryDirectory(dir=folder) as updated:
        for _ in updater.write_layers(Path(updated)):
            pass
        _take_files(Path(updated), folder)
    made.grid = updater.grid
    stamps = np.concatenate([made.trajectory.stamps, updater.trajectory.stamps])
    poses = np.concatenate([made.trajectory.poses, updater.trajectory.poses])
    order = stamps.argsort(kind="stable")
    made.trajectory = made.trajectory._replace(stamps=stamps[order], poses=poses[order])
    made.notes.append(f"{drive.name} is added to the key frames, the grid and the corners, but to no other layer.")
    return True


def _straighten(made: MadeSite, start: Floats, folder: Path) -> None:
    if not made.grid:
        made.notes.append("The site is not straightened, as it has no walls to go by.")
        return
    frame = straightening(made.grid.wall_points(), start[:2])
    with TemporaryDirectory(dir=folder) as moved:
        move_site(_site_in(folder, made.grid), frame, Path(moved))
        _take_files(Path(moved), folder)
    made.grid = Site(folder).drawn_grid
    made.trajectory = made.trajectory.moved(frame)


def _site_in(folder: Path, grid: Grid | None) -> Site:
    if grid:
        write_ros_map(folder / LAYER_FILES["grid"], grid)
    return Site(folder)


def _take_files(source: Path, folder: Path) -> None:
    for path in list(source.iterdir()):
        path.replace(folder / path.name)
