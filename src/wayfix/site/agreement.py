"""Whether a site's layers are still in one frame. They are not once the grid's origin has been edited by hand."""

from collections.abc import Iterator

import numpy as np

from wayfix.core.arrays import Floats
from wayfix.site.graph import GRAPH, GraphLayer
from wayfix.site.grid import FREE, OCCUPIED, Grid
from wayfix.site.layers import LAYER_FILES, Site

MAX_POINTS = 3000  # of a layer that are looked at
WALL_DISTANCE = 0.1  # m, or a cell if that is more, within which a point lies on a wall
# The share of a layer that must agree with the grid. A shift of half a metre leaves far less of any layer on walls.
MIN_SHARE_ON_WALLS = 0.6
# Where a camera was, the floor is free. But it does not see the floor just before it, so some is left unknown.
MAX_SHARE_IN_WALLS = 0.1
MIN_SHARE_ON_FREE_CELLS = 0.4


def disagreements(site: Site) -> Iterator[str]:
    """Yield a sentence for each layer of one floor that does not fit its grid."""
    if "grid" not in site.files:
        return
    grid = site.drawn_grid
    names = []
    if site.graph and not graph_fits(site.graph, grid):
        names.append(GRAPH)
    if "corners" in site.files:
        corners = np.array([(corner.x, corner.y) for corner in site.corners.corners.values()])
        if len(corners) and _share_on_walls(corners, grid) < MIN_SHARE_ON_WALLS:
            names.append(LAYER_FILES["corners"])
    if "keyframes" in site.files and not _is_on_the_floor(site.keyframes.index.poses, grid):
        names.append(LAYER_FILES["keyframes"])
    if "places" in site.files and not _is_on_the_floor(site.places.poses, grid):
        names.append(LAYER_FILES["places"])
    if names:
        yield (
            f"{site.file('grid')} and {', '.join(names)} are no longer in one frame. If the origin was edited by hand, "
            "put it back, and move all the layers together with `wayfix map edit`."
        )
    for name, pose in site.marks.poses.items():
        if grid.state_at(np.array(pose)) in (None, OCCUPIED):
            yield f"{site.marks_file}: the pose {name!r} lies in a wall, or off the map."


def graph_fits(graph: GraphLayer, grid: Grid) -> bool:
    """Return whether a graph's surfaces lie on a grid's walls, as they did when the one was drawn from the other."""
    return _share_on_walls(graph.surface_points(), grid) >= MIN_SHARE_ON_WALLS


def _share_on_walls(points: Floats, grid: Grid) -> float:
    reach = max(round(WALL_DISTANCE / grid.resolution), 1)
    cells = np.floor(grid.to_cells(points[:: len(points) // MAX_POINTS + 1])).astype(int)
    low = np.maximum(cells - reach, 0).tolist()
    high = np.maximum(cells + reach + 1, 0).tolist()
    about = (grid.cells[bottom:top, left:right] for (left, bottom), (right, top) in zip(low, high, strict=True))
    return sum(OCCUPIED in each for each in about) / max(len(cells), 1)


def _is_on_the_floor(poses: Floats, grid: Grid) -> bool:
    states = [grid.state_at(pose) for pose in poses[:: len(poses) // MAX_POINTS + 1]]
    is_clear_of_walls = states.count(OCCUPIED) <= MAX_SHARE_IN_WALLS * len(states)
    return is_clear_of_walls and states.count(FREE) >= MIN_SHARE_ON_FREE_CELLS * len(states)
