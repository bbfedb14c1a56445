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
    height, width = image.pixels.shape[:2]
    values = {f.name: getattr(image, f.name) for f in dataclasses.fields(image) if f.name != "pixels"}
    metadata = {key: value.item() if isinstance(value, np.generic) else value for key, value in values.items()}
    return from_numpy(np.ascontiguousarray(image.pixels).ravel()), metadata | {"width": width, "height": height}


def decode_image(kind: type[Image], array: pa.Array, metadata: dict[str, Any]) -> Image:
    """The pixels are a view of the message, not a copy."""
    values = {field.name: metadata[field.name] for field in dataclasses.fields(kind) if field.name in metadata}
    encoding = str(values.get("encoding", "bgr8")).lower()
    try:
        flat = to_numpy(array)
        if encoding in COMPRESSED:
            pixels, encoding = _decompress(flat), "bgr8"
        else:
            shape = metadata["height"], metadata["width"], CHANNELS[encoding]
            pixels = flat.view(np.uint16 if encoding == "mono16" else np.uint8).reshape(shape[: 2 + (shape[2] > 1)])
    except (TypeError, ValueError, KeyError) as error:
        size = f"{metadata.get('width')} x {metadata.get('height')}"
        raise WrongMessageError(f"{len(array)} values are not an image of {size} in {encoding}") from error
    if "focal_length" in metadata and "resolution" in metadata:  # dora-hub's name for the principal point
        lens = map(float, metadata["focal_length"] + metadata["resolution"])
        values = dict(zip(("fx", "fy", "cx", "cy"), lens, strict=False)) | values
    values |= {"stamp": stamp_of(metadata), "pixels": pixels, "encoding": encoding}
    return kind(**values)


def decode_yolo(array: pa.Array, metadata: dict[str, Any]) -> Boxes:
    """The people among dora-yolo's detections."""
    try:
        (row,) = array.to_pylist()
        boxes, people = np.reshape(row["bbox"], (-1, 4)), np.array(row.get("names", row.get("labels")), str) == "person"
        if metadata.get("format") == "xywh":  # about the centre
            boxes = np.hstack([boxes[:, :2] - boxes[:, 2:] / 2, boxes[:, :2] + boxes[:, 2:] / 2])
        return Boxes(stamp_of(metadata), boxes[people], np.array(row["conf"])[people])
    except (TypeError, ValueError, KeyError, IndexError) as error:
        raise WrongMessageError("expected dora-yolo's bbox, conf and labels") from error


def stamp_of(metadata: dict[str, Any]) -> int:
    """Other makers' messages have only the time that they were sent at."""
    if isinstance(metadata.get("stamp"), int):
        return int(metadata["stamp"])
    if isinstance(sent := metadata.get("timestamp"), datetime):
        return round(sent.timestamp() * SECOND)
    return sent if isinstance(sent, int) else time.time_ns()  # dora-hub's RealSense node writes nanoseconds


def _decompress(data: np.ndarray) -> np.ndarray:
    import cv2

    from wayfix.core.files import images
    from wayfix.sensors.cameras.camera_info import MAX_SIDE

    pixels = images.decode_image(data.tobytes(), MAX_SIDE**2, cv2.IMREAD_COLOR)
    if pixels is None:
        raise ValueError("undecodable")
    return pixels
