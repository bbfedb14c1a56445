"""Finding corners, zones and pairs on an occupancy grid."""

import cmath
import math
from itertools import combinations

import cv2
import numpy as np

from wayfix.core.arrays import Bytes, Floats
from wayfix.site.corners import Corner, CornerMap, Zone
from wayfix.site.grid import FREE, OCCUPIED, Grid
from wayfix.site.ros_map import picture

SHORTEST_WALLS = 0.28, 0.48  # m, on the two sides of a corner
SIGHT = 4.5  # m from which a corner is looked for
ZONE_SIZE, PAIR_RANGE = 5.0, (0.3, 3.5)  # m


def extract_corners(grid: Grid) -> CornerMap:
    from scipy.cluster.hierarchy import fcluster, linkage  # slow to import

    found = [corner for outline in _outlines(grid) for corner in _corners_of(outline, grid)]
    found.sort(key=lambda corner: (corner.x, corner.y))
    places = np.array([(corner.x, corner.y) for corner in found])
    groups = fcluster(linkage(places, "complete"), ZONE_SIZE, "distance") if len(found) > 1 else np.ones(len(found))
    corners: dict[str, Corner] = {}
    zones = []
    for group in dict.fromkeys(groups):
        members = {f"c{len(corners) + n}": found[i] for n, i in enumerate(np.flatnonzero(groups == group), 1)}
        box = (*places[groups == group].min(axis=0) - SIGHT, *places[groups == group].max(axis=0) + SIGHT)
        pairs = [(a, b) for a, b in combinations(members, 2) if _seen_together(members[a], members[b], grid)]
        zones.append(Zone(box=tuple(np.round(box, 2)), corners=list(members), pairs=pairs))
        corners |= members
    return CornerMap(corners=corners, zones=zones)


def draw_corners(corners: CornerMap, grid: Grid) -> Bytes:
    """Zones in green, pairs in blue, corners in red."""
    zoom = min(max(1400 / max(grid.cells.shape), 0.02 / grid.resolution / 4), 4000 / max(grid.cells.shape))
    image = cv2.cvtColor(
        cv2.resize(picture(grid), None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA), cv2.COLOR_GRAY2BGR
    )

    def pixels(*points: tuple[float, float]) -> Floats:
        return np.asarray((grid.to_cells(np.array(points)) * (zoom, -zoom) + (0, len(image))).round(), np.int32)

    at = {name: (corner.x, corner.y) for name, corner in corners.corners.items()}
    for zone in corners.zones:
        x0, y0, x1, y1 = zone.box
        cv2.polylines(image, [pixels((x0, y0), (x1, y0), (x1, y1), (x0, y1))], True, (90, 170, 40), 1, cv2.LINE_AA)
        cv2.polylines(image, [pixels(at[a], at[b]) for a, b in zone.pairs], False, (220, 150, 70), 1, cv2.LINE_AA)
    for name, place in at.items():
        u, v = pixels(place)[0].tolist()
        cv2.circle(image, (u, v), 4, (40, 40, 210), -1, cv2.LINE_AA)
        cv2.putText(image, name, (u + 5, v - 5), cv2.FONT_HERSHEY_SIMPLEX, 0.4, (40, 40, 210), 1, cv2.LINE_AA)
    return np.asarray(image, np.uint8)


def _outlines(grid: Grid) -> list[np.ndarray]:
    """Chains of cells round the free space, through the walls' first cells, with free space on their left."""
    room = cv2.morphologyEx((grid.cells == FREE).view(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
    outlines, _ = cv2.findContours(room, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
    return [outline[::-1] for outline in outlines if len(outline) * grid.resolution > 2 * sum(SHORTEST_WALLS)]


def _corners_of(outline: np.ndarray, grid: Grid) -> list[Corner]:
    """Each corner is where two lines cross, fitted to the walls beside a bend in the outline."""
    cells = outline[:, 0] @ [1, 1j] + (0.5 + 0.5j)
    vertices = cv2.approxPolyDP(outline, max(0.07 / grid.resolution, 1.4), True)[:, 0] @ [1, 1j] + (0.5 + 0.5j)
    bends = sorted({int(np.abs(cells - vertex).argmin()) for vertex in vertices})
    longest, corners = round(1.0 / grid.resolution), []
    for before, at, after in zip(np.roll(bends, 1), bends, np.roll(bends, -1), strict=True):
        back, forth = min((at - before) % len(cells), longest), min((after - at) % len(cells), longest)
        lengths = np.sort([back + 1, forth + 1]) * grid.resolution
        if np.any(lengths < SHORTEST_WALLS) or min(back, forth) < 4:
            continue
        walls = [
            _wall(cells.take(run, mode="wrap"), grid) for run in (range(at - back + 1, at), range(at + 1, at + forth))
        ]
        if walls[0] and walls[1] and 0.9 < abs(turn := cmath.phase(walls[1][1] / walls[0][1])) < 2.2:
            (a, incoming), (b, outgoing) = walls[0], walls[1]
            crossing = a + incoming * ((b - a) / outgoing).imag / (incoming / outgoing).imag
            x, y = grid.to_map(np.array([[crossing.real, crossing.imag]]))[0].round(3)
            facing = math.remainder(cmath.phase(1j * (incoming + outgoing)) + grid.origin[2], math.tau)
            corners.append(Corner(x=x, y=y, facing=round(facing, 2), opening=round(math.pi - turn, 2)))
    return corners


def _wall(cells: np.ndarray, grid: Grid) -> tuple[complex, complex] | None:
    """A point and the direction of the wall to the right of a run of free cells; None unless it is straight."""
    direction = cmath.sqrt(np.sum((cells - cells.mean()) ** 2))
    direction *= math.copysign(1 / abs(direction), ((cells[-1] - cells[0]) / direction).real) if direction else 0
    behind = cells[:, None] - 1j * direction * np.arange(1, 3)
    height, width = grid.cells.shape
    states = grid.cells[behind.imag.astype(int).clip(0, height - 1), behind.real.astype(int).clip(0, width - 1)]
    crooked = np.std((cells * direction.conjugate()).imag) > max(0.4, 0.015 / grid.resolution)
    if crooked or np.mean((states == OCCUPIED).any(axis=1)) < 0.85:
        return None
    return cells.mean() - 1j * direction * max(abs(direction.real), abs(direction.imag)), direction


def _seen_together(a: Corner, b: Corner, grid: Grid) -> bool:
    if not PAIR_RANGE[0] <= math.hypot(a.x - b.x, a.y - b.y) <= PAIR_RANGE[1]:
        return False
    start, end = (complex(c.x, c.y) + cmath.rect(0.25, c.facing) for c in (a, b))
    return all(grid.state_at(np.array([p.real, p.imag])) != OCCUPIED for p in np.linspace(start, end, 80))
