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
MIN_DEPTH = 0.2  # m. Nearer pixels are of the robot itself.

# A thing is cut off if it reaches the highest rows that have depth, and those are near the picture's top.
TOP_ROWS = 2
TOP_PARTS = 10  # They must be in the first of so many parts of the height.
USUAL_HEIGHT = 1.7  # m, which a person who is cut off is taken to have
MIN_FIGURE_DEPTH = 0.1  # m. A head or a foot that is nearer cannot be projected.

# In pixels of OpenCV's HOG detector.
WINDOW = (64, 128)
MARGIN = 8  # round the window, that it may shift by: one cell
FIGURE = 96  # that a person fills, from head to foot
FIGURE_SIDES = np.array([-12, 0, 12])  # the left, the middle and the right of a person
ANY_SCORE = -10.0  # a threshold that every window passes

# Another detector's box has background at its edges, and between the limbs.
BOX_MIDDLE = (0.3, 0.7)  # the part of its width and height whose depth is used
BOX_DEPTH_PERCENTILE = 30  # The person is in front of the rest.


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
        self.settings = settings
        self.rng = rng
        self._hog = cv2.HOGDescriptor()
        self._hog.setSVMDetector(np.array(cv2.HOGDescriptor.getDefaultPeopleDetector()))

    def detect(self, colour: ColourImage, depth: DepthImage, mount: Mount) -> People:
        """Return the people in a frame. With a mount at height 0, the floor is found from the data alone."""
        camera = Pinhole.of(depth)
        to_base = optical_to_base(mount)
        stride = max(depth.pixels.shape[1] // GRID_WIDTH, 1)
        metres = depth.pixels[::stride, ::stride] / np.float32(1000)
        v, u = np.nonzero((metres > MIN_DEPTH) & (metres < self.settings.max_range))
        points = camera.points(u * stride, v * stride, metres[v, u])
        floor = find_floor(points, to_base[2], mount.z > 0, self.rng)
        if floor is None and mount.z <= 0:
            return _people(depth.stamp, [])
        level = _levelling(to_base[2] if floor is None else floor, to_base)
        at_top = (v < v.min(initial=len(metres)) + TOP_ROWS) & (v < len(metres) // TOP_PARTS)

        found = []
        grey = to_grey(colour.pixels, colour.encoding)
        lens = Pinhole.of(colour) if colour.fx else camera
        for cluster in find_clusters(points @ level[:, :3].T + level[:, 3], at_top):
            confidence = self._confidence(cluster, grey, lens, level)
            if confidence >= self.settings.min_confidence:
                found.append([*(cluster.place + to_base[:2, 3]), cluster.width, cluster.height, confidence])
        return _people(depth.stamp, found)

    def _confidence(self, cluster: Cluster, grey: Bytes, camera: Pinhole, level: Floats) -> float:
        """Return HOG's best score on an upright window round the cluster, on a scale of 0 to 1."""
        height = max(cluster.height, USUAL_HEIGHT) if cluster.cut_off else cluster.height
        ends = (np.array([[*cluster.place, 0.0], [*cluster.place, height]]) - level[:, 3]) @ level[:, :3]
        if ends[:, 2].min() < MIN_FIGURE_DEPTH:
            return 0.0
        foot, head = (ends[:, :2] / ends[:, 2:] * (camera.fx, camera.fy) + (camera.cx, camera.cy)) @ [1, 1j]
        scale = (foot - head) / (1j * FIGURE)  # complex, so that it turns too
        window = _cut_window(grey, (foot + head) / 2, scale)
        score = float(np.max(self._hog.detect(window, ANY_SCORE, (MARGIN, MARGIN))[1]))

        # HOG knows whole figures. Its score counts for less if a cluster with a person's shape is partly out of view.
        if cluster.headed:
            figure = (head + (foot - head) * np.linspace(0, 1, 10))[:, None] + scale * FIGURE_SIDES
            inside = (figure.real >= 0) & (figure.real < grey.shape[1]) & (figure.imag >= 0) & (figure.imag < len(grey))
            score *= inside.mean() ** 2
        return 1 / (1 + math.exp(-score))


def locate_boxes(boxes: Boxes, picture: ColourImage | DepthImage, depth: DepthImage, mount: Mount) -> People:
    """Place another detector's boxes in a picture, by the depth in the middle of each."""
    camera = Pinhole.of(depth)
    to_base = optical_to_base(mount)
    scale = np.tile(np.divide(depth.pixels.shape[1::-1], picture.pixels.shape[1::-1]), 2)
    found = []
    for (left, top, right, bottom), confidence in zip(boxes.boxes * scale, boxes.confidences, strict=True):
        columns = np.interp(BOX_MIDDLE, [0, 1], (left, right)).clip(0).astype(int)
        rows = np.interp(BOX_MIDDLE, [0, 1], (top, bottom)).clip(0).astype(int)
        inside = depth.pixels[slice(*rows), slice(*columns)]
        if inside.any():
            distance = np.percentile(inside[inside > 0], BOX_DEPTH_PERCENTILE) / 1000
            middle = to_base[:2, :3] @ camera.points((left + right) / 2, (top + bottom) / 2, distance) + to_base[:2, 3]
            width = (right - left) / camera.fx * distance
            height = (bottom - top) / camera.fy * distance
            found.append([*middle, width, height, confidence])
    return _people(depth.stamp, found)


def _cut_window(grey: Bytes, centre: complex, scale: complex) -> Bytes:
    """Return HOG's window with its margin. `scale` takes a step in the window to one in the picture."""
    size = WINDOW[0] + 2 * MARGIN, WINDOW[1] + 2 * MARGIN
    corner = centre - scale * complex(*size) / 2
    # Cut at twice the size and halved, as a near person would otherwise alias.
    warp = np.array([[scale.real / 2, -scale.imag / 2, corner.real], [scale.imag / 2, scale.real / 2, corner.imag]])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    large = cv2.warpAffine(grey, warp, (2 * size[0], 2 * size[1]), flags=flags, borderMode=cv2.BORDER_REPLICATE)
    return np.asarray(cv2.resize(large, size, interpolation=cv2.INTER_AREA), np.uint8)


def _levelling(floor: Floats, to_base: Floats) -> Floats:
    """Return the 3 x 4 transform from the optical frame to the base's axes, laid on this floor under the camera."""
    forward = to_base[0, :3] - floor[:3] * (floor[:3] @ to_base[0, :3])
    forward /= np.linalg.norm(forward)
    return np.array([[*forward, 0.0], [*np.cross(floor[:3], forward), 0.0], floor])


def _people(stamp: int, rows: list[list[float]]) -> People:
    table = np.reshape(rows, (-1, 5))
    return People(stamp, table[:, :2], table[:, 2:4], table[:, 4])
