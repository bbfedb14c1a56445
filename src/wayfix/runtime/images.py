"""Images as dora-hub's nodes send them: one flat array, with `width`, `height` and `encoding` as metadata."""

import dataclasses
import time
from typing import Any

import numpy as np
import pyarrow as pa

from wayfix.messages import SECOND, Image
from wayfix.runtime.arrow import WrongMessageError, from_numpy, to_numpy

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
        values = (
            dict(
                zip(
                    ("fx", "fy", "cx", "cy"),
                    map(float, metadata["focal_length"] + metadata["resolution"]),
                    strict=False,
                )
            )
            | values
        )
    sent = metadata.get("timestamp")
    stamp = round(sent.timestamp() * SECOND) if sent else time.time_ns()
    values |= {"stamp": values.get("stamp", stamp), "pixels": pixels, "encoding": encoding}
    return kind(**values)


def _decompress(data: np.ndarray) -> np.ndarray:
    import cv2

    pixels = cv2.imdecode(data.view(np.uint8), cv2.IMREAD_COLOR)
    if pixels is None:
        raise ValueError("undecodable")
    return pixels
