"""A camera that sees printed tags, with the flaws of a real one. Its geometry is not the localizer's."""

import math
from collections.abc import Iterable, Sequence

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from wayfix import CameraImage
from wayfix.core.arrays import Bytes, Floats
from wayfix.core.robot import Mount
from wayfix.sensors.markers.detector import pattern_of
from wayfix.site.markers import Marker

FIELD_OF_VIEW = 1.2  # rad
FOCAL_ERROR = 0.005  # a share. This and the next two are standard deviations of what the robot is not told.
CENTRE_ERROR = 2.0  # pixels
MOUNT_ERROR = 0.007  # m and rad
ROCKING = 0.002  # rad, new in each picture
BLUR = 0.8  # pixels
NOISE = 3.0  # grey levels
WALL = 140
BLACK = 35
WHITE = 215
CLOTHES = 70
CELL_PIXELS = 24  # of a tag's cell in its texture
OVERSAMPLING = 2
PERSON_RADIUS = 0.2  # m
NEAREST = 0.05  # m


class TagCamera:
    def __init__(
        self, markers: Iterable[Marker], mount: Mount, rng: np.random.Generator, size: tuple[int, int] = (640, 480)
    ) -> None:
        """`markers` are where the tags really hang, and `mount` is where the camera is said to be."""
        self._textures = {marker: _texture(marker) for marker in markers}
        self._rng = rng
        self._size = size
        self._focal = size[0] / 2 / math.tan(FIELD_OF_VIEW / 2)
        self._centre = (np.array(size) - 1) / 2
        self._true_focal = self._focal * (1 + rng.normal(0, FOCAL_ERROR))
        self._true_centre = self._centre + rng.normal(0, CENTRE_ERROR, 2)
        self._place = np.array([mount.x, mount.y, mount.z]) + rng.normal(0, MOUNT_ERROR, 3)
        self._angles = np.array([mount.roll, mount.pitch, mount.yaw]) + rng.normal(0, MOUNT_ERROR, 3)
        self._noise = rng.normal(0, NOISE, (2 * size[1], size[0])).astype(np.float32)

    def picture(self, stamp: int, pose: Floats, people: Sequence[complex] | np.ndarray = ()) -> CameraImage:
        """Return what it sees with the base at a pose. People hide what is behind them."""
        heading = Rotation.from_euler("z", pose[2])
        eye = np.array([pose[0], pose[1], 0.0]) + heading.apply(self._place)
        rocking = np.array([*self._rng.normal(0, ROCKING, 2), 0.0])
        to_camera = (heading * Rotation.from_euler("xyz", self._angles + rocking)).inv()

        width, height = self._size
        canvas = np.full((height * OVERSAMPLING, width * OVERSAMPLING), WALL, np.uint8)
        for marker in self._textures:
            self._draw_tag(canvas, marker, eye, to_camera)
        grey = cv2.resize(canvas, self._size, interpolation=cv2.INTER_AREA)
        for person in people:
            ahead, left, _ = to_camera.apply(np.array([person.real, person.imag, eye[2]]) - eye)
            if ahead > PERSON_RADIUS:
                edges = self._true_centre[0] - self._true_focal * (left + PERSON_RADIUS * np.array([1, -1])) / ahead
                grey[:, slice(*edges.clip(0, width).astype(int))] = CLOTHES

        first_row = self._rng.integers(height)
        noisy = cv2.GaussianBlur(grey, (0, 0), BLUR) + self._noise[first_row : first_row + height]
        cx, cy = self._centre.tolist()
        return CameraImage(stamp, noisy.clip(0, 255).astype(np.uint8), "mono8", self._focal, self._focal, cx, cy)

    def _draw_tag(self, canvas: Bytes, marker: Marker, eye: Floats, to_camera: Rotation) -> None:
        texture, side = self._textures[marker]
        centre = np.array([marker.x, marker.y, marker.z])
        facing = np.array([math.cos(marker.yaw), math.sin(marker.yaw), 0.0])
        right = np.array([-facing[1], facing[0], 0.0])
        up = np.array([0.0, 0.0, 1.0])
        corners = centre + side / 2 * np.array([up - right, up + right, right - up, -right - up])
        ahead, left, above = to_camera.apply(corners - eye).T
        if ahead.min() < NEAREST or facing @ (eye - centre) < NEAREST:
            return
        pixels = self._true_centre - self._true_focal * np.column_stack([left, above]) / ahead[:, None]
        on_canvas = (pixels + 0.5) * OVERSAMPLING - 0.5
        in_texture = len(texture) * np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) - 0.5
        homography = cv2.getPerspectiveTransform(in_texture.astype(np.float32), on_canvas.astype(np.float32))
        cv2.warpPerspective(texture, homography, canvas.shape[::-1], canvas, borderMode=cv2.BORDER_TRANSPARENT)


def _texture(marker: Marker) -> tuple[Bytes, float]:
    """Return a tag on its paper, and the paper's side in metres."""
    pattern = pattern_of(marker.tag)
    cells = np.where(np.pad(pattern.is_black, 1), BLACK, WHITE).astype(np.uint8)
    return np.kron(cells, np.ones((CELL_PIXELS, CELL_PIXELS), np.uint8)), marker.size * len(cells) / pattern.square
