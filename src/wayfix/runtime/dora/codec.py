"""Any kind of message to and from what Dora carries: an Arrow array and metadata."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from wayfix.core.messages import Boxes, Image, Message
from wayfix.runtime.dora.arrow import decode, encode
from wayfix.runtime.dora.images import decode_image, decode_yolo, encode_image


def pack(messages: Sequence[Message]) -> tuple[pa.Array, dict[str, Any]]:
    """Messages of one kind; an image travels alone."""
    if messages and isinstance(messages[0], Image):
        (image,) = messages
        assert isinstance(image, Image)
        return encode_image(image)
    return encode(type(messages[0]) if messages else Message, messages), {}


def unpack(kind: type[Message], event: dict[str, Any]) -> list[Message]:
    """Return the messages that an event holds."""
    if issubclass(kind, Image) and len(event["value"]):
        return [decode_image(kind, event["value"], event["metadata"])]
    if kind is Boxes and "bbox" in getattr(event["value"].type, "names", ()):
        return [decode_yolo(event["value"], event["metadata"])]
    return decode(kind, event["value"], ours="serial" in event["metadata"] or "batch" in event["metadata"])
