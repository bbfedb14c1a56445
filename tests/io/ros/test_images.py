import struct
from types import SimpleNamespace

import numpy as np
import pytest

from wayfix.io.ros.reading import to_pixels


def rvl(pixels):
    """Encode one pixel and one digit at a time."""
    numbers = []
    last = 0
    values = pixels.ravel().tolist()
    while values:
        zeros = next((i for i, value in enumerate(values) if value), len(values))
        values = values[zeros:]
        nonzeros = next((i for i, value in enumerate(values) if not value), len(values))
        numbers += [zeros, nonzeros]
        for value in values[:nonzeros]:
            numbers.append(2 * (value - last) if value >= last else 2 * (last - value) - 1)
            last = value
        values = values[nonzeros:]
    digits = ""
    for number in numbers:
        *lower, highest = map(int, reversed(f"{number:o}"))
        digits += "".join(f"{digit + 8:x}" for digit in lower) + f"{highest:x}"
    words = [int(digits[i : i + 8].ljust(8, "0"), 16) for i in range(0, len(digits), 8)]
    return struct.pack(f"<II{len(words)}I", *pixels.shape[::-1], *words)


def compressed_depth(encoding, body, scale=0.0, offset=0.0):
    data = np.frombuffer(struct.pack("<iff", 0, scale, offset) + body, np.uint8)
    return SimpleNamespace(format=f"{encoding}; compressedDepth rvl", data=data)


def test_rvl_of_known_bytes():
    # 1 zero, 2 others; +5 is 10, which is the digits a and 1; -1 is 1.
    body = struct.pack("<III", 3, 1, 0x12A11000)
    assert to_pixels(compressed_depth("16UC1", body)).tolist() == [[0, 5, 4]]


@pytest.mark.parametrize("share_with_depth", [0.0, 0.6, 1.0])
def test_rvl_in_millimetres(share_with_depth):
    rng = np.random.default_rng(0)
    depth = rng.integers(1, 65536, (30, 41)) * (rng.random((30, 41)) < share_with_depth)
    assert np.array_equal(to_pixels(compressed_depth("16UC1", rvl(depth))), depth)


def test_rvl_as_inverse_depth():
    scale = 100.0 * 101
    offset = 1 - scale / 10
    inverse = np.array([[0, round(scale / 2.5 + offset)]])
    assert to_pixels(compressed_depth("32FC1", rvl(inverse), scale, offset)).tolist() == [[0, 2500]]


def test_damaged_rvl_is_refused():
    whole = rvl(np.arange(600).reshape(20, 30) * 7)
    too_large = struct.pack("<II", 1 << 20, 1 << 20) + whole[8:]
    for body in b"", whole[:9], whole[:-8], too_large, whole[:8] + b"\xff" * 64, whole[:8] + bytes(64):
        with pytest.raises(ValueError, match="RVL"):
            to_pixels(compressed_depth("16UC1", body))


@pytest.mark.parametrize(
    ("encoding", "red"),
    [("yuyv", [81, 90, 81, 240]), ("yuv422_yuy2", [81, 90, 81, 240]), ("uyvy", [90, 81, 240, 81])],
)
def test_yuv_by_its_names(encoding, red):
    image = SimpleNamespace(encoding=encoding, width=2, height=1, is_bigendian=0, data=np.uint8(red))
    np.testing.assert_allclose(to_pixels(image)[0, 0], [0, 0, 255], atol=2)
