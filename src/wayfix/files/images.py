"""Image files, with their size checked before they are decoded."""

import re
import struct
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from wayfix.errors import InputError
from wayfix.files.text import unreadable

MAX_PIXELS = 400_000_000  # a square kilometre at 5 cm

_PNM_HEADER = re.compile(rb"P[2356]" + rb"(?:\s|#[^\r\n]*+)+(\d{1,10})" * 3)


def read_image(path: Path, max_pixels: int = MAX_PIXELS) -> NDArray[Any]:
    """The pixels as stored: (h, w) grey, or (h, w, c) as BGR or BGRA, in 8 or 16 bits at full scale."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise unreadable(path, error) from None
    width, height, white = _declared(data)
    if width * height > max_pixels:
        cause = f"{width} x {height} is more than {max_pixels:,} pixels"
        raise InputError(path, cause, "Crop it or lower its resolution.")
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    try:
        # OpenCV wants white space after the last number of a text PGM.
        image = cv2.imdecode(np.frombuffer(data + b"\n", np.uint8), cv2.IMREAD_UNCHANGED)
    except cv2.error:
        image = None
    if image is None or image.dtype not in (np.uint8, np.uint16):
        raise InputError(path, "it is not an image, or it is cut short", "Save it again as PNG or PGM.")
    full = 256**image.itemsize - 1
    scaled_already = data[:2] in (b"P2", b"P3") and full == 255
    if 0 < white < full and not scaled_already:
        return np.asarray(np.minimum(image * (full / white), full).round(), image.dtype)
    return image


def write_png(path: Path, image: NDArray[Any]) -> None:
    path.write_bytes(encode_png(image))


def encode_png(image: NDArray[Any]) -> bytes:
    return cv2.imencode(".png", image, [cv2.IMWRITE_PNG_COMPRESSION, 6])[1].tobytes()


def _declared(data: bytes) -> tuple[int, int, int]:
    """Width, height and a PGM's value for white, from the header; 0 where it does not say."""
    if data.startswith(b"\x89PNG") and len(data) >= 24:
        width, height = struct.unpack(">II", data[16:24])
        return width, height, 0
    if header := _PNM_HEADER.match(data):
        return int(header[1]), int(header[2]), int(header[3])
    return 0, 0, 0
