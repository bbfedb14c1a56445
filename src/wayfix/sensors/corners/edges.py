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

WORK_WIDTH = 340  # pixels. Lines are looked for on an image shrunk to about this, which keeps the long ones.
GRADIENT_NOISE = 3.0  # grey levels, below which LSD ignores a gradient. The filter has raised the noise.
MIN_SEGMENT_SHARE = 0.1  # of the picture's height. An edge of the usual least length is longer, even at 4 m.

# The Gabor filter, in pixels of the shrunk image.
GABOR_WIDTH = 9
GABOR_HEIGHT = 11
GABOR_SIGMA_ACROSS = 1.3
GABOR_SIGMA_ALONG = 2.5  # longer, so that only upright lines add up
GABOR_WAVELENGTH = 6.0
GABOR_GAIN = 1.6  # which uses the 8 bits of the result

# The eyes are compared by the gradient across an edge, averaged along it.
SAMPLES = 24  # rows of an edge
END_SHARE = 0.05  # of its length at each end, which is left out as it may lie on something else
REACH = 5  # pixels to each side
MAX_DISPARITY = 1 / 3  # of the width, whatever the least depth
PEAK_WIDTH = 2  # pixels from the best disparity, within which others are the same match
MAX_COST_RATIO = 0.5  # of the best match's cost to the next one's, and to that of a blank wall
MIN_SLOPE = 0.1  # grey levels, which keeps a logarithm finite
_NEAR = np.exp(-0.5 * (np.arange(-REACH, REACH + 1) / (REACH / 2)) ** 2)  # weights that favour the edge itself

# The errors of an edge, in pixels.
PLACE_SIGMA = 0.7
DISPARITY_SIGMA = 0.25

# Two segments are of one edge within both of these.
SAME_BEARING = 0.01  # rad, which takes in the filter's echo
SAME_DEPTH = 0.15  # as a share of the depth: a few times its error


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
    """Return rows of (u, v) at the top and (u, v) at the bottom, found by an oriented Gabor filter and then LSD.

    `up` is the vanishing point of vertical lines, in homogeneous pixels.
    """
    shrink = max(round(grey.shape[1] / WORK_WIDTH), 1)
    size = grey.shape[1] // shrink, grey.shape[0] // shrink
    small = cv2.resize(grey[: size[1] * shrink, : size[0] * shrink], size, interpolation=cv2.INTER_AREA)
    # The even phase turns a step into a steeper step in the same place, which is what LSD looks for.
    filtered = cv2.sepFilter2D(small, cv2.CV_8U, *_gabor(), delta=128)
    found = cv2.createLineSegmentDetector(cv2.LSD_REFINE_NONE, scale=1.0, quant=GRADIENT_NOISE).detect(filtered)[0]
    segments = np.asarray(found if found is not None else [], np.float32).reshape(-1, 2, 2) * shrink + (shrink - 1) / 2
    is_top_first = segments[:, 0, 1] < segments[:, 1, 1]
    segments = np.where(is_top_first[:, None, None], segments, segments[:, ::-1])

    # Directions in the picture are complex numbers.
    along = (segments[:, 1] - segments[:, 0]) @ [1, 1j]
    middles = segments.mean(axis=1) @ [1, 1j]
    vertical = 1j if up is None else complex(*up[:2]) - up[2] * middles
    is_upright = np.abs(np.sin(np.angle(along / vertical))) < math.sin(max_tilt)
    is_long = np.abs(along) > MIN_SEGMENT_SHARE * grey.shape[0]
    return np.asarray(segments[is_upright & is_long].reshape(-1, 4))


def find_edges(image: StereoImage, mount: Mount, settings: EdgeSettings) -> Edges:
    """Return a rectified pair's long vertical edges, as points of the floor plan in the base's frame."""
    camera = Pinhole.of(image)
    to_base = optical_to_base(mount)
    width = image.pixels.shape[1] // 2
    segments = vertical_segments(image.pixels[:, :width], settings.max_tilt, camera.matrix() @ to_base[2, :3])

    # Searched beyond both limits, so that an edge outside them is not forced onto a look-alike inside.
    nearest_disparity = camera.fx * camera.baseline / settings.min_depth
    widest = int(min(2 * nearest_disparity, MAX_DISPARITY * width))
    pair = image.pixels.view()
    pair.flags.writeable = False  # as frames in shared memory are, so that one compiled kernel serves for all
    u, disparity, contrast = _measure(pair, segments, widest).T
    depth = camera.depth(np.maximum(disparity, 1e-3))
    lengths = (segments[:, 3] - segments[:, 1]) / camera.fy * depth
    is_wanted = (depth >= settings.min_depth) & (depth <= settings.max_depth) & (lengths >= settings.min_length)
    kept = _one_for_each_place(np.flatnonzero(is_wanted), u, depth, lengths * contrast, camera.fx)

    origin = to_base[:2, 3]
    rotation = to_base[:2, :3]
    depth = depth[kept]
    rays = camera.points(u[kept], segments[kept][:, 1::2].mean(axis=1), depth) @ rotation.T
    error_along = rays * (depth * DISPARITY_SIGMA / (camera.fx * camera.baseline))[:, None]
    error_across = rotation[:, 0] * (depth * PLACE_SIGMA / camera.fx)[:, None]
    covariances = error_along[:, :, None] * error_along[:, None] + error_across[:, :, None] * error_across[:, None]
    return Edges(image.stamp, origin, origin + rays, covariances)


def _one_for_each_place(indices: Floats, u: Floats, depth: Floats, merit: Floats, focal_length: float) -> list[int]:
    """Keep the best segment of each edge, which is often found in pieces, and with the filter's echo beside it."""

    def are_apart(i: int, j: int) -> bool:
        return bool(abs(u[i] - u[j]) > SAME_BEARING * focal_length or abs(depth[i] - depth[j]) > SAME_DEPTH * depth[j])

    kept: list[int] = []
    for i in sorted(indices, key=lambda i: -merit[i]):
        if all(are_apart(i, j) for j in kept):
            kept.append(i)
    return kept


@cache
def _gabor() -> tuple[Floats, Floats]:
    """Return the two parts of the filter for vertical stripes: a wave under a Gaussian across, and a Gaussian along."""
    wave = cv2.getGaborKernel((GABOR_WIDTH, 1), GABOR_SIGMA_ACROSS, 0.0, GABOR_WAVELENGTH, 1.0, 0.0)[0]
    envelope = cv2.getGaussianKernel(GABOR_WIDTH, GABOR_SIGMA_ACROSS).ravel()
    across = GABOR_GAIN * (wave - envelope * wave.sum())  # with a sum of 0, so that brightness does not count
    return across, cv2.getGaussianKernel(GABOR_HEIGHT, GABOR_SIGMA_ALONG).ravel()


@kernel
def _measure(pair: Bytes, segments: Floats, widest: int) -> Floats:
    """Return for each segment the column of its middle, its disparity (0 if unclear), and its contrast."""
    width = pair.shape[1] // 2
    found = np.zeros((len(segments), 3))
    for i in range(len(segments)):
        middle = (segments[i, 0] + segments[i, 2]) / 2
        room = int(min(segments[i, 0], segments[i, 2])) - 2 * REACH - 2  # for disparity, up to the picture's side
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

        best = int(costs.argmin())
        next_cost = np.inf
        for shift in range(most + 1):
            if abs(shift - best) > PEAK_WIDTH:
                next_cost = min(next_cost, costs[shift])
        if 0 < best < most and costs[best] < MAX_COST_RATIO * min(next_cost, left[peak] ** 2):
            place = _summit(left, peak)
            found[i, 0] = middle + place - 2 * REACH
            found[i, 1] = place - (_summit(right, peak + most - best) - most)
            found[i, 2] = abs(left[peak])
    return found


@kernel
def _slopes(pair: Bytes, segment: Floats, start: int, count: int) -> Floats:
    """Return the gradient across a segment, averaged along it, for `count` offsets from `start`."""
    sums = np.zeros(count + 2)
    for sample in range(SAMPLES):
        share = END_SHARE + (1 - 2 * END_SHARE) * (sample + 0.5) / SAMPLES
        v = min(max(int(segment[1] + share * (segment[3] - segment[1])), 0), len(pair) - 1)
        u = segment[0] + share * (segment[2] - segment[0]) + start - 1
        column = int(u)
        fraction = u - column
        for k in range(count + 2):
            sums[k] += (1 - fraction) * pair[v, column + k] + fraction * pair[v, column + k + 1]
    for k in range(count):
        sums[k] = (sums[k + 2] - sums[k]) / SAMPLES
    return sums[:count]


@kernel
def _summit(slopes: Floats, near: int) -> float:
    """Return where the gradient peaks, to a fraction of a pixel, by a Gaussian through three values."""
    sign = 1.0 if slopes[near] > 0 else -1.0
    for step in (-1, 1):
        if sign * slopes[near + step] > sign * slopes[near]:
            near += step
    before = max(sign * slopes[near - 1], MIN_SLOPE)
    here = max(sign * slopes[near], MIN_SLOPE)
    after = max(sign * slopes[near + 1], MIN_SLOPE)
    curvature = math.log(here * here / (before * after))
    return near + min(max(0.5 * math.log(after / before) / max(curvature, 1e-6), -1.0), 1.0)
