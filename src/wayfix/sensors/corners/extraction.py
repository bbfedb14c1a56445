"""The corner layer of an occupancy grid: its corners, zones and pairs, and a picture of them."""

import cmath
import math
from itertools import combinations

import cv2
import numpy as np

from wayfix.core.arrays import Bytes, Floats
from wayfix.sensors.corners.outlines import EXACT, Roughness, find_corners
from wayfix.site.corners import Corner, CornerMap, Zone
from wayfix.site.grid import OCCUPIED, Grid
from wayfix.site.ros_map import picture

SIGHT = 4.5  # m from which a corner is looked for
ZONE_SIZE = 5.0  # m between the farthest two corners of a zone
MIN_PAIR_DISTANCE = 0.3  # m. Two nearer corners give no heading.
MAX_PAIR_DISTANCE = 3.5  # m. Two further ones are not in one picture.
STANDOFF = 0.25  # m before a corner, from where the other of its pair must be in sight
SIGHT_LINE_STEPS = 80


def extract_corners(grid: Grid, roughness: Roughness = EXACT) -> CornerMap:
    """Return the corners of a grid, gathered into zones, with the pairs of each zone."""
    return gather_corners(find_corners(grid, roughness), grid)


def gather_corners(found: list[Corner], grid: Grid) -> CornerMap:
    """Name some corners of a grid, and find their zones and pairs."""
    from scipy.cluster.hierarchy import fcluster, linkage  # slow to import

    found = sorted(found, key=lambda corner: (corner.x, corner.y))
    places = np.array([(corner.x, corner.y) for corner in found])
    groups = fcluster(linkage(places, "complete"), ZONE_SIZE, "distance") if len(found) > 1 else np.ones(len(found))
    corners: dict[str, Corner] = {}
    zones = []
    for group in dict.fromkeys(groups):
        members = {f"c{len(corners) + n}": found[i] for n, i in enumerate(np.flatnonzero(groups == group), 1)}
        box = (*places[groups == group].min(axis=0) - SIGHT, *places[groups == group].max(axis=0) + SIGHT)
        pairs = [(a, b) for a, b in combinations(members, 2) if _are_seen_together(members[a], members[b], grid)]
        zones.append(Zone(box=tuple(np.round(box, 2)), corners=list(members), pairs=pairs))
        corners |= members
    return CornerMap(corners=corners, zones=zones)


def draw_corners(corners: CornerMap, grid: Grid) -> Bytes:
    """Draw the grid with zones in green, pairs in blue, corners in red."""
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


def _are_seen_together(first: Corner, second: Corner, grid: Grid) -> bool:
    """Return whether two corners are a good distance apart, with nothing between the places just before them."""
    if not MIN_PAIR_DISTANCE <= math.hypot(first.x - second.x, first.y - second.y) <= MAX_PAIR_DISTANCE:
        return False
    start, end = (complex(each.x, each.y) + cmath.rect(STANDOFF, each.facing) for each in (first, second))
    between = np.linspace(start, end, SIGHT_LINE_STEPS)
    return all(grid.state_at(np.array([place.real, place.imag])) != OCCUPIED for place in between)
