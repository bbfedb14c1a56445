"""Any kind of message to and from what Dora carries: an Arrow array and metadata."""

import time
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from wayfix.core.messages import Boxes, Floor, Image, Message
from wayfix.runtime.dora.arrow import decode, encode
from wayfix.runtime.dora.images import decode_image, decode_yolo, encode_image


def pack(messages: Sequence[Message]) -> tuple[pa.Array, dict[str, Any]]:
    """Return the array and the metadata that carry messages of one kind. An image must travel alone."""
    if not messages:
        return encode(Message, messages), {}
    if isinstance(messages[0], Image):
        (image,) = messages
        assert isinstance(image, Image)
        return encode_image(image)
    return encode(type(messages[0]), messages), {}


def unpack(kind: type[Message], event: dict[str, Any]) -> list[Message]:
    """Return the messages that one of Dora's input events holds."""
    array = event["value"]
    metadata = event["metadata"]
    if issubclass(kind, Image) and len(array):
        return [decode_image(kind, array, metadata)]
    if kind is Boxes and _is_from_yolo(array):
        return [decode_yolo(array, metadata)]
    if kind is Floor and (pa.types.is_string(array.type) or pa.types.is_integer(array.type)):
        return [Floor(time.time_ns(), str(name)) for name in array.drop_null().to_pylist()]
    is_ours = "serial" in metadata or "batch" in metadata  # wayfix sends the one on the robot, the other in a replay
    return decode(kind, array, ours=is_ours)


def _is_from_yolo(array: pa.Array) -> bool:
    column_names = getattr(array.type, "names", ())
    return "bbox" in column_names
