"""Features of a stereo pair: the extrema of a blob filter and a corner filter, in four classes."""

from typing import NamedTuple

import cv2
import numpy as np

from wayfix.core.arrays import Bytes, Ints, kernel

CLASSES = 4  # blob maximum, blob minimum, corner maximum, corner minimum
MARGIN = 6  # pixels that a descriptor reaches
DESCRIPTOR = 32  # bytes

# Where a descriptor samples both gradients.
_SAMPLES = np.array(
    [(-1, -1), (1, -1), (-1, 1), (1, 1), (-3, -1), (3, 1), (-1, 3), (1, -3),
     (-3, -3), (3, -3), (-3, 3), (3, 3), (-5, 1), (5, -1), (1, 5), (-1, -5)]
)  # fmt: skip


class Features(NamedTuple):
    """Ordered by class, then eye, then row."""

    points: Ints  # (u, v, class, strength)
    descriptors: Bytes
    starts: Ints  # [class, eye, row]: the index of the first feature from there on


def detect(eyes: Bytes, threshold: int, radius: int) -> Features:
    """`eyes` is (2, rows, columns), filtered as one image. A filter's features lie over `radius` apart."""
    image, window = eyes.reshape(-1, eyes.shape[2]), np.ones((2 * radius + 1,) * 2, np.uint8)
    responses = _filter(image)
    classes: list[Ints] = []
    for response in responses:
        size = np.abs(response)
        classes += _extrema(response.ravel(), size.ravel(), cv2.dilate(size, window).ravel(), threshold)
    found = np.concatenate([indices + kind * image.size for kind, indices in enumerate(classes)])
    return Features(*_describe(found, responses, *cv2.spatialGradient(image)))


@kernel
def _filter(image: Bytes) -> Ints:
    """The 5 x 5 blob filter (-1 on the outer ring, +1 on the inner, +8 in the middle) and corner filter
    (the outer product of 1, 1, 0, -1, -1), each as a pass down and a pass across.
    """
    height, width = image.shape
    responses = np.zeros((2, height, width), np.int16)
    sum3, sum5, step = np.empty(width, np.int16), np.empty(width, np.int16), np.empty(width, np.int16)
    for v in range(2, height - 2):
        for u in range(width):
            a, b, c, d, e = image[v - 2, u], image[v - 1, u], image[v, u], image[v + 1, u], image[v + 2, u]
            sum3[u], sum5[u], step[u] = b + c + d, a + b + c + d + e, np.int16(a + b) - np.int16(d + e)
        for u in range(width - 4):
            outer = sum5[u] + sum5[u + 1] + sum5[u + 2] + sum5[u + 3] + sum5[u + 4]
            responses[0, v, u + 2] = (
                7 * np.int16(image[v, u + 2]) + 2 * (sum3[u + 1] + sum3[u + 2] + sum3[u + 3]) - outer
            )
        for u in range(width - 4):
            responses[1, v, u + 2] = step[u] + step[u + 1] - step[u + 3] - step[u + 4]
    return responses


@kernel
def _extrema(response: Ints, size: Ints, largest: Ints, threshold: int) -> tuple[Ints, Ints]:
    """The flat indices of the maxima and of the minima that are the largest in size about them."""
    marks = np.zeros((len(size) + 7) // 8 * 8, np.uint8)
    for i in range(len(size)):
        marks[i] = (size[i] == largest[i]) & (size[i] >= np.int16(threshold))
    found, counts = np.empty((2, len(size) // 4), np.int32), np.zeros(2, np.int64)
    for eighth, any_marked in enumerate(marks.view(np.uint64)):
        if any_marked:
            for i in range(8 * eighth, 8 * eighth + 8):
                sign = int(marks[i] > 0 and response[i] < 0)
                if marks[i] and counts[sign] < found.shape[1]:
                    found[sign, counts[sign]] = i
                    counts[sign] += 1
    return found[0, : counts[0]], found[1, : counts[1]]


@kernel
def _describe(found: Ints, responses: Ints, du: Ints, dv: Ints) -> tuple[Ints, Bytes, Ints]:
    height, width = len(du) // 2, du.shape[1]
    points, descriptors = np.empty((len(found), 4), np.int32), np.empty((len(found), DESCRIPTOR), np.uint8)
    starts, count, row, previous = np.empty(2 * CLASSES * (height + 1), np.int32), 0, 0, -2
    for index in found:
        line = np.uint32(index) // np.uint32(width)
        layer = np.uint32(line) // np.uint32(height)
        u, v = index - np.int64(line) * width, np.int64(line) - np.int64(layer) * height
        plateau, previous = index == previous + 1, index  # along an exact edge, neighbours tie
        if plateau or not (MARGIN <= u < width - MARGIN and MARGIN <= v < height - MARGIN):
            continue
        while row <= line + layer:
            starts[row], row = count, row + 1
        points[count, 0], points[count, 1], points[count, 2] = u, v, layer // 2
        points[count, 3] = abs(responses[layer // 4, layer % 2 * height + v, u])
        for s in range(DESCRIPTOR // 2):
            r, c = np.uint64(layer % 2 * height + v + _SAMPLES[s, 1]), np.uint64(u + _SAMPLES[s, 0])
            descriptors[count, 2 * s] = min(max(128 + (du[r, c] >> 1), 0), 255)
            descriptors[count, 2 * s + 1] = min(max(128 + (dv[r, c] >> 1), 0), 255)
        count += 1
    starts[row:] = count
    return points[:count], descriptors[:count], starts.reshape(CLASSES, 2, height + 1)
