"""RVL, the run-length and variable-length code for depth images (Wilson, 2017), as ROS's compressedDepth has it.

The width and the height come first, and then a list of numbers. The list repeats three things: how many pixels are 0,
how many that follow are not, and for each of those its difference from the last pixel that was not 0.
"""

import struct

import numpy as np
from numpy.typing import NDArray

from wayfix.sensors.cameras.camera_info import MAX_SIDE

SIZE = struct.Struct("<II")  # width and height
WORD_BYTES = 4
DIGIT_BITS = 3  # a number is written in octal, with its lowest digit first and one digit in each half of a byte
MORE_DIGITS = 1 << DIGIT_BITS  # the bit that is set in all digits of a number but its last
MOST_DIGITS = 11  # of a number of 32 bits


def decode_rvl(data: bytes) -> NDArray[np.uint16]:
    """Return the image. Raises ValueError if the data is damaged."""
    if len(data) < SIZE.size + WORD_BYTES:
        raise ValueError("its RVL data is cut off")
    width, height = SIZE.unpack_from(data)
    if not (0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE):
        raise ValueError(f"its RVL data claims a size of {width} x {height}")

    numbers = _read_numbers(data[SIZE.size :])
    has_depth, is_difference = _read_runs(numbers, width * height)
    folded = numbers[is_difference]  # 0, 1, 2, 3, 4 stand for 0, -1, 1, -2, 2
    differences = np.where(folded % 2, -(folded + 1) // 2, folded // 2)
    pixels = np.zeros(width * height, np.uint16)
    pixels[has_depth] = np.cumsum(differences).astype(np.uint16)
    return pixels.reshape(height, width)


def _read_numbers(data: bytes) -> NDArray[np.int64]:
    """Return the numbers in a row of little-endian words, each of which is read from its highest bits down."""
    words = np.frombuffer(data, "<u4", count=len(data) // WORD_BYTES)
    in_order = words.astype(">u4").view(np.uint8)
    digits = np.column_stack([in_order >> 4, in_order & 0xF]).ravel()

    ends = np.flatnonzero(digits < MORE_DIGITS)
    lengths = np.diff(ends, prepend=-1)
    if not len(ends) or lengths.max() > MOST_DIGITS:
        raise ValueError("its RVL data is damaged")
    numbers = digits[ends].astype(np.int64)
    for back in range(1, lengths.max()):
        longer = np.flatnonzero(lengths > back)
        numbers[longer] = (numbers[longer] << DIGIT_BITS) + (digits[ends[longer] - back] - MORE_DIGITS)
    return numbers


def _read_runs(numbers: NDArray[np.int64], pixel_count: int) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Return which of the pixels are not 0, and which of the numbers are their differences."""
    has_depth = np.zeros(pixel_count, bool)
    is_difference = np.zeros(len(numbers), bool)
    pixel = 0
    position = 0
    while pixel < pixel_count and position + 2 <= len(numbers):
        zeros, nonzeros = numbers[position : position + 2].tolist()
        position += 2
        pixel += zeros
        has_depth[pixel : pixel + nonzeros] = True
        is_difference[position : position + nonzeros] = True
        pixel += nonzeros
        position += nonzeros
    if pixel != pixel_count or position > len(numbers):
        raise ValueError("its RVL data does not fit its size")
    return has_depth, is_difference
