"""Image files, with their size checked before they are decoded."""

import re
import struct
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from wayfix.core.errors import InputError
from wayfix.core.files.text import unreadable

MAX_PIXELS = 400_000_000  # a square kilometre at 5 cm
HEAD = 1 << 22  # the most bytes that a file may take for its header
BYTES_A_PIXEL = 20  # and for a pixel, written as text

_PNM_HEADER = re.compile(rb"P[2356]" + rb"(?:\s|#[^\r\n]*+)+(\d{1,10})" * 3)


def read_image(path: Path, max_pixels: int = MAX_PIXELS) -> NDArray[Any]:
    """The pixels as stored: (h, w) grey, or (h, w, c) as BGR or BGRA, in 8 or 16 bits at full scale."""
    try:
        with path.open("rb") as file:
            width, height, white = _declared(head := file.read(min(HEAD, size := path.stat().st_size)))
            if width * height > max_pixels:
                cause = f"{width} x {height} is more than {max_pixels:,} pixels"
                raise InputError(path, cause, "Crop it or lower its resolution.")
            if size > HEAD + (BYTES_A_PIXEL * width * height or max_pixels):
                raise InputError(path, "the file is far larger than its image can be", "Save it again as PNG or PGM.")
            # OpenCV wants white space after the last number of a text PGM.
            data = head + file.read() + b"\n" * head.startswith((b"P2", b"P3"))
    except OSError as error:
        raise unreadable(path, error) from None
    image = decode_image(data, max_pixels)
    if image is None or image.dtype not in (np.uint8, np.uint16):
        raise InputError(path, "it is not an image, or it is cut short", "Save it again as PNG or PGM.")
    full = 256**image.itemsize - 1
    scaled_already = data[:2] in (b"P2", b"P3") and full == 255
    if 0 < white < full and not scaled_already:
        return np.asarray(np.minimum(image * (full / white), full).round(), image.dtype)
    return image


def decode_image(data: bytes, max_pixels: int, flags: int = cv2.IMREAD_UNCHANGED) -> NDArray[Any] | None:
    """None for what is no image, or too large a one."""
    width, height, _ = _declared(data[:HEAD])
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    try:
        image = cv2.imdecode(np.frombuffer(data, np.uint8), flags) if width * height <= max_pixels else None
    except cv2.error:
        return None
    return image if image is not None and image.shape[0] * image.shape[1] <= max_pixels else None


def write_png(path: Path, image: NDArray[Any]) -> None:
    path.write_bytes(encode_png(image))


def encode_png(image: NDArray[Any]) -> bytes:
    return cv2.imencode(".png", image, [cv2.IMWRITE_PNG_COMPRESSION, 6])[1].tobytes()


def _declared(data: bytes) -> tuple[int, int, int]:
    """Width, height and a PGM's value for white, from the header; 0 where it does not say."""
    if data.startswith(b"\x89PNG") and len(data) >= 24:
        width, height = struct.unpack(">II", data[16:24])
        return width, height, 0
    if data.startswith(b"BM") and len(data) >= 26 and data[14] >= 40:
        width, height = struct.unpack("<ii", data[18:26])
        return abs(width), abs(height), 0
    at = 2
    while (
        data.startswith(b"\xff\xd8") and at + 9 <= len(data) and data[at] == 0xFF
    ):  # from segment to segment of a JPEG
        marker, length, _, height, width = struct.unpack_from(">BHBHH", data, at + 1)
        if marker in (0xC0, 0xC1, 0xC2):
            return width, height, 0
        at += 2 + length
    if header := _PNM_HEADER.match(data):
        return int(header[1]), int(header[2]), int(header[3])
    return 0, 0, 0
