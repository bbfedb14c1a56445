"""How far a finished map can be trusted, and where it cannot."""

import math
from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Floats
from wayfix.core.reliability import expected_error
from wayfix.mapping.laser.agreement import Agreement
from wayfix.mapping.laser.graph import LaserGraph
from wayfix.mapping.laser.loop_closure import MIN_AGREEING_FRAMES
from wayfix.mapping.laser.segments import SUBMAP_LENGTH
from wayfix.mapping.pose_graph import ORIGIN
from wayfix.mapping.trajectory import UnsurePlace
from wayfix.sensors.laser.map_fit import MapFit
from wayfix.sensors.laser.search import MAX_SEARCH_RANGE
from wayfix.site.grid import UNKNOWN, Grid
from wayfix.site.marks import AreaKind, Marks

# A key frame contradicts the map if a smaller share of its surfaces lies on the map's walls.
MIN_SHARE_ON_WALLS = 0.7
# The weight of surfaces, or two metres of wall, with which a key frame can tell.
MIN_TESTED = 20
# Metres along the side of the squares in which key frames are checked together, to spare a large map's memory.
SQUARE = 50.0

# The report names a step whose expected error is over this many metres: several times that of a well-matched one.
REPORTED_STEP_ERROR = 0.06
# It names the pose that is least certain relative to the start, if its expected error is over this many metres.
REPORTED_TOTAL_ERROR = 1.0
# About how many key frames are sampled to find that pose.
SAMPLED_KEY_FRAMES = 100


def check_consistency(
    graph: LaserGraph, grid: Grid, first_node: int = 1, marks: Marks | None = None
) -> tuple[float | None, list[UnsurePlace]]:
    """Hold each key frame from `first_node` on against the map that all of them drew.

    Where two passes disagree, the walls of each are doubled or worn away by the other. Return the share of the key
    frames that agree with the map, and the places where several in a row do not.
    """
    fits = _fits(graph, grid, range(first_node, len(graph.poses)), marks or Marks())
    agrees = {node: fit.mapped_share >= MIN_SHARE_ON_WALLS for node, fit in fits.items() if fit.tested >= MIN_TESTED}
    runs = [list(nodes) for is_good, nodes in groupby(sorted(agrees), agrees.get) if not is_good]
    reason = (
        "the scans disagree with each other; drive through here again, slowly, and add that with `wayfix map update`"
    )
    worst_first = sorted((run for run in runs if len(run) >= MIN_AGREEING_FRAMES), key=len, reverse=True)
    places = _spread_out(graph, [(run[len(run) // 2], reason) for run in worst_first])
    return (sum(agrees.values()) / len(agrees) if agrees else None), places


def unsure_places(graph: LaserGraph, first_node: int = 1) -> list[UnsurePlace]:
    """Return the places from `first_node` on where little holds the graph."""
    return _spread_out(graph, [(node, reason) for node, reason in _unsure_nodes(graph) if node >= first_node])


def _fits(graph: LaserGraph, grid: Grid, nodes: Iterable[int], marks: Marks) -> dict[int, MapFit]:
    def square_of(node: int) -> list[float]:
        return list(graph.poses[node, :2] // SQUARE)

    fits = {}
    for _, group in groupby(sorted(nodes, key=square_of), square_of):
        members = list(group)
        part = _part_about(grid, graph.poses[members, :2])
        marks.paint(part, UNKNOWN, AreaKind.IGNORED, AreaKind.ERASED, AreaKind.FROZEN)  # where scans are not drawn
        agreement = Agreement(part)
        for node in members:
            pose = se2.between(agreement.walls.frame, graph.poses[node])
            fits[node] = agreement.fit(pose, graph.frames[node - 1].beams.surfaces)
    return fits


def _part_about(grid: Grid, positions: Floats) -> Grid:
    """Return a copy of the part of a grid that can be seen from these positions."""
    cells = grid.to_cells(positions)
    reach = MAX_SEARCH_RANGE / grid.resolution
    size = np.array(grid.cells.shape[::-1])
    low = np.clip(cells.min(axis=0) - reach, 0, size - 1).astype(int)
    high = np.clip(cells.max(axis=0) + reach, 1, size).astype(int)
    origin = se2.compose(grid.origin, se2.pose(*low * grid.resolution))
    return Grid(grid.cells[low[1] : high[1], low[0] : high[0]].copy(), grid.resolution, origin)


def _spread_out(graph: LaserGraph, nodes: Iterable[tuple[int, str]]) -> list[UnsurePlace]:
    """Return the places of some nodes, each with its reason, but for those within a submap's length of another."""
    places: list[UnsurePlace] = []
    for node, reason in nodes:
        x, y, _ = graph.poses[node].tolist()
        if all(math.dist((x, y), (other.x, other.y)) > SUBMAP_LENGTH for other in places):
            places.append(UnsurePlace(x, y, reason))
    return places


def _unsure_nodes(graph: LaserGraph) -> Iterator[tuple[int, str]]:
    """Yield each node at which little holds the graph, with the reason."""
    edges = graph.graph.edges
    closures = graph.loop_closures()
    closed_nodes = {edge.second for edge, accepted in closures if accepted}
    for edge, _ in closures:
        if edge.second not in closed_nodes:
            yield edge.second, "a loop closure was refused"

    held_nodes = closed_nodes | {edge.first for edge in edges if edge.robust}
    for edge in edges:
        is_weak_odometry = not edge.robust and expected_error(edge.covariance) > REPORTED_STEP_ERROR
        if is_weak_odometry and held_nodes.isdisjoint((edge.first, edge.second)):
            yield edge.second, "the laser saw too little to measure the way"

    nodes = range(1, len(graph.poses), len(graph.poses) // SAMPLED_KEY_FRAMES + 1)
    errors = [expected_error(covariance) for covariance in graph.graph.covariances(ORIGIN, nodes)]
    error, node = max(zip(errors, nodes, strict=True))
    if error > REPORTED_TOTAL_ERROR:
        yield node, f"it may be {error:.1f} m off against the start; a drive that closes more loops would help"
