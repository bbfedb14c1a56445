"""Messages as Arrow: a struct array with a row for each message and a column for each field.

On the robot a node wakes with cold caches for each message, and then every call into pyarrow costs ten times what it
does in a loop. So columns are written to Arrow's buffers, and read from them, directly.
"""

import dataclasses
import struct
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numpy as np
import pyarrow as pa

from wayfix.core.evidence import Evidence
from wayfix.core.messages import Message
from wayfix.runtime.dora.columns import Column, EvidenceColumn, Scalar, Tensor, Texts

MOST_MOULDS = 16


class WrongMessageError(ValueError):
    """What arrived is not the kind of message that the port takes."""


@cache
def schema(kind: type) -> pa.StructType:
    return pa.struct([(column.name, column.arrow_type) for column in columns_of(kind)])


def encode(kind: type, messages: Sequence[Message]) -> pa.Array:
    return _build(schema(kind), len(messages), iter(_write(kind, messages))) if messages else pa.nulls(0)


def decode(kind: type, array: pa.Array, *, ours: bool = False) -> list[Message]:
    """Unknown columns are ignored and absent ones take their defaults, so that messages can grow.

    `ours` says that the array is as `encode` made it: not sliced, and with no nulls.
    """
    if not (rows := len(array)):
        return []
    try:
        if ours and array.type == schema(kind):
            buffers = iter(array.buffers()[1:])
            return list(map(kind, *[column.read(buffers, rows) for column in columns_of(kind)]))
        present = dict(zip((field.name for field in array.type), array.flatten(), strict=True))
        columns = [(column, present[column.name]) for column in columns_of(kind) if column.name in present]
        return [kind(**{c.name: c.convert(_plain(cells[row])) for c, cells in columns}) for row in range(rows)]
    except (TypeError, ValueError, AttributeError, pa.ArrowException) as error:
        raise WrongMessageError(f"expected {kind.__name__} and got {array.type!s:.200}") from error


def decode_one(kind: type, array: pa.Array) -> Message | None:
    """None if it is not one message with just this kind's columns."""
    return decode(kind, array, ours=True)[0] if len(array) == 1 and array.type == schema(kind) else None


class Moulds:
    """Arrays that are filled anew for each message of the same shape. So send each one before asking for the next."""

    def __init__(self) -> None:
        self._moulds: dict[tuple[Any, ...], tuple[pa.Array, list[memoryview]]] = {}

    def encode_one(self, message: Message) -> pa.Array:
        kind: type = type(message)
        contents = _write(kind, [message])
        if mould := self._moulds.get(shape := (kind, *map(len, contents))):
            for memory, content in zip(mould[1], contents, strict=True):
                memory[:] = content
            return mould[0]
        memories = [np.frombuffer(content, np.uint8).copy().data for content in contents]
        array = _build(schema(kind), 1, iter(memories))
        if len(self._moulds) < MOST_MOULDS:
            self._moulds[shape] = array, memories
        return array


def to_numpy(array: pa.Array) -> np.ndarray:
    """A view of an array of numbers."""
    if array.null_count or not (pa.types.is_integer(array.type) or pa.types.is_floating(array.type)):
        raise TypeError("not an array of numbers")
    letter = "f" if pa.types.is_floating(array.type) else "i" if pa.types.is_signed_integer(array.type) else "u"
    dtype = np.dtype(f"{letter}{array.type.byte_width}")
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)


def from_numpy(values: np.ndarray) -> pa.Array:
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(values)])


@cache
def columns_of(kind: type) -> list[Column]:
    hints = get_type_hints(kind, include_extras=True)
    return [_column(field.name, hints[field.name]) for field in dataclasses.fields(kind)]


def _column(name: str, hint: Any) -> Column:
    if get_origin(hint) is Annotated:
        return Tensor(name, *get_args(hint)[1:])
    if Evidence in get_args(hint):
        return EvidenceColumn(name, np.float64, (-1,))
    return Texts(name) if get_origin(hint) is tuple else Scalar(name, hint)


def _write(kind: type, messages: Sequence[Message]) -> list[bytes]:
    return [piece for c in columns_of(kind) for piece in c.write([getattr(each, c.name) for each in messages])]


def _build(type_: pa.DataType, rows: int, contents: Iterator[Any]) -> pa.Array:
    """An array round the contents of its buffers, which come depth first."""
    if isinstance(type_, pa.StructType):
        return pa.Array.from_buffers(type_, rows, [None], children=[_build(f.type, rows, contents) for f in type_])
    if isinstance(type_, pa.FixedSizeListType):
        flat = _build(type_.value_type, rows * type_.list_size, contents)
        return pa.Array.from_buffers(type_, rows, [None], children=[flat])
    own, children = [next(contents) for _ in range(type_.num_buffers - 1)], None
    if isinstance(type_, pa.ListType):
        children = [_build(type_.value_type, struct.unpack_from("i", own[0], 4 * rows)[0], contents)]
    return pa.Array.from_buffers(type_, rows, [None, *map(pa.py_buffer, own)], children=children)


def _plain(cell: pa.Scalar) -> Any:
    numbers = isinstance(cell, pa.ListScalar) and cell.is_valid and pa.types.is_primitive(cell.type.value_type)
    return to_numpy(cell.values) if numbers else cell.as_py()
