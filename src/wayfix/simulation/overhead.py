"""A simulated camera on the ceiling. Walls and people hide the robot, and its floor points are picked roughly."""

import math

import cv2
import numpy as np

from wayfix.core import se2
from wayfix.core.arrays import Bytes, Floats
from wayfix.core.messages import OverheadImage
from wayfix.core.robot import Mount
from wayfix.sensors.cameras.pinhole import Pinhole, optical_to_base
from wayfix.sensors.overhead.view import View
from wayfix.simulation import paint
from wayfix.simulation.floor import Floor
from wayfix.simulation.people import BODY_RADIUS, Crowd
from wayfix.simulation.scenario import Overhead
from wayfix.site.cameras import FixedCamera

MAGENTA = (190, 40, 200)
BODY = (60, 60, 60)
WALL = (170, 175, 175)
SHIRTS = (150, 90, 40), (50, 60, 170), (70, 130, 60), (200, 200, 200)
CIRCLE = np.exp(1j * np.linspace(0, math.tau, 20, endpoint=False))
CLICK = 0.7  # pixels of error where a floor point is picked in the picture
TAPE = 0.01  # m of error where it is measured on the floor
FRACTION = 4  # bits of a pixel in drawing


class CeilingCamera:
    def __init__(self, name: str, place: Mount, settings: Overhead, floor: Floor, rng: np.random.Generator) -> None:
        self.name = name
        self.settings = settings
        self.floor = floor
        self.rng = rng
        width = settings.width
        height = settings.height
        focal = width / 2 / math.tan(settings.field_of_view / 2)
        lens = Pinhole(focal, focal, (width - 1) / 2, (height - 1) / 2)
        self.view = View(lens, (width, height), optical_to_base(place))
        self._place = complex(place.x, place.y)
        ground = self.view.lift(np.indices((width, height)).T.reshape(-1, 2).astype(float), 0.0).reshape(
            height, width, 2
        )
        self._ground = np.nan_to_num(ground, nan=1e3)
        self._open = self._in_sight(self._ground.reshape(-1, 2) @ [1, 1j]).reshape(height, width)
        texels = (self._ground / paint.TEXEL % 512).astype(np.float32)
        grey = cv2.remap(paint.tiles(105, 6, rng), texels[..., 0], texels[..., 1], cv2.INTER_LINEAR)
        self._empty = np.where(self._open[..., None], grey[..., None] * (0.9, 1, 1.05), WALL).astype(np.uint8)
        self._grain = rng.integers(0, 13, (2 * height, width, 3), np.uint8)

    def calibration(self) -> FixedCamera:
        """Nine points of the floor, far apart, as one would pick and measure them."""
        rows, columns = np.nonzero(self._open & (np.abs(self._ground @ [1, 1j] - self._place) < 10))
        places = self._ground[rows, columns] @ [1, 1j]
        picked = [int(self.rng.integers(len(rows)))]
        while len(picked) < 9:
            picked.append(int(np.abs(places[:, None] - places[picked]).min(axis=1).argmax()))
        pixels = np.column_stack([columns[picked], rows[picked]]) + self.rng.normal(0, CLICK, (9, 2))
        places = self._ground[rows[picked], columns[picked]] + self.rng.normal(0, TAPE, (9, 2))
        points = np.hstack([pixels.round(1), places.round(3)]).tolist()
        return FixedCamera(
            size=self.view.size, height=round(self.view.pose[2, 3] + self.rng.normal(0, TAPE), 3), points=points
        )

    def image(self, stamp: int, pose: Floats, crowd: Crowd) -> OverheadImage:
        picture = self._empty.copy()
        mark = self.settings.mark
        places = np.append(crowd.places, complex(*pose[:2]))
        seen = np.flatnonzero(self._in_sight(places))
        for index in seen[np.argsort(-np.abs(places[seen] - self._place))]:
            if index < len(crowd.places):
                self._draw(picture, places[index], BODY_RADIUS, (0.0, 1.7), SHIRTS[index % len(SHIRTS)])
            else:
                self._draw(picture, places[index], 0.25, (0.0, mark.z), BODY)
                centre = complex(*se2.compose(pose, se2.pose(mark.x, mark.y))[:2])
                self._draw(picture, centre, self.settings.diameter / 2, (mark.z,), MAGENTA)
        first = self.rng.integers(len(picture))
        return OverheadImage(
            stamp, cv2.add(picture, self._grain[first : first + len(picture)]), "bgr8", sensor=self.name
        )

    def _in_sight(self, places: Floats) -> Floats:
        rays = places - self._place + 1e-9
        return np.asarray(self.floor.cast(np.full(len(rays), self._place), rays / np.abs(rays)) > np.abs(rays))

    def _draw(
        self, picture: Bytes, at: complex, radius: float, heights: tuple[float, ...], colour: tuple[int, ...]
    ) -> None:
        """An upright cylinder, or a disc."""
        rim = at + radius * CIRCLE
        points = np.vstack([np.column_stack([rim.real, rim.imag, np.full(len(rim), z)]) for z in heights])
        if np.min((points - self.view.pose[:3, 3]) @ self.view.pose[:3, 2]) > 0.2:
            outline = cv2.convexHull(np.rint(self.view.project(points) * (1 << FRACTION)).astype(np.int32))
            cv2.fillConvexPoly(picture, outline, colour, cv2.LINE_AA, FRACTION)
