"""One message to and from Arrow's buffers directly.

On the robot a node wakes with cold caches for each message, and then every call into pyarrow costs ten times what it
does in a loop. This gives the same arrays as `arrow.py`, with one or two such calls instead of dozens.
"""

import math
import struct
from collections.abc import Callable, Iterator
from functools import cache
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from wayfix.core.evidence import from_numbers, to_numbers
from wayfix.core.messages import Message
from wayfix.runtime.dora.arrow import Column, EvidenceColumn, Tensor, Texts, columns_of, encode, schema

CODES = {bool: struct.Struct("?"), int: struct.Struct("q"), float: struct.Struct("d")}
SPAN = struct.Struct("ii")
MOST_MOULDS = 16


def decode_one(kind: type, array: pa.Array) -> Message | None:
    """For an unsliced array, as our nodes send. None if it is not one message with just this kind's columns."""
    if len(array) != 1 or array.type != _schema(kind):
        return None
    buffers = iter(array.buffers()[1:])
    message: Message = kind(*[read(buffers) for read in _readers(kind)])
    return message


class Moulds:
    """Arrays that are filled anew for each message of the same shape. So send each one before asking for the next."""

    def __init__(self) -> None:
        self._moulds: dict[tuple[Any, ...], tuple[pa.Array, list[memoryview]]] = {}

    def encode_one(self, message: Message) -> pa.Array:
        kind: type = type(message)
        contents = [piece for column in columns_of(kind) for piece in _pieces(column, getattr(message, column.name))]
        shape = kind, *map(len, contents)
        if shape not in self._moulds:
            array = encode(kind, [message])
            if len(self._moulds) < MOST_MOULDS:
                self._moulds[shape] = _mould(array.type, contents)
            return array
        array, memories = self._moulds[shape]
        for memory, content in zip(memories, contents, strict=True):
            memory[:] = content
        return array


_schema = cache(schema)


def _pieces(column: Column, value: Any) -> tuple[bytes, ...]:
    """The contents of a column's buffers, without those for validity."""
    if isinstance(column, Tensor):
        numbers: np.ndarray = np.asarray(
            to_numbers(value) if isinstance(column, EvidenceColumn) else value, column.dtype
        )
        data = numbers.reshape(column.shape).tobytes()
        return (SPAN.pack(0, numbers.size), data) if -1 in column.shape else (data,)
    if isinstance(column, Texts):
        texts = [text.encode() for text in value]
        offsets = struct.pack(f"{len(texts) + 1}i", *accumulate(map(len, texts), initial=0))
        return SPAN.pack(0, len(texts)), offsets, b"".join(texts)
    if column.kind in CODES:
        return (CODES[column.kind].pack(column.kind(value)),)
    return SPAN.pack(0, len(text := value.encode())), text


def _mould(type_: pa.DataType, contents: list[bytes]) -> tuple[pa.Array, list[memoryview]]:
    memories = [np.frombuffer(content, np.uint8).copy().data for content in contents]
    waiting = iter(memories)

    def build(type_: pa.DataType, length: int) -> pa.Array:
        if pa.types.is_struct(type_):
            return pa.Array.from_buffers(type_, 1, [None], children=[build(field.type, 1) for field in type_])
        if pa.types.is_fixed_size_list(type_):
            return pa.Array.from_buffers(type_, 1, [None], children=[build(type_.value_type, type_.list_size)])
        own = [next(waiting) for _ in range(type_.num_buffers - 1)]
        children = [build(type_.value_type, SPAN.unpack(own[0])[1])] if pa.types.is_list(type_) else None
        return pa.Array.from_buffers(type_, length, [None, *map(pa.py_buffer, own)], children=children)

    return build(type_, 1), memories


@cache
def _readers(kind: type) -> list[Callable[[Iterator[Any]], Any]]:
    return list(map(_reader, columns_of(kind)))


def _reader(column: Column) -> Callable[[Iterator[Any]], Any]:
    """It takes the column's buffers from those that are left."""

    def after_validity(buffers: Iterator[Any]) -> Any:
        next(buffers)
        return next(buffers) or b""

    if isinstance(column, Tensor):
        dtype, shape, size = column.dtype, column.shape, math.prod(column.shape)
        finish = from_numbers if isinstance(column, EvidenceColumn) else np.asarray

        def tensor(buffers: Iterator[Any]) -> Any:
            next(buffers)
            count = SPAN.unpack_from(next(buffers))[1] if size < 0 else size
            return finish(np.frombuffer(after_validity(buffers), dtype, count).reshape(shape).copy())

        return tensor

    def texts(buffers: Iterator[Any], count: int) -> list[str]:
        offsets, data = struct.unpack_from(f"{count + 1}i", after_validity(buffers)), bytes(next(buffers) or b"")
        return [data[start:end].decode() for start, end in pairwise(offsets)]

    if isinstance(column, Texts):
        return lambda buffers: tuple(texts(buffers, SPAN.unpack_from(after_validity(buffers))[1]))
    if code := CODES.get(column.kind):
        return lambda buffers: code.unpack_from(after_validity(buffers))[0]
    return lambda buffers: column.kind(texts(buffers, 1)[0])
