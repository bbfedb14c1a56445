"""`wayfix map grid`: an occupancy grid from a drive with a laser."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.errors import InputError
from wayfix.mapping.drive import Drive
from wayfix.mapping.laser.consistency import check_consistency
from wayfix.mapping.laser.graph import LaserGraph
from wayfix.mapping.laser.reading import read_corrected
from wayfix.mapping.laser.segments import Segment
from wayfix.mapping.laser.slam import map_segments, scan_poses, trajectory_of
from wayfix.mapping.occupancy import draw
from wayfix.mapping.straightening import straightening
from wayfix.mapping.tags.layer import DriveTags
from wayfix.mapping.tags.loops import contradicted
from wayfix.mapping.trajectory import Trajectory
from wayfix.site.grid import Grid


class LaserMap(NamedTuple):
    grid: Grid
    trajectory: Trajectory
    graph: LaserGraph
    drive: Drive
    """With the robot that the map was made with."""
    findings: list[str]
    """How that differs from the robot that was stated."""


def map_by_laser(
    drive: Drive, resolution: float, start: Floats, *, straighten: bool = False, tags: DriveTags | None = None
) -> LaserMap:
    """Find the trajectory by graph SLAM, draw the scans along it, and check the result.

    `resolution` is the side of a cell in metres. `start` is the pose of the first scan, which sets the map's frame.
    With `straighten`, the map is then turned about it. `tags` close the loops that the scans leave open.
    """
    reading, findings = read_corrected(drive, resolution)
    graph = map_segments(reading.segments, reading.returns, start)
    if tags and tags.found:
        _close_by_tags(graph, reading.segments, tags)
    if straighten and len(surfaces := _surfaces_on_map(graph)):
        graph.graph.move(straightening(surfaces, start[:2]))

    poses, is_placed = scan_poses(graph, reading.segments)
    returns = [scan for scan in reading.returns if is_placed[scan.scan]]
    grid = draw(returns, poses, resolution, se2.pose(), with_counts=False).grid if returns else None
    if grid is None or not grid.has_walls():
        raise InputError(drive.name, "its scans show no walls", "Check the laser's ranges, and record a longer drive.")

    consistency, doubtful = check_consistency(graph, grid)
    trajectory = trajectory_of(graph, reading.segments)._replace(consistency=consistency, doubtful=doubtful)
    return LaserMap(grid, trajectory, graph, reading.drive, findings)


def build_grid(drive: Drive, resolution: float, start: Floats) -> tuple[Grid, Trajectory]:
    """Return just the grid and the trajectory of `map_by_laser`."""
    made = map_by_laser(drive, resolution, start)
    return made.grid, made.trajectory


def _close_by_tags(graph: LaserGraph, segments: Sequence[Segment], tags: DriveTags) -> None:
    poses, is_placed = scan_poses(graph, segments)
    stamps = np.concatenate([segment.stamps for segment in segments])
    node_stamps = np.array([frame.beams.stamp for frame in graph.frames])
    order = node_stamps.argsort()
    closures = tags.closures(
        (stamps[is_placed], poses[is_placed]), order + 1, node_stamps[order], graph.poses[order + 1]
    )
    if open_loops := contradicted(closures, graph.poses):
        first_pose = graph.poses[order[0] + 1].copy()
        graph.graph.edges += open_loops
        graph.graph.optimise()
        graph.graph.move(se2.compose(first_pose, se2.inverse(graph.poses[order[0] + 1])))


def _surfaces_on_map(graph: LaserGraph) -> Floats:
    return np.concatenate([se2.transform(graph.poses[frame.node], frame.surfels[:, :2]) for frame in graph.frames])
