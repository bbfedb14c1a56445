"""Features of a frame: the extrema of a blob filter and a corner filter, in four classes."""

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

    points: Ints
    """Rows of (u, v, class, strength)."""
    descriptors: Bytes
    starts: Ints
    """For [class, eye, row], the index of the first feature from there on."""


def detect(eyes: Bytes, threshold: int, radius: int) -> Features:
    """Find the features of (eyes, rows, columns) pixels. Those of one filter lie more than `radius` apart."""
    image = eyes.reshape(-1, eyes.shape[2])  # one eye above the other
    window = np.ones((2 * radius + 1,) * 2, np.uint8)
    responses = _filter(image)
    classes: list[Ints] = []
    for response in responses:
        size = np.abs(response)
        classes += _extrema(response.ravel(), size.ravel(), cv2.dilate(size, window).ravel(), threshold)
    found = np.concatenate([indices + kind * image.size for kind, indices in enumerate(classes)])
    du, dv = cv2.spatialGradient(image)
    return Features(*_describe(found, responses, du, dv, len(eyes)))


@kernel
def _filter(image: Bytes) -> Ints:
    """Return the responses of two 5 x 5 filters, each computed as a pass down and a pass across.

    The blob filter is -1 on the outer ring, +1 on the inner and +8 in the middle. The corner filter is the outer
    product of (1, 1, 0, -1, -1) with itself.
    """
    height, width = image.shape
    responses = np.zeros((2, height, width), np.int16)
    sum3 = np.empty(width, np.int16)
    sum5 = np.empty(width, np.int16)
    step = np.empty(width, np.int16)
    for v in range(2, height - 2):
        for u in range(width):
            a = image[v - 2, u]
            b = image[v - 1, u]
            c = image[v, u]
            d = image[v + 1, u]
            e = image[v + 2, u]
            sum3[u] = b + c + d
            sum5[u] = a + b + c + d + e
            step[u] = np.int16(a + b) - np.int16(d + e)
        for u in range(width - 4):
            outer = sum5[u] + sum5[u + 1] + sum5[u + 2] + sum5[u + 3] + sum5[u + 4]
            inner = sum3[u + 1] + sum3[u + 2] + sum3[u + 3]
            responses[0, v, u + 2] = 7 * np.int16(image[v, u + 2]) + 2 * inner - outer
        for u in range(width - 4):
            responses[1, v, u + 2] = step[u] + step[u + 1] - step[u + 3] - step[u + 4]
    return responses


@kernel
def _extrema(response: Ints, size: Ints, largest: Ints, threshold: int) -> tuple[Ints, Ints]:
    """Return the flat indices of the maxima and of the minima that are the largest in size about them."""
    marks = np.zeros((len(size) + 7) // 8 * 8, np.uint8)
    for i in range(len(size)):
        marks[i] = (size[i] == largest[i]) & (size[i] >= np.int16(threshold))
    found = np.empty((2, len(size) // 4), np.int32)
    counts = np.zeros(2, np.int64)
    for group, any_marked in enumerate(marks.view(np.uint64)):  # Marks are rare, so eight are skipped at a time.
        if any_marked:
            for i in range(8 * group, 8 * group + 8):
                sign = int(marks[i] > 0 and response[i] < 0)
                if marks[i] and counts[sign] < found.shape[1]:
                    found[sign, counts[sign]] = i
                    counts[sign] += 1
    return found[0, : counts[0]], found[1, : counts[1]]


@kernel
def _describe(found: Ints, responses: Ints, du: Ints, dv: Ints, eyes: int) -> tuple[Ints, Bytes, Ints]:
    """Return the fields of `Features`, for flat indices into (class, eye, row, column)."""
    height = len(du) // eyes
    width = du.shape[1]
    points = np.empty((len(found), 4), np.int32)
    descriptors = np.empty((len(found), DESCRIPTOR), np.uint8)
    starts = np.empty(eyes * CLASSES * (height + 1), np.int32)
    count = 0
    next_start = 0
    previous = -2
    for index in found:
        line = np.uint32(index) // np.uint32(width)
        layer = np.uint32(line) // np.uint32(height)  # one for each class and eye
        u = index - np.int64(line) * width
        v = np.int64(line) - np.int64(layer) * height
        is_plateau = index == previous + 1  # Along an exact edge, neighbours tie.
        previous = index
        if is_plateau or not (MARGIN <= u < width - MARGIN and MARGIN <= v < height - MARGIN):
            continue
        while next_start <= line + layer:
            starts[next_start] = count
            next_start += 1

        kind = np.int64(np.uint32(layer) // np.uint32(eyes))
        image_row = (np.int64(layer) - kind * eyes) * height + v
        points[count, 0] = u
        points[count, 1] = v
        points[count, 2] = kind
        points[count, 3] = abs(responses[kind // 2, image_row, u])
        for s in range(DESCRIPTOR // 2):
            row = np.uint64(image_row + _SAMPLES[s, 1])
            column = np.uint64(u + _SAMPLES[s, 0])
            descriptors[count, 2 * s] = min(max(128 + (du[row, column] >> 1), 0), 255)
            descriptors[count, 2 * s + 1] = min(max(128 + (dv[row, column] >> 1), 0), 255)
        count += 1
    starts[next_start:] = count
    return points[:count], descriptors[:count], starts.reshape(CLASSES, eyes, height + 1)
