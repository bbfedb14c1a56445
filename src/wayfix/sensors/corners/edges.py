"""Vertical edges in a stereo pair, placed on the floor plan."""

import math
from functools import cache

import cv2
import numpy as np
from pydantic import Field

from wayfix.core.arrays import Bytes, Floats, kernel
from wayfix.core.messages import Edges, StereoImage
from wayfix.core.robot import Mount
from wayfix.core.settings import Settings
from wayfix.sensors.cameras.pinhole import Pinhole, optical_to_base

WORK_WIDTH = 340  # lines are looked for on an image shrunk to about this width
SAMPLES, REACH = 24, 5  # rows of an edge that are compared between the eyes, and pixels to each side
PLACE_SIGMA, DISPARITY_SIGMA = 0.7, 0.25  # pixels


class EdgeSettings(Settings):
    min_length: float = Field(0.9, gt=0)
    """The shortest edge, in metres."""
    max_tilt: float = Field(0.07, gt=0, le=0.5)
    """How far from vertical an edge may be, in radians."""
    min_depth: float = Field(1.0, gt=0)
    """The nearest edge, in metres."""
    max_depth: float = Field(4.0, gt=0)
    """The farthest edge, in metres."""


def vertical_segments(grey: Bytes, max_tilt: float, up: Floats | None = None) -> Floats:
    """Rows of (u, v) at the top and (u, v) at the bottom: an oriented Gabor filter, then LSD.

    `up` is the vanishing point of vertical lines, in homogeneous pixels.
    """
    shrink = max(round(grey.shape[1] / WORK_WIDTH), 1)
    size = grey.shape[1] // shrink, grey.shape[0] // shrink
    small = cv2.resize(grey[: size[1] * shrink, : size[0] * shrink], size, interpolation=cv2.INTER_AREA)
    # The even phase turns a step into a steeper step in the same place, which is what LSD looks for.
    filtered = cv2.sepFilter2D(small, cv2.CV_8U, *_gabor(), delta=128)
    found = cv2.createLineSegmentDetector(cv2.LSD_REFINE_NONE, scale=1.0, quant=3.0).detect(filtered)[0]
    segments = np.asarray(found if found is not None else [], np.float32).reshape(-1, 2, 2) * shrink + (shrink - 1) / 2
    segments = np.where((segments[:, 0, 1] < segments[:, 1, 1])[:, None, None], segments, segments[:, ::-1])
    along, middles = (segments[:, 1] - segments[:, 0]) @ [1, 1j], segments.mean(axis=1) @ [1, 1j]
    vertical = 1j if up is None else complex(*up[:2]) - up[2] * middles
    upright = np.abs(np.sin(np.angle(along / vertical))) < math.sin(max_tilt)
    return np.asarray(segments[upright & (np.abs(along) > 0.1 * grey.shape[0])].reshape(-1, 4))


def find_edges(image: StereoImage, mount: Mount, settings: EdgeSettings) -> Edges:
    camera, to_base, width = Pinhole.of(image), optical_to_base(mount), image.pixels.shape[1] // 2
    segments = vertical_segments(image.pixels[:, :width], settings.max_tilt, camera.matrix() @ to_base[2, :3])
    # Searched beyond both limits, so that an edge outside them is not forced onto a look-alike inside.
    widest = int(min(2 * camera.depth(np.array(settings.min_depth)), width / 3))
    pair = image.pixels.view()
    pair.flags.writeable = False  # as frames in shared memory are, so that one compiled kernel serves for all
    u, disparity, sharpness = _measure(pair, segments, widest).T
    depth = camera.depth(np.maximum(disparity, 1e-3))
    lengths = (segments[:, 3] - segments[:, 1]) / camera.fy * depth
    kept = (depth >= settings.min_depth) & (depth <= settings.max_depth) & (lengths >= settings.min_length)
    kept = _one_for_each_place(np.flatnonzero(kept), u, depth, lengths * sharpness, camera.fx)
    origin, rotation, depth = to_base[:2, 3], to_base[:2, :3], depth[kept]
    rays = camera.points(u[kept], segments[kept][:, 1::2].mean(axis=1), depth) @ rotation.T
    along = rays * (depth * DISPARITY_SIGMA / (camera.fx * camera.baseline))[:, None]
    across = rotation[:, 0] * (depth * PLACE_SIGMA / camera.fx)[:, None]
    covariances = along[:, :, None] * along[:, None] + across[:, :, None] * across[:, None]
    return Edges(image.stamp, origin, origin + rays, covariances)


def _one_for_each_place(indices: Floats, u: Floats, depth: Floats, merit: Floats, focal_length: float) -> list[int]:
    """An edge is often found in pieces, and with the filter's echo beside it."""
    kept: list[int] = []
    for i in sorted(indices, key=lambda i: -merit[i]):
        if all(abs(u[i] - u[j]) > 0.01 * focal_length or abs(depth[i] - depth[j]) > 0.15 * depth[j] for j in kept):
            kept.append(i)
    return kept


@cache
def _gabor() -> tuple[Floats, Floats]:
    """The filter for vertical stripes is separable: a wave under a Gaussian across, and a Gaussian along."""
    wave = cv2.getGaborKernel((9, 1), 1.3, 0.0, 6.0, 1.0, 0.0)[0]
    envelope = cv2.getGaussianKernel(9, 1.3).ravel()
    return 1.6 * (wave - envelope * wave.sum()), cv2.getGaussianKernel(11, 2.5).ravel()


@kernel
def _measure(pair: Bytes, segments: Floats, widest: int) -> Floats:
    """For each segment: the column of its middle, its disparity (0 if unclear), and its contrast."""
    width, found = pair.shape[1] // 2, np.zeros((len(segments), 3))
    for i in range(len(segments)):
        middle = (segments[i, 0] + segments[i, 2]) / 2
        room = int(min(segments[i, 0], segments[i, 2])) - 2 * REACH - 2
        if room < 2 or max(segments[i, 0], segments[i, 2]) > width - 2 * REACH - 3:
            continue
        left = _slopes(pair, segments[i], -2 * REACH, 4 * REACH + 1)
        peak = REACH + int(np.abs(left[REACH : 3 * REACH + 1] * _NEAR).argmax())
        most = min(widest, room)
        right = _slopes(pair, segments[i], width - 2 * REACH - most, most + 4 * REACH + 1)
        costs = np.zeros(most + 1)
        for shift in range(most + 1):
            for k in range(peak - REACH, peak + REACH + 1):
                costs[shift] += _NEAR[k - peak + REACH] * (left[k] - right[k + most - shift]) ** 2
        best, rival = int(costs.argmin()), np.inf
        for shift in range(most + 1):
            rival = min(rival, costs[shift]) if abs(shift - best) > 2 else rival
        if 0 < best < most and costs[best] < 0.5 * min(rival, left[peak] ** 2):
            place = _summit(left, peak)
            found[i, 0], found[i, 2] = middle + place - 2 * REACH, abs(left[peak])
            found[i, 1] = place - (_summit(right, peak + most - best) - most)
    return found


_NEAR = np.exp(-0.5 * (np.arange(-REACH, REACH + 1) / 2.5) ** 2)


@kernel
def _slopes(pair: Bytes, segment: Floats, start: int, count: int) -> Floats:
    """The gradient across a segment, averaged along it, for `count` offsets from `start`."""
    sums = np.zeros(count + 2)
    for sample in range(SAMPLES):
        share = 0.05 + 0.9 * (sample + 0.5) / SAMPLES
        v = min(max(int(segment[1] + share * (segment[3] - segment[1])), 0), len(pair) - 1)
        u = segment[0] + share * (segment[2] - segment[0]) + start - 1
        for k in range(count + 2):
            sums[k] += (1 - (u - int(u))) * pair[v, int(u) + k] + (u - int(u)) * pair[v, int(u) + k + 1]
    for k in range(count):
        sums[k] = (sums[k + 2] - sums[k]) / SAMPLES
    return sums[:count]


@kernel
def _summit(slopes: Floats, near: int) -> float:
    """Where the gradient peaks, to a fraction of a pixel."""
    sign = 1.0 if slopes[near] > 0 else -1.0
    for step in (-1, 1):
        if sign * slopes[near + step] > sign * slopes[near]:
            near += step
    before, here, after = (
        max(sign * slopes[near - 1], 0.1),
        max(sign * slopes[near], 0.1),
        max(sign * slopes[near + 1], 0.1),
    )
    bend = math.log(here * here / (before * after))
    return near + min(max(0.5 * math.log(after / before) / max(bend, 1e-6), -1.0), 1.0)
