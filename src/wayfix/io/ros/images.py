"""ROS images as arrays, and their camera_info as ours."""

import struct
from typing import Any

import cv2
import numpy as np

from wayfix.core.arrays import Floats
from wayfix.core.files.images import decode_image
from wayfix.io.ros.rvl import decode_rvl
from wayfix.sensors.cameras.camera_info import MAX_SIDE, CameraInfo

FARTHEST_DEPTH = 65.0  # m, about the most that 16 bits of millimetres hold
DEPTH_HEADER = struct.Struct("<4xff")  # of compressedDepth: the scale and the offset of inverse depth

# For each encoding: the type of a value, the channels, and what OpenCV must do to make it grey or BGR.
ENCODINGS: dict[str, tuple[type, int, int | None]] = {
    "mono8": (np.uint8, 1, None),
    "8uc1": (np.uint8, 1, None),
    "mono16": (np.uint16, 1, None),
    "16uc1": (np.uint16, 1, None),
    "32fc1": (np.float32, 1, None),
    "bgr8": (np.uint8, 3, None),
    "8uc3": (np.uint8, 3, None),
    "rgb8": (np.uint8, 3, cv2.COLOR_RGB2BGR),
    "bgra8": (np.uint8, 4, cv2.COLOR_BGRA2BGR),
    "rgba8": (np.uint8, 4, cv2.COLOR_RGBA2BGR),
    "uyvy": (np.uint8, 2, cv2.COLOR_YUV2BGR_UYVY),
    "yuv422": (np.uint8, 2, cv2.COLOR_YUV2BGR_UYVY),
    "yuyv": (np.uint8, 2, cv2.COLOR_YUV2BGR_YUY2),
    "yuv422_yuy2": (np.uint8, 2, cv2.COLOR_YUV2BGR_YUY2),
    "bayer_rggb8": (np.uint8, 1, cv2.COLOR_BayerBG2BGR),
    "bayer_bggr8": (np.uint8, 1, cv2.COLOR_BayerRG2BGR),
    "bayer_gbrg8": (np.uint8, 1, cv2.COLOR_BayerGR2BGR),
    "bayer_grbg8": (np.uint8, 1, cv2.COLOR_BayerGB2BGR),
}


def to_camera_info(message: Any) -> CameraInfo:
    """Convert a CameraInfo. Raises pydantic's ValidationError if it is not of a camera that we can model."""
    distortion = _matrix(message, "d")
    rectification = _matrix(message, "r")
    return CameraInfo(
        image_width=message.width,
        image_height=message.height,
        camera_matrix=_matrix(message, "k"),
        distortion_model=message.distortion_model if any(distortion) else "",
        distortion_coefficients=distortion,
        rectification_matrix=rectification if any(rectification) else np.eye(3).ravel().tolist(),
        projection_matrix=_matrix(message, "p"),
    )


def to_pixels(message: Any) -> np.ndarray:
    """Return an Image or a CompressedImage as grey, BGR, or depth in millimetres. Raises ValueError if it cannot be."""
    if not hasattr(message, "format"):
        return _unpack(message)
    if "compressedDepth" in message.format:
        return _decompress_depth(message.format, message.data.tobytes())
    return _decompress(message.format, message.data.tobytes())


def _matrix(message: Any, name: str) -> list[float]:
    """Return one of a CameraInfo's matrices. ROS 1 has their names in capitals."""
    values = getattr(message, name, getattr(message, name.upper(), []))
    return [float(value) for value in values]


def _unpack(message: Any) -> np.ndarray:
    unsupported = ValueError(f"{message.width} x {message.height} in {message.encoding} is not supported")
    if message.encoding.lower() not in ENCODINGS or max(message.width, message.height) > MAX_SIDE:
        raise unsupported
    kind, channels, conversion = ENCODINGS[message.encoding.lower()]
    dtype = np.dtype(kind).newbyteorder(">" if message.is_bigendian else "<")
    row_bytes = message.width * channels * dtype.itemsize  # without the padding
    rows = message.data.reshape(message.height, -1)[:, :row_bytes]
    values: np.ndarray = np.ascontiguousarray(rows).view(dtype).astype(kind, copy=False)
    shape = (message.height, message.width, channels) if channels > 1 else (message.height, message.width)
    pixels: np.ndarray = values.reshape(shape)
    if kind is np.float32:
        return _millimetres(pixels)
    try:
        return pixels if conversion is None else cv2.cvtColor(pixels, conversion)
    except cv2.error:  # as for YUV of an odd width
        raise unsupported from None


def _decompress(format_: str, data: bytes) -> np.ndarray:
    pixels = decode_image(data, MAX_SIDE**2, cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH)
    if pixels is None:
        raise ValueError(f"its {format_} cannot be decoded")
    return pixels


def _decompress_depth(format_: str, data: bytes) -> np.ndarray:
    """Return the millimetres of a compressedDepth image, which is a header and then PNG or RVL."""
    body = data[DEPTH_HEADER.size :]
    pixels = decode_rvl(body) if "compressedDepth rvl" in format_ else _decompress(format_, body)
    if not format_.startswith("32FC1"):
        return pixels
    scale, offset = np.array(DEPTH_HEADER.unpack_from(data), np.float32)
    inverse_depth = np.maximum(pixels - offset, 1e-6)
    return _millimetres(np.where(pixels > 0, scale / inverse_depth, 0))


def _millimetres(metres: Floats) -> np.ndarray:
    is_measured = (metres > 0) & (metres < FARTHEST_DEPTH)
    return np.where(is_measured, 1000 * metres + 0.5, 0).astype(np.uint16)
