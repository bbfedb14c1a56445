"""The RGB-D people detector: floor, clusters, heads, size, and HOG on what is left."""

import math

import cv2
import numpy as np
from pydantic import Field

from wayfix.core.arrays import Bytes, Floats
from wayfix.core.errors import InputError
from wayfix.core.messages import Boxes, ColourImage, DepthImage, People
from wayfix.core.robot import Mount
from wayfix.core.settings import Settings
from wayfix.sensors.cameras.pinhole import Pinhole, optical_to_base, to_grey
from wayfix.sensors.people.clusters import Cluster, find_clusters
from wayfix.sensors.people.floor import find_floor

GRID_WIDTH = 160  # depth pixels across that are used
WINDOW, MARGIN = (64, 128), 8  # HOG's window, and the pixels round it that it may shift by
FIGURE = 96  # pixels of the window that a person fills, from head to foot


class PeopleSettings(Settings):
    max_range: float = Field(6.0, gt=0, le=30)
    """In metres."""
    min_confidence: float = Field(0.35, ge=0, le=1)
    """HOG's score is put on a scale of 0 to 1, on which its own decision boundary is 0.5."""


class PeopleDetector:
    def __init__(self, settings: PeopleSettings, rng: np.random.Generator) -> None:
        if not hasattr(cv2, "HOGDescriptor"):  # dora-hub's nodes install the newest OpenCV over ours
            remedy = "Run `pip install 'opencv-python<5'`, or wire another detector to `boxes`."
            raise InputError("the people operator", f"OpenCV {cv2.__version__} has no HOG detector", remedy)
        self.settings, self.rng, self._hog = settings, rng, cv2.HOGDescriptor()
        self._hog.setSVMDetector(np.array(cv2.HOGDescriptor.getDefaultPeopleDetector()))

    def detect(self, colour: ColourImage, depth: DepthImage, mount: Mount) -> People:
        """A mount at height 0 means that the floor is to be found from the data alone."""
        camera, stride = Pinhole.of(depth), max(depth.pixels.shape[1] // GRID_WIDTH, 1)
        metres = depth.pixels[::stride, ::stride] / np.float32(1000)
        v, u = np.nonzero((metres > 0.2) & (metres < self.settings.max_range))
        points, to_base = camera.points(u * stride, v * stride, metres[v, u]), optical_to_base(mount)
        floor = find_floor(points, to_base[2], mount.z > 0, self.rng)
        if floor is None and mount.z <= 0:
            return _people(depth.stamp, [])
        level = _levelling(to_base[2] if floor is None else floor, to_base)
        at_top = v < v.min(initial=len(metres)) + 2
        at_top &= v < len(metres) // 10
        grey, found = to_grey(colour.pixels, colour.encoding), []
        lens = Pinhole.of(colour) if colour.fx else camera
        for cluster in find_clusters(points @ level[:, :3].T + level[:, 3], at_top):
            confidence = self._confidence(cluster, grey, lens, level)
            if confidence >= self.settings.min_confidence:
                found.append([*(cluster.place + to_base[:2, 3]), cluster.width, cluster.height, confidence])
        return _people(depth.stamp, found)

    def _confidence(self, cluster: Cluster, grey: Bytes, camera: Pinhole, level: Floats) -> float:
        """HOG's best score on an upright window round the cluster."""
        height = max(cluster.height, 1.7) if cluster.cut_off else cluster.height
        ends = (np.array([[*cluster.place, 0.0], [*cluster.place, height]]) - level[:, 3]) @ level[:, :3]
        if ends[:, 2].min() < 0.1:
            return 0.0
        foot, head = (ends[:, :2] / ends[:, 2:] * (camera.fx, camera.fy) + (camera.cx, camera.cy)) @ [1, 1j]
        size = WINDOW[0] + 2 * MARGIN, WINDOW[1] + 2 * MARGIN
        scale = (foot - head) / (1j * FIGURE)
        corner = (foot + head) / 2 - scale * complex(*size) / 2
        # Cut at twice the size and halved, as a near person would otherwise alias.
        warp = np.array([[scale.real / 2, -scale.imag / 2, corner.real], [scale.imag / 2, scale.real / 2, corner.imag]])
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        window = cv2.warpAffine(grey, warp, (2 * size[0], 2 * size[1]), flags=flags, borderMode=cv2.BORDER_REPLICATE)
        scores = self._hog.detect(cv2.resize(window, size, interpolation=cv2.INTER_AREA), -10.0, (8, 8))[1]
        # HOG knows whole figures. Of one that is partly out of the picture, its shape has to speak.
        figure = (head + (foot - head) * np.linspace(0, 1, 10))[:, None] + scale * np.array([-12, 0, 12])
        inside = (figure.real >= 0) & (figure.real < grey.shape[1]) & (figure.imag >= 0) & (figure.imag < len(grey))
        return 1 / (1 + math.exp(-float(np.max(scores)) * (inside.mean() ** 2 if cluster.headed else 1.0)))


def locate_boxes(boxes: Boxes, picture: ColourImage | DepthImage, depth: DepthImage, mount: Mount) -> People:
    """Another detector's boxes in a picture, placed by the depth in the middle of each."""
    camera, to_base, found = Pinhole.of(depth), optical_to_base(mount), []
    scale = np.tile(np.divide(depth.pixels.shape[1::-1], picture.pixels.shape[1::-1]), 2)
    for (left, top, right, bottom), confidence in zip(boxes.boxes * scale, boxes.confidences, strict=True):
        columns, rows = (
            np.interp([0.3, 0.7], [0, 1], ends).clip(0).astype(int) for ends in ((left, right), (top, bottom))
        )
        inside = depth.pixels[slice(*rows), slice(*columns)]
        if inside.any():
            distance = np.percentile(inside[inside > 0], 30) / 1000
            middle = to_base[:2, :3] @ camera.points((left + right) / 2, (top + bottom) / 2, distance) + to_base[:2, 3]
            found.append(
                [*middle, (right - left) / camera.fx * distance, (bottom - top) / camera.fy * distance, confidence]
            )
    return _people(depth.stamp, found)


def _levelling(floor: Floats, to_base: Floats) -> Floats:
    """The 3 x 4 transform from the optical frame to the base's axes, laid on this floor under the camera."""
    forward = to_base[0, :3] - floor[:3] * (floor[:3] @ to_base[0, :3])
    forward /= np.linalg.norm(forward)
    return np.array([[*forward, 0.0], [*np.cross(floor[:3], forward), 0.0], floor])


def _people(stamp: int, rows: list[list[float]]) -> People:
    table = np.reshape(rows, (-1, 5))
    return People(stamp, table[:, :2], table[:, 2:4], table[:, 4])
