"""Where a laser can localize on a map, and in which direction it cannot."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bytes, Floats, kernel
from wayfix.sensors.laser.distance_field import UNIT, Walls, cast
from wayfix.sensors.laser.localizability import static_matrix, weak_direction
from wayfix.site.grid import Grid
from wayfix.site.ros_map import picture

MOST_PLACES, HEADINGS, CLEARANCE = 6000, 4, 0.15
BEST, WORST = 0.003, 0.1  # m: the ends of the colour scale
WEAK = 0.02  # m, above which the weak direction is drawn


@dataclass(frozen=True, eq=False)
class HeatMap:
    places: Floats
    sigmas: Floats
    """The bound on one scan's error in the weak direction, at the worst heading; it may be infinite."""
    directions: Floats
    spacing: float


def survey_localizability(grid: Grid, reach: float, field_of_view: float, step: float, range_sigma: float) -> HeatMap:
    walls = Walls(grid)
    stride = max(round(0.25 / grid.resolution), math.ceil(math.sqrt(np.count_nonzero(walls.free) / MOST_PLACES)), 1)
    rows, columns = np.nonzero((walls.free & (walls.distance >= CLEARANCE / UNIT))[::stride, ::stride])
    places = (np.column_stack([columns, rows]) * stride + 0.5) * grid.resolution
    angles, sigmas, directions = (
        np.arange(-math.pi, math.pi, step),
        np.full(len(places), math.inf),
        np.zeros(len(places)),
    )
    headings = np.arange(1 if field_of_view > 6.2 else HEADINGS) * math.tau / HEADINGS
    views = [np.abs(se2.wrap(angles - heading)) <= field_of_view / 2 for heading in headings]
    for i, (x, y) in enumerate(places):
        ends = _sweep(walls.distance, walls.resolution, x, y, angles, reach)
        hit = np.hypot(*ends.T) < reach - 1e-6
        matrices = (static_matrix(walls, se2.pose(x, y), np.zeros(2), ends[view & hit], range_sigma) for view in views)
        information, direction = min(map(weak_direction, matrices), key=lambda weak: weak[0])
        sigmas[i] = information**-0.5 if information > 1e-6 else math.inf
        directions[i] = (math.atan2(direction[1], direction[0]) + walls.frame[2]) % math.pi
    return HeatMap(se2.transform(walls.frame, places), sigmas, directions, stride * grid.resolution)


def draw_heat_map(heat: HeatMap, grid: Grid) -> Bytes:
    """Blue is good and red is bad, with a stroke along the weak direction where it matters, and a scale below."""
    zoom = 1400 / max(grid.cells.shape)
    plan = cv2.resize(picture(grid), None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
    image, half = cv2.cvtColor(plan, cv2.COLOR_GRAY2BGR), heat.spacing / grid.resolution * zoom / 2
    pixels = grid.to_cells(heat.places) * (zoom, -zoom) + (0, len(image))
    for pixel, colour in zip(pixels, _colours(heat.sigmas), strict=True):
        cv2.rectangle(image, np.round(pixel - half).astype(int), np.round(pixel + half).astype(int), colour, -1)
    image[plan < 128] = 0
    for pixel, angle in zip(
        pixels[heat.sigmas > WEAK], heat.directions[heat.sigmas > WEAK] - grid.origin[2], strict=True
    ):
        stroke = 0.8 * half * np.array([math.cos(angle), -math.sin(angle)])
        start, end = ((16 * (pixel + side * stroke)).astype(int) for side in (-1, 1))
        cv2.line(image, start, end, (255,) * 3, 1, cv2.LINE_AA, 4)
    image = np.pad(image, ((0, 56), (0, max(640 - image.shape[1], 0)), (0, 0)), constant_values=255)
    image[-48:-28, 20:620] = _colours(np.geomspace(BEST, WORST, 600))
    for metres, label in ((BEST, "3 mm"), (0.01, "1 cm"), (0.03, "3 cm"), (WORST * 0.55, "10 cm or more")):
        left = 20 + round(600 * math.log(metres / BEST) / math.log(WORST / BEST))
        cv2.putText(image, label, (left, len(image) - 10), cv2.FONT_HERSHEY_SIMPLEX, 0.45, (0, 0, 0), 1, cv2.LINE_AA)
    return np.asarray(image, np.uint8)


def _colours(sigmas: Floats) -> list[list[int]]:
    levels = np.log(np.clip(sigmas, BEST, WORST) / BEST) / math.log(WORST / BEST)
    return list(cv2.applyColorMap((30 + 210 * levels).astype(np.uint8), cv2.COLORMAP_TURBO).reshape(-1, 3).tolist())


@kernel
def _sweep(distance: Bytes, resolution: float, x: float, y: float, angles: Floats, reach: float) -> Floats:
    ends = np.empty((len(angles), 2))
    for i, angle in enumerate(angles):
        dx, dy = math.cos(angle), math.sin(angle)
        run = cast(distance, resolution, x, y, dx, dy, reach)
        ends[i, 0], ends[i, 1] = run * dx, run * dy
    return ends
