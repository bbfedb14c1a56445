"""Pictures of the floor plan and its people, for a level camera, one column of pixels at a time.

Walls and people are upright cards. Each texture is stored as running sums, so that a pixel is the exact
mean of what it covers, and fine patterns do not shimmer as they would not in a real camera.
"""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from wayfix.core.arrays import Floats, Ints, kernel
from wayfix.sensors.cameras.pinhole import Pinhole
from wayfix.simulation import paint
from wayfix.simulation.floor import Floor
from wayfix.simulation.paint import GAITS, PERSON_WIDTH, TEXEL, WALL_HEIGHT
from wayfix.simulation.people import Crowd

ROWS = round(WALL_HEIGHT / TEXEL)
LEVELS = 9  # of blur, for the floor and the ceiling
SKY = 235.0
SLICES = 4  # of a column where one wall gives way to another


class Scene:
    def __init__(
        self, floor: Floor, blank_share: float, people: int, open_air: Sequence[Sequence[float]] = (), changed: int = 0
    ) -> None:
        """The last `changed` walls are not there on every drive."""
        rng = np.random.default_rng(0)  # a place looks the same on every drive
        along = floor.ends - floor.starts
        self._open_air = np.array(open_air, float).reshape(-1, 4)
        cards: list[tuple[Floats, Floats | float]] = [*_painted(along[: len(along) - changed], blank_share, rng)]
        for wall in range(len(along) - changed, len(along)):
            cards += _painted(along[wall : wall + 1], blank_share, np.random.default_rng(abs(hash(floor.starts[wall]))))
        planes = paint.tiles(105, 6, rng), paint.tiles(205, 2, rng)
        self._planes = np.array([[_blurred(plane, level) for level in range(LEVELS)] for plane in planes], np.float32)
        cards += [drawing for _ in range(people) for drawing in paint.person(rng)]
        # For each card and texel column, the sums so far of grey and of cover, with rows from the ceiling down.
        sums = []
        for grey, cover in cards:
            layers = np.stack([np.clip(grey, 0, 255) * cover, np.ones_like(grey) * cover]).transpose(2, 0, 1)
            sums.append(np.pad(layers, ((1, 0), (0, 0), (ROWS - len(grey), 0))).cumsum(axis=0, dtype=np.float32))
        self._sums = np.concatenate(sums)
        self._firsts = np.cumsum([0, *map(len, sums)])
        self._walls = np.column_stack([floor.starts.real, floor.starts.imag, along.real, along.imag])

    def view(
        self,
        crowd: Crowd,
        centre: complex,
        eye: Floats,
        camera: Pinhole,
        size: tuple[int, int],
        depth: bool = False,
        gloss: float = 0.0,
    ) -> tuple[Floats, Floats]:
        """Grey values and, if asked for, depths, from `eye` = (x, y, z, yaw). People face `centre`.

        `gloss` is the share of the light that the floor mirrors at a grazing angle.
        """
        towards = crowd.places - centre
        across = -1j * PERSON_WIDTH * towards / np.maximum(np.abs(towards), 1e-6)
        lefts = crowd.places - across / 2
        swing = np.abs(np.sin(crowd.strides)) * np.minimum(abs(crowd.velocities), 1)
        drawings = len(self._walls) + GAITS * np.arange(len(lefts)) + (swing * (GAITS - 0.01)).astype(int)
        order = np.argsort(-np.abs(towards))
        cards = np.vstack([self._walls, np.column_stack([lefts.real, lefts.imag, across.real, across.imag])[order]])
        textures = np.concatenate([np.arange(len(self._walls)), drawings[order]])
        spans = np.column_stack([self._firsts[textures], self._firsts[textures + 1] - 1])
        lens = np.array([camera.fx, camera.fy, camera.cx, camera.cy])
        steepness = np.sin(np.arctan(np.abs(np.arange(size[1]) - camera.cy) / camera.fy))
        shine = gloss * (0.2 + 0.8 * (1 - steepness) ** 5)  # of each row, in the form of Schlick's approximation
        greys, depths = _draw(
            cards, len(self._walls), spans, self._sums, self._planes, self._open_air, shine, eye, lens, *size, depth
        )
        return cv2.transpose(greys), cv2.transpose(depths) if depth else depths


def _painted(walls: Floats, blank_share: float, rng: np.random.Generator) -> list[tuple[Floats, float]]:
    shades = 165 + 22 * np.cos(2 * np.angle(walls) + 0.5) + rng.uniform(-10, 10, len(walls))
    blank = rng.random(len(walls)) < blank_share
    return [(paint.wall(abs(a), s, b, rng), 1.0) for a, s, b in zip(walls, shades, blank, strict=True)]


def _blurred(plane: Floats, level: int) -> Floats:
    sigma = 0.35 * 1.6**level
    return cv2.GaussianBlur(np.tile(plane, (2, 2)), (0, 0), sigma)[256:768, 256:768]


@kernel
def _draw(
    cards: Floats,
    walls: int,
    spans: Ints,
    sums: Floats,
    planes: Floats,
    open_air: Floats,
    shine: Floats,
    eye: Floats,
    lens: Floats,
    width: int,
    height: int,
    with_depth: bool,
) -> tuple[Floats, Floats]:
    """Transposed: a row of the result is a column of the picture."""
    greys = np.zeros((width, height), np.float32)
    depths = np.zeros((width, height if with_depth else 0), np.float32)
    distances = np.empty(height)
    levels = np.empty(height, np.int64)
    for v in range(height):
        slope = (v - lens[3] + 1e-3) / lens[1]
        distances[v] = min(eye[2] / slope if slope > 0 else (eye[2] - WALL_HEIGHT) / slope, 500.0)
        footprint = distances[v] / lens[0] / TEXEL / math.sqrt(abs(slope))
        levels[v] = min(max(int(math.log(footprint) / math.log(1.6) + 0.5), 0), LEVELS - 1)
    column = np.zeros(height, np.float32)
    profile = np.empty((2, ROWS + 1), np.float32)
    for u in range(width):
        hits = _nearest(cards, walls, eye, lens, u - 0.5)[0], _nearest(cards, walls, eye, lens, u + 0.5)[0]
        slices = 1 if hits[0] == hits[1] else SLICES
        for part in range(slices):
            at = u - 0.5 + (part + 0.5) / slices
            wall, distance = _nearest(cards, walls, eye, lens, at)
            dx, dy = _ray(eye, lens, at)
            for v in range(height):
                if distances[v] < 1.02 * distance + 0.01 * distance**2:
                    x = (eye[0] + distances[v] * dx) / TEXEL
                    y = (eye[1] + distances[v] * dy) / TEXEL
                    column[v] = _sample(planes, int(v < lens[3]), levels[v], x, y)
            for v in range(depths.shape[1]):
                depths[u, v] = min(distances[v], distance)
            for box in open_air:
                for v in range(min(int(lens[3]), height)):
                    x = eye[0] + min(distances[v], distance) * dx
                    y = eye[1] + min(distances[v], distance) * dy
                    if box[0] <= x <= box[2] and box[1] <= y <= box[3]:
                        column[v] = SKY
                        depths[u, v : v + 1] = 1e3
            mirrored = column.copy()
            for card in range(walls - 1, len(cards)):
                index = wall if card < walls else card
                run, share = _meet(cards, index, eye, dx, dy)
                if index >= 0 and 0.05 < run <= distance + 1e-6 and -0.05 < share < 1.05:
                    shares = [_meet(cards, index, eye, *_ray(eye, lens, at + side / slices))[1] for side in (-0.5, 0.5)]
                    _profile(sums, spans[index, 0], spans[index, 1], min(shares), max(shares), card < walls, profile)
                    bulge = 0.0 if card < walls else 0.14 * math.sqrt(max(1 - (2.6 * (share - 0.5)) ** 2, 0.0))
                    _paste(profile, run, run - bulge, eye[2], lens, column, depths[u])
                    if shine[0]:
                        _reflect(profile, run, eye[2], lens, shine, mirrored, column)
            for v in range(height):
                greys[u, v] += column[v] / np.float32(slices)
    return greys, depths


@kernel
def _ray(eye: Floats, lens: Floats, u: float) -> tuple[float, float]:
    """Along the floor, of unit depth."""
    right = (u - lens[2]) / lens[0]
    cos = math.cos(eye[3])
    sin = math.sin(eye[3])
    return cos + right * sin, sin - right * cos


@kernel
def _meet(cards: Floats, card: int, eye: Floats, dx: float, dy: float) -> tuple[float, float]:
    """The depth at which a ray meets a card's line, and where along the card, from 0 to 1."""
    x = cards[card, 0] - eye[0]
    y = cards[card, 1] - eye[1]
    across = dx * cards[card, 3] - dy * cards[card, 2] + 1e-12
    return (x * cards[card, 3] - y * cards[card, 2]) / across, (x * dy - y * dx) / across


@kernel
def _nearest(cards: Floats, walls: int, eye: Floats, lens: Floats, u: float) -> tuple[int, float]:
    dx, dy = _ray(eye, lens, u)
    wall = -1
    distance = 1e3
    for card in range(walls):
        run, share = _meet(cards, card, eye, dx, dy)
        if 0.05 < run < distance and 0 <= share <= 1:
            wall = card
            distance = run
    return wall, distance


@kernel
def _sample(planes: Floats, plane: int, level: int, x: float, y: float) -> float:
    column = math.floor(x)
    row = math.floor(y)
    a = np.uint64(row & 511)
    b = np.uint64(row + 1 & 511)
    c = np.uint64(column & 511)
    d = np.uint64(column + 1 & 511)
    p = np.uint64(plane)
    k = np.uint64(level)
    near = planes[p, k, a, c] + (x - column) * (planes[p, k, a, d] - planes[p, k, a, c])
    far = planes[p, k, b, c] + (x - column) * (planes[p, k, b, d] - planes[p, k, b, c])
    return float(near + (y - row) * (far - near))


@kernel
def _profile(sums: Floats, first: int, last: int, start: float, end: float, solid: bool, profile: Floats) -> None:
    """The running sums, downwards, of a card's mean grey and cover between two places along it."""
    texels = last - first
    middle = (start + end) / 2 * texels
    half = max((end - start) / 2 * texels, 0.5)
    if solid:
        half = min(half, texels / 2)
        middle = min(max(middle, half), texels - half)
    left = min(max(middle - half, 0.0), texels - 1e-3)
    right = min(max(middle + half, 0.0), texels - 1e-3)
    a = first + int(left)
    b = first + int(right)
    scale = np.float32(0.5 / half)
    p = np.float32(left - int(left))
    q = np.float32(right - int(right))
    for layer in range(2):
        profile[layer, 0] = 0
        for row in range(ROWS):
            before = sums[a, layer, row] + p * (sums[a + 1, layer, row] - sums[a, layer, row])
            after = sums[b, layer, row] + q * (sums[b + 1, layer, row] - sums[b, layer, row])
            profile[layer, row + 1] = (after - before) * scale
    grey = cover = np.float32(0)
    for row in range(ROWS + 1):
        grey = grey + profile[0, row]
        cover = cover + profile[1, row]
        profile[0, row] = grey
        profile[1, row] = cover


@kernel
def _paste(profile: Floats, run: float, depth: float, up: float, lens: Floats, column: Floats, depths: Floats) -> None:
    pitch = run / lens[1] / TEXEL  # texels for each pixel
    top = lens[3] - (WALL_HEIGHT - up) / TEXEL / pitch
    first = max(int(top - 0.5), 0)
    grey_above, cover_above = _running(profile, (first - 0.5 - top) * pitch)
    for v in range(first, min(int(top + ROWS / pitch + 1.5), len(column))):
        grey, cover = _running(profile, (v + 0.5 - top) * pitch)
        covered = (cover - cover_above) / pitch
        if covered > 0:
            column[v] = (grey - grey_above) / pitch + (1 - covered) * column[v]
            if covered > 0.5 and len(depths):
                depths[v] = depth
        grey_above = grey
        cover_above = cover


@kernel
def _reflect(
    profile: Floats, run: float, up: float, lens: Floats, shine: Floats, mirrored: Floats, column: Floats
) -> None:
    """Paste a card upside down below its foot, in place of what the floor has `mirrored` there so far."""
    pitch = run / lens[1] / TEXEL
    foot = lens[3] + up / TEXEL / pitch
    first = int(foot + 0.5)
    grey_above, cover_above = _running(profile, ROWS - (first - 0.5 - foot) * pitch)
    for v in range(first, min(int(foot + ROWS / pitch + 1.5), len(column))):
        grey, cover = _running(profile, ROWS - (v + 0.5 - foot) * pitch)
        change = (grey_above - grey - (cover_above - cover) * mirrored[v]) / pitch
        mirrored[v] += change
        column[v] += shine[v] * change
        grey_above = grey
        cover_above = cover


@kernel
def _running(profile: Floats, row: float) -> tuple[float, float]:
    row = min(max(row, 0.0), ROWS - 1e-4)
    above = np.uint64(int(row))
    below = np.uint64(int(row) + 1)
    part = row - int(row)
    grey = profile[0, above] + part * (profile[0, below] - profile[0, above])
    return grey, profile[1, above] + part * (profile[1, below] - profile[1, above])
