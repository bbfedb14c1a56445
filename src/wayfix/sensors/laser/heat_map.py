"""Where a laser can localize on a map, and in which direction it cannot."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bytes, Floats, kernel
from wayfix.sensors.laser.distance_field import UNIT, Walls
from wayfix.sensors.laser.localizability import static_matrix, weak_direction
from wayfix.sensors.laser.ray_casting import cast
from wayfix.site.grid import Grid
from wayfix.site.ros_map import picture

PLACE_SPACING = 0.25  # m between the places that are surveyed, on a small map
MAX_PLACES = 6000  # On a larger map they are spread out to about this many, which takes seconds.
ROBOT_CLEARANCE = 0.15  # m from a wall, within which no robot's centre can be
HEADINGS = 4  # that are tried at each place, unless the laser sees all round
ALL_ROUND = 6.2  # rad: a field of view of a full turn, give or take rounding
MIN_INFORMATION = 1e-6  # 1/m^2, below which the error counts as unbounded

BEST_SIGMA = 0.003  # m at the blue end of the colour scale
WORST_SIGMA = 0.1  # m at the red end
WEAK_SIGMA = 0.02  # m, above which the weak direction is drawn

# The picture, in pixels.
PLAN_SIZE = 1400  # the map's longer side
SCALE_WIDTH = 600
SCALE_MARGIN = 20  # to its left and right
LEGEND_HEIGHT = 56
SCALE_LABELS = {BEST_SIGMA: "3 mm", 0.01: "1 cm", 0.03: "3 cm", WORST_SIGMA * 0.55: "10 cm or more"}  # by left edge
SUBPIXEL_BITS = 4  # of a stroke's end points
BLACK = (0, 0, 0)
WHITE = (255, 255, 255)


@dataclass(frozen=True, eq=False)
class HeatMap:
    places: Floats
    """Rows of (x, y) on the map."""
    sigmas: Floats
    """For each, the bound on one scan's error in the weak direction, at the worst heading. It may be infinite."""
    directions: Floats
    """That direction, as an angle on the map from 0 to pi."""
    spacing: float
    """Metres between the places."""


def survey_localizability(grid: Grid, reach: float, field_of_view: float, step: float, range_sigma: float) -> HeatMap:
    """Simulate a laser all over the free space, with nobody about, and return how well it can localize at each place.

    The laser sees `reach` metres far, with `step` radians between its beams.
    """
    walls = Walls(grid)
    places, spacing = _places_to_survey(walls)
    bearings = np.arange(-math.pi, math.pi, step)
    headings = np.arange(1 if field_of_view > ALL_ROUND else HEADINGS) * math.tau / HEADINGS
    views = [np.abs(se2.wrap(bearings - heading)) <= field_of_view / 2 for heading in headings]

    sigmas = np.empty(len(places))
    directions = np.empty(len(places))
    for i, (x, y) in enumerate(places):
        ends = _simulate_scan(walls.distance, walls.resolution, x, y, bearings, reach)
        has_return = np.hypot(*ends.T) < reach - 1e-6
        pose = se2.pose(x, y)
        matrices = [static_matrix(walls, pose, np.zeros(2), ends[view & has_return], range_sigma) for view in views]
        information, direction = min(map(weak_direction, matrices), key=lambda weakest: weakest[0])
        sigmas[i] = information**-0.5 if information > MIN_INFORMATION else math.inf
        directions[i] = (math.atan2(direction[1], direction[0]) + walls.frame[2]) % math.pi
    return HeatMap(se2.transform(walls.frame, places), sigmas, directions, spacing)


def _places_to_survey(walls: Walls) -> tuple[Floats, float]:
    """Return a lattice of the positions that a robot can be in, in the frame of the walls, and its spacing."""
    usual_stride = round(PLACE_SPACING / walls.resolution)
    affordable_stride = math.ceil(math.sqrt(np.count_nonzero(walls.free) / MAX_PLACES))
    stride = max(usual_stride, affordable_stride, 1)
    reachable = walls.free & (walls.distance >= ROBOT_CLEARANCE / UNIT)
    rows, columns = np.nonzero(reachable[::stride, ::stride])
    return (np.column_stack([columns, rows]) * stride + 0.5) * walls.resolution, stride * walls.resolution


@kernel
def _simulate_scan(distance: Bytes, resolution: float, x: float, y: float, bearings: Floats, reach: float) -> Floats:
    """Return the beam ends of a laser at (x, y), relative to it. A beam that meets nothing ends at `reach`."""
    ends = np.empty((len(bearings), 2))
    for i, bearing in enumerate(bearings):
        dx = math.cos(bearing)
        dy = math.sin(bearing)
        run = cast(distance, resolution, x, y, dx, dy, reach)
        ends[i, 0] = run * dx
        ends[i, 1] = run * dy
    return ends


def draw_heat_map(heat: HeatMap, grid: Grid) -> Bytes:
    """Return a BGR picture: blue is good and red is bad, with a stroke along the weak direction where it matters."""
    zoom = PLAN_SIZE / max(grid.cells.shape)
    plan = cv2.resize(picture(grid), None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
    image = np.asarray(cv2.cvtColor(plan, cv2.COLOR_GRAY2BGR), np.uint8)
    pixels = grid.to_cells(heat.places) * (zoom, -zoom) + (0, len(image))
    half_side = heat.spacing / grid.resolution * zoom / 2

    for pixel, colour in zip(pixels, _colours(heat.sigmas), strict=True):
        top_left = np.round(pixel - half_side).astype(int)
        bottom_right = np.round(pixel + half_side).astype(int)
        cv2.rectangle(image, top_left, bottom_right, colour, cv2.FILLED)
    image[plan < 128] = BLACK  # the walls, on top of the colours

    is_weak = heat.sigmas > WEAK_SIGMA
    for pixel, angle in zip(pixels[is_weak], heat.directions[is_weak] - grid.origin[2], strict=True):
        _draw_stroke(image, pixel, angle, 0.8 * half_side)
    return _with_legend(image)


def _draw_stroke(image: Bytes, middle: Floats, angle: float, half_length: float) -> None:
    half = half_length * np.array([math.cos(angle), -math.sin(angle)])  # a picture's y points down
    start = (2**SUBPIXEL_BITS * (middle - half)).astype(int)
    end = (2**SUBPIXEL_BITS * (middle + half)).astype(int)
    cv2.line(image, start, end, WHITE, 1, cv2.LINE_AA, SUBPIXEL_BITS)


def _with_legend(image: Bytes) -> Bytes:
    """Return the picture with the colour scale below it."""
    missing_width = max(SCALE_WIDTH + 2 * SCALE_MARGIN - image.shape[1], 0)
    image = np.pad(image, ((0, LEGEND_HEIGHT), (0, missing_width), (0, 0)), constant_values=255)
    scale = _colours(np.geomspace(BEST_SIGMA, WORST_SIGMA, SCALE_WIDTH))
    image[-48:-28, SCALE_MARGIN : SCALE_MARGIN + SCALE_WIDTH] = scale
    for sigma, label in SCALE_LABELS.items():
        left = SCALE_MARGIN + round(SCALE_WIDTH * math.log(sigma / BEST_SIGMA) / math.log(WORST_SIGMA / BEST_SIGMA))
        cv2.putText(image, label, (left, len(image) - 10), cv2.FONT_HERSHEY_SIMPLEX, 0.45, BLACK, 1, cv2.LINE_AA)
    return image


def _colours(sigmas: Floats) -> list[list[int]]:
    """Return the BGR colour of each sigma, on a logarithmic scale."""
    levels = np.log(np.clip(sigmas, BEST_SIGMA, WORST_SIGMA) / BEST_SIGMA) / math.log(WORST_SIGMA / BEST_SIGMA)
    entries = (30 + 210 * levels).astype(np.uint8)  # The colour map's very ends are too dark to tell from walls.
    return list(cv2.applyColorMap(entries, cv2.COLORMAP_TURBO).reshape(-1, 3).tolist())
