"""`wayfix map update` by laser: SLAM that is tied to an old map wherever the robot was localized on it.

If the site has kept its graph, the new drive also closes loops with the old ones, and may put them right.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bools, Bytes, Floats
from wayfix.core.errors import InputError
from wayfix.mapping.drive import Drive
from wayfix.mapping.laser.consistency import check_consistency
from wayfix.mapping.laser.graph import KeyScan, LaserGraph
from wayfix.mapping.laser.joining import join_to
from wayfix.mapping.laser.reading import LaserReading, read_corrected
from wayfix.mapping.laser.slam import place_segments, scan_poses, trajectory_of
from wayfix.mapping.laser.stored import from_layer
from wayfix.mapping.merging import draw_changes, merge_grids, on_cells_of
from wayfix.mapping.occupancy import draw
from wayfix.mapping.trajectory import Trajectory, UnsurePlace
from wayfix.sensors.laser.search import SAME_PLACE_DISTANCE
from wayfix.site.graph import GraphLayer
from wayfix.site.grid import Grid
from wayfix.site.marks import Marks

# If a new drive moves an old key frame by more than this many metres, the old drives are drawn again. Less is within
# the errors of both, and the old map stands as it is.
MAX_UNDRAWN_SHIFT = SAME_PLACE_DISTANCE


class Update(NamedTuple):
    grid: Grid
    before: Bytes
    """The old map's cells, padded to the size of the new one."""
    trajectory: Trajectory
    localized: float
    """The share of the scans that were used."""
    is_localized: Bools = np.empty(0, bool)
    """For each pose of the trajectory, whether its scan was."""
    graph: LaserGraph | None = None
    """Of the old drives and the new one, if the site had a graph."""
    correction: float = 0.0
    """The most metres by which the old drives were moved, if they were drawn again."""
    drive: Drive | None = None
    """With the robot that the scans were read with."""
    findings: Sequence[str] = ()
    """How that differs from the robot that was stated."""


def update_grid(
    drive: Drive, old: Grid, start: Floats | None, old_graph: GraphLayer | None = None, marks: Marks | None = None
) -> Update:
    """Redraw an old grid from the scans of a drive at which the robot knew where it was on that grid."""
    marks = marks or Marks()
    reading, findings = read_corrected(drive, old.resolution, marks.for_localizing(old), start)
    graph = from_layer(old_graph) if old_graph else LaserGraph()
    old_scans = list(graph.key_scans)
    unplaced = place_segments(graph, reading.segments, reading.returns, reading.history.anchors())
    if old_graph:
        join_to(graph, unplaced)
    if not graph.parts:
        remedy = "Check that it is a drive on this map, or give --start X,Y,YAW."
        raise InputError(drive.name, "the robot was never sure of its place on the map", remedy)

    correction = _settle_old_drives(graph, old_graph.poses) if old_graph else 0.0
    base = _drawn_again(graph, old_scans, old) if correction else old
    poses, is_placed = scan_poses(graph, reading.segments)
    is_used = is_placed & (reading.history.localized() | _is_held_by_closures(graph, reading, old_graph))
    seen = draw([scan for scan in reading.returns if is_used[scan.scan]], poses, old.resolution, old.origin)
    grid, _ = merge_grids(base, seen, marks, old)

    drive_number = max((scan.drive + 1 for scan in old_scans), default=0)
    new_scans = [scan._replace(drive=drive_number) for scan in graph.key_scans[len(old_scans) :]]
    graph.key_scans = old_scans + [scan for scan in new_scans if is_used[scan.returns.scan]]
    trajectory = trajectory_of(graph, reading.segments)
    consistency, doubtful = check_consistency(graph, grid, len(old_graph.poses) + 1 if old_graph else 1, marks)
    doubtful += _where_lost(trajectory, is_used[is_placed])
    return Update(
        grid,
        on_cells_of(grid, old),
        trajectory._replace(consistency=consistency, doubtful=doubtful),
        float(is_used.mean()),
        is_used[is_placed],
        graph if old_graph else None,
        correction,
        reading.drive,
        findings,
    )


def draw_difference(update: Update) -> Bytes:
    """Draw the updated grid, with what changed in colour."""
    return draw_changes(update.before, update.grid)


def _settle_old_drives(graph: LaserGraph, old_poses: Floats) -> float:
    """Keep the graph in the old frame. Return by how much the old key frames have moved, if that has to be drawn."""
    count = len(old_poses)
    graph.graph.move(se2.rigid_fit(graph.poses[1 : count + 1, :2], old_poses[:, :2]))
    shift = float(np.linalg.norm(graph.poses[1 : count + 1, :2] - old_poses[:, :2], axis=1).max())
    if shift > MAX_UNDRAWN_SHIFT:
        return shift
    graph.graph.poses[1 : count + 1] = old_poses
    graph.graph.optimise(held=count)
    return 0.0


def _drawn_again(graph: LaserGraph, scans: list[KeyScan], old: Grid) -> Grid:
    """Draw the old drives where the graph has them now, each over those before it."""
    drives = [list(its_scans) for _, its_scans in groupby(scans, lambda scan: scan.drive)]
    grid = graph.draw(drives[0], old.resolution, old.origin).grid
    for later in drives[1:]:
        grid, _ = merge_grids(grid, graph.draw(later, old.resolution, old.origin))
    return grid


def _is_held_by_closures(graph: LaserGraph, reading: LaserReading, old_graph: GraphLayer | None) -> Bools:
    """Return for each scan whether it lies between two loop closures with the old drives.

    Where the old map is bent, the localizer jumps, and cannot tell on which side of the jump it was right.
    """
    is_held = np.zeros(reading.segments[-1].scans.stop, bool)
    old_count = len(old_graph.poses) if old_graph else 0
    closed = [edge.second for edge, accepted in graph.loop_closures() if accepted and edge.first <= old_count]
    for segment, offset in graph.parts:
        scans = [segment.key_scans[node - offset - 1] for node in closed if 0 < node - offset <= len(segment.key_scans)]
        if scans:
            is_held[segment.scans][min(scans) : max(scans) + 1] = True
    return is_held


def _where_lost(trajectory: Trajectory, localized: Bools) -> list[UnsurePlace]:
    """Return the place at which each run of scans that were not localized begins, but for one at the very start."""
    was_localized = np.concatenate([[False], localized[:-1]])
    reason = "the robot was not localized from here for a while, so nothing was redrawn; drive through here again"
    return [UnsurePlace(x, y, reason) for x, y, _ in trajectory.poses[was_localized & ~localized].tolist()]
