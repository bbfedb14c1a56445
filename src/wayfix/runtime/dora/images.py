"""Images as dora-hub's nodes send them: one flat array, with `width`, `height` and `encoding` as metadata."""

import dataclasses
import time
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa

from wayfix.core.messages import SECOND, Boxes, Image
from wayfix.runtime.dora.arrow import WrongMessageError, from_numpy, to_numpy

CHANNELS = {"mono8": 1, "mono16": 1, "rgb8": 3, "bgr8": 3}
COMPRESSED = ("jpeg", "jpg", "png", "bmp", "webp")


def encode_image(image: Image) -> tuple[pa.Array, dict[str, Any]]:
    """Return the pixels as a flat array, and the image's size and other fields as metadata."""
    metadata = {}
    for field in dataclasses.fields(image):
        if field.name != "pixels":
            value = getattr(image, field.name)
            metadata[field.name] = value.item() if isinstance(value, np.generic) else value
    height, width = image.pixels.shape[:2]
    metadata |= {"width": width, "height": height}
    flat = np.ascontiguousarray(image.pixels).ravel()
    return from_numpy(flat), metadata


def decode_image(kind: type[Image], array: pa.Array, metadata: dict[str, Any]) -> Image:
    """Return the image in a message. Unless it was compressed, its pixels are a view of the message, not a copy."""
    given = {field.name: metadata[field.name] for field in dataclasses.fields(kind) if field.name in metadata}
    encoding = str(given.get("encoding", "bgr8")).lower()
    try:
        flat = to_numpy(array)
        if encoding in COMPRESSED:
            pixels = _decompress(flat)
            encoding = "bgr8"
        else:
            pixels = _unflatten(flat, metadata["height"], metadata["width"], encoding)
    except (TypeError, ValueError, KeyError) as error:
        size = f"{metadata.get('width')} x {metadata.get('height')}"
        raise WrongMessageError(f"{len(array)} values are not an image of {size} in {encoding}") from error
    fields = _hub_intrinsics(metadata) | given
    fields |= {"stamp": stamp_of(metadata), "pixels": pixels, "encoding": encoding}
    return kind(**fields)


def decode_yolo(array: pa.Array, metadata: dict[str, Any]) -> Boxes:
    """Return the people among dora-yolo's detections."""
    try:
        (detections,) = array.to_pylist()
        boxes = np.reshape(detections["bbox"], (-1, 4))
        if metadata.get("format") == "xywh":
            boxes = _to_corners(boxes)
        labels = np.array(detections.get("names", detections.get("labels")), str)
        confidences = np.array(detections["conf"])
        is_person = labels == "person"
        return Boxes(stamp_of(metadata), boxes[is_person], confidences[is_person])
    except (TypeError, ValueError, KeyError, IndexError) as error:
        raise WrongMessageError("expected dora-yolo's bbox, conf and labels") from error


def stamp_of(metadata: dict[str, Any]) -> int:
    """Return a message's stamp in nanoseconds. Other makers' messages have only the time at which they were sent."""
    stamp = metadata.get("stamp")
    if isinstance(stamp, int):
        return int(stamp)
    sent_at = metadata.get("timestamp")
    if isinstance(sent_at, datetime):
        return round(sent_at.timestamp() * SECOND)
    if isinstance(sent_at, int):  # dora-hub's RealSense node writes nanoseconds
        return sent_at
    return time.time_ns()


def _unflatten(flat: np.ndarray, height: int, width: int, encoding: str) -> np.ndarray:
    """Return a view of raw pixels as rows and columns, with a third axis for colour."""
    channels = CHANNELS[encoding]
    shape = (height, width) if channels == 1 else (height, width, channels)
    dtype = np.uint16 if encoding == "mono16" else np.uint8
    return flat.view(dtype).reshape(shape)


def _decompress(data: np.ndarray) -> np.ndarray:
    """Return the pixels of a compressed image, in BGR."""
    import cv2

    from wayfix.core.files import images
    from wayfix.sensors.cameras.camera_info import MAX_SIDE

    pixels = images.decode_image(data.tobytes(), MAX_SIDE**2, cv2.IMREAD_COLOR)
    if pixels is None:
        raise ValueError("undecodable")
    return pixels


def _hub_intrinsics(metadata: dict[str, Any]) -> dict[str, Any]:
    """Return fx, fy, cx and cy, if a camera of dora-hub gave them. It calls the principal point `resolution`."""
    if "focal_length" not in metadata or "resolution" not in metadata:
        return {}
    values = map(float, metadata["focal_length"] + metadata["resolution"])
    return dict(zip(("fx", "fy", "cx", "cy"), values, strict=False))


def _to_corners(boxes: np.ndarray) -> np.ndarray:
    """Turn rows of (centre x, centre y, width, height) into rows of (left, top, right, bottom)."""
    centres = boxes[:, :2]
    half_sizes = boxes[:, 2:] / 2
    return np.hstack([centres - half_sizes, centres + half_sizes])
