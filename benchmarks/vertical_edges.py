"""Real images: how often a vertical edge is found again from another view, by the depth and the reference poses."""

from dataclasses import dataclass
from itertools import permutations

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.support.common import DATA, table
from wayfix import DepthImage
from wayfix.core.arrays import Bools, Bytes, Floats
from wayfix.core.files.tum import read_tum_3d
from wayfix.io.recordings.formats import open_recording
from wayfix.sensors.cameras.pinhole import Pinhole, to_grey
from wayfix.sensors.corners.edges import EdgeSettings, vertical_segments

ACROSS = 8.0  # pixels, which allows for the reference's error
SAMPLES = np.linspace(0.1, 0.9, 9)[:, None]
FAR = 1e3
MOVES = (0.1, 0.3), (0.3, 0.6), (0.6, 1.0)  # m between the views


@dataclass
class View:
    grey: Bytes
    depth: Floats
    """In metres: the nearest within a few pixels, as an edge belongs to what is in front. FAR if unknown."""
    camera: Pinhole
    pose: Floats
    segments: Floats

    def depths(self, pixels: Floats) -> Floats:
        u, v = np.moveaxis(pixels.round().astype(int), -1, 0)
        inside = (u >= 0) & (u < self.depth.shape[1]) & (v >= 0) & (v < self.depth.shape[0])
        return np.where(inside, self.depth[v * inside, u * inside], FAR)


def upright(depths: list[DepthImage], rotations: Floats) -> Floats:
    """The normal of the floor and the table tops: the commonest one near the axis that the camera pans about."""
    normals = []
    for image, rotation in zip(depths[::5], rotations[::5], strict=True):
        v, u = np.mgrid[: image.pixels.shape[0] : 20, : image.pixels.shape[1] : 20]
        points = Pinhole.of(image).points(u, v, np.where(image.pixels[v, u], image.pixels[v, u], np.nan))
        across = np.cross(*np.gradient(points, axis=(0, 1))).reshape(-1, 3)
        normals.append(across / np.linalg.norm(across, axis=1, keepdims=True) @ rotation.T)
    every = np.vstack(normals)
    up = np.linalg.svd(rotations[:, :, 0])[2][2]
    for cone in (0.4, 0.3, 0.2, 0.1, 0.1):
        up = np.linalg.svd(every[np.abs(every @ up) > np.cos(cone)], full_matrices=False)[2][0]
    return up


def views(name: str) -> list[View]:
    folder = DATA / "rgbd" / name
    found = []
    rows = read_tum_3d(folder / "groundtruth.txt")
    messages = [each for _, each in open_recording(folder).messages()]
    rotations = Rotation.from_quat(rows[:, 4:]).as_matrix()
    up = upright(messages[1::2], rotations)
    for colour, ranges, row, rotation in zip(messages[::2], messages[1::2], rows, rotations, strict=True):
        camera = Pinhole.of(ranges)
        depth = np.where(ranges.pixels > 0, ranges.pixels / 1000, FAR).astype(np.float32)
        if name == "kitchen":  # its colour has another focal length than its depth
            lens = camera
            camera = Pinhole(525.0, 525.0, camera.cx, camera.cy)
            zoom = (camera.matrix() @ np.linalg.inv(lens.matrix()))[:2]
            depth = cv2.warpAffine(depth, zoom, depth.shape[::-1], flags=cv2.INTER_NEAREST, borderValue=FAR)
        grey = to_grey(colour.pixels, colour.encoding)
        pose = np.eye(4)
        pose[:3] = np.column_stack([rotation, row[1:4]])
        segments = vertical_segments(grey, EdgeSettings().max_tilt, camera.matrix() @ rotation.T @ up)
        found.append(View(grey, cv2.erode(depth, np.ones((3, 11), np.uint8)), camera, pose, segments))
    return found


def carried(view: View, other: View) -> tuple[Floats, Bools]:
    """Points along each of a view's edges, as pixels of the other, and which edges it has in sight."""
    pixels = view.segments[:, None, :2] * (1 - SAMPLES) + view.segments[:, None, 2:] * SAMPLES
    depths = view.depths(pixels)
    motion = np.linalg.inv(other.pose) @ view.pose
    points = view.camera.points(pixels[..., 0], pixels[..., 1], depths)
    points = (points @ motion[:3, :3].T + motion[:3, 3]) @ other.camera.matrix().T
    there = points[..., :2] / np.maximum(points[..., 2:], 1e-3)
    return there, np.mean((np.abs(other.depths(there) - points[..., 2]) < 0.15) & (depths < FAR), axis=1) > 0.75


def found_again(there: Floats, segments: Floats) -> Bools:
    """Whether a third of an edge's points lie beside segments."""
    points = (there @ [1, 1j])[..., None]
    tops = segments[:, :2] @ [1, 1j]
    bottoms = segments[:, 2:] @ [1, 1j]
    places = (points - tops) / (bottoms - tops)
    beside = (np.abs(places.imag * (bottoms - tops)) < ACROSS) & (places.real > 0) & (places.real < 1)
    return beside.any(axis=2).mean(axis=1) > 0.3


def main() -> None:
    rows = []
    for name in ("kitchen", "cabinet"):
        every = views(name)
        cells = []
        for least, most in MOVES:
            again = []
            by_chance = []
            for view, other in permutations(every[:: len(every) // 50], 2):
                if least <= np.linalg.norm(view.pose[:3, 3] - other.pose[:3, 3]) < most:
                    there, in_sight = carried(view, other)
                    again += [*found_again(there[in_sight], other.segments)]
                    by_chance += [*found_again(there[in_sight] + (5 * ACROSS, 0), other.segments)]
            cells.append(f"{np.mean(again):.0%} of {len(again)} ({np.mean(by_chance):.0%})".replace("%", " %"))
        rows.append([name, f"{np.mean([len(view.segments) for view in every]):.1f}", *cells])
    table(["recording", "edges a picture", *(f"from {least} to {most} m away" for least, most in MOVES)], rows)
