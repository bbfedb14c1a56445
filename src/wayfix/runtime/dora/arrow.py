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
from wayfix.runtime.dora.columns import (
    ArrayColumn,
    BoolColumn,
    Column,
    EvidenceColumn,
    NumberColumn,
    StringColumn,
    StringListColumn,
)

MOST_KEPT_ARRAYS = 16  # for reuse; without a limit, messages whose size keeps changing would fill the memory
OFFSET_BYTES = 4  # Arrow's offsets are int32
NO_NULLS = None  # in the place of a validity bitmap


class WrongMessageError(ValueError):
    """What arrived is not the kind of message that the port takes."""


@cache
def columns_of(kind: type) -> list[Column]:
    """Return a column for each field of a kind of message, in the order of the fields."""
    hints = get_type_hints(kind, include_extras=True)
    return [_column_for(field.name, hints[field.name]) for field in dataclasses.fields(kind)]


@cache
def schema(kind: type) -> pa.StructType:
    """Return the Arrow type of a kind of message."""
    return pa.struct([(column.name, column.arrow_type) for column in columns_of(kind)])


def encode(kind: type, messages: Sequence[Message]) -> pa.Array:
    """Return an array with a row for each message."""
    if not messages:
        return pa.nulls(0)
    contents = _write_buffers(kind, messages)
    return _array_over(schema(kind), len(messages), iter(contents))


def decode(kind: type, array: pa.Array, *, ours: bool = False) -> list[Message]:
    """Return the messages in an array.

    Unknown columns are ignored and absent ones take their defaults, so that messages can gain fields.
    `ours` promises that the array is as `encode` made it, not sliced and with no nulls, which allows a faster way.
    """
    rows = len(array)
    if not rows:
        return []
    try:
        if ours and array.type == schema(kind):
            return _read_buffers(kind, array, rows)
        return _read_cells(kind, array)
    except (TypeError, ValueError, AttributeError, pa.ArrowException) as error:
        raise WrongMessageError(f"expected {kind.__name__} and got {array.type!s:.200}") from error


def decode_one(kind: type, array: pa.Array) -> Message | None:
    """Return the message in an array of one row that has exactly this kind's columns, or else None."""
    if len(array) != 1 or array.type != schema(kind):
        return None
    return decode(kind, array, ours=True)[0]


class ReusingEncoder:
    """An encoder that keeps its arrays, and overwrites one for the next message of the same kind and size.

    That takes no call into pyarrow. Each array must be sent before the next is asked for.
    """

    def __init__(self) -> None:
        self._kept: dict[tuple[Any, ...], tuple[pa.Array, list[memoryview]]] = {}
        """For a kind of message and the sizes of its buffers: an array, and its buffers as writable memory."""

    def encode_one(self, message: Message) -> pa.Array:
        """Return an array that holds this message until the next call."""
        kind: type = type(message)
        contents = _write_buffers(kind, [message])
        layout = (kind, *map(len, contents))
        if kept := self._kept.get(layout):
            array, buffers = kept
            for buffer, content in zip(buffers, contents, strict=True):
                buffer[:] = content
            return array

        buffers = [np.frombuffer(content, np.uint8).copy().data for content in contents]
        array = _array_over(schema(kind), 1, iter(buffers))
        if len(self._kept) < MOST_KEPT_ARRAYS:
            self._kept[layout] = array, buffers
        return array


def to_numpy(array: pa.Array) -> np.ndarray:
    """Return an Arrow array of numbers as a numpy array that shares its memory."""
    is_float = pa.types.is_floating(array.type)
    if array.null_count or not (is_float or pa.types.is_integer(array.type)):
        raise TypeError("not an array of numbers")
    if is_float:
        type_code = "f"
    elif pa.types.is_signed_integer(array.type):
        type_code = "i"
    else:
        type_code = "u"
    dtype = np.dtype(f"{type_code}{array.type.byte_width}")
    if not len(array):
        return np.empty(0, dtype)
    _, data = array.buffers()
    return np.frombuffer(data, dtype, count=len(array), offset=array.offset * dtype.itemsize)


def from_numpy(values: np.ndarray) -> pa.Array:
    """Return a flat, contiguous numpy array as an Arrow array that shares its memory."""
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [NO_NULLS, pa.py_buffer(values)])


def _column_for(name: str, hint: Any) -> Column:
    """Choose the column for a field by its type annotation."""
    if get_origin(hint) is Annotated:
        _, dtype, shape = get_args(hint)
        return ArrayColumn(name, dtype, shape)
    if Evidence in get_args(hint):
        return EvidenceColumn(name)
    if get_origin(hint) is tuple:
        return StringListColumn(name)
    if hint is bool:
        return BoolColumn(name)
    if hint in (int, float):
        return NumberColumn(name, hint)
    return StringColumn(name, hint)


def _write_buffers(kind: type, messages: Sequence[Message]) -> list[bytes]:
    """Return the contents of every column's buffers, in Arrow's order."""
    contents: list[bytes] = []
    for column in columns_of(kind):
        values = [getattr(message, column.name) for message in messages]
        contents += column.write(values)
    return contents


def _read_buffers(kind: type, array: pa.Array, rows: int) -> list[Message]:
    """Decode an array that `encode` made, straight from its buffers."""
    buffers = iter(array.buffers())
    next(buffers)  # the struct's own validity bitmap
    fields = [column.read(buffers, rows) for column in columns_of(kind)]
    return list(map(kind, *fields))


def _read_cells(kind: type, array: pa.Array) -> list[Message]:
    """Decode any struct array, one cell at a time, finding its columns by name."""
    names = [field.name for field in array.type]
    cells = dict(zip(names, array.flatten(), strict=True))
    present = [column for column in columns_of(kind) if column.name in cells]
    messages = []
    for row in range(len(array)):
        fields = {column.name: column.convert(_value_of(cells[column.name][row])) for column in present}
        messages.append(kind(**fields))
    return messages


def _value_of(cell: pa.Scalar) -> Any:
    """Return a cell as a Python value, or as a numpy array if it is a list of numbers."""
    if isinstance(cell, pa.ListScalar) and cell.is_valid and pa.types.is_primitive(cell.type.value_type):
        return to_numpy(cell.values)
    return cell.as_py()


def _array_over(arrow_type: pa.DataType, rows: int, contents: Iterator[Any]) -> pa.Array:
    """Build an array over the contents of its buffers, without copying. They are taken depth first."""
    if isinstance(arrow_type, pa.StructType):
        fields = [_array_over(field.type, rows, contents) for field in arrow_type]
        return pa.Array.from_buffers(arrow_type, rows, [NO_NULLS], children=fields)
    if isinstance(arrow_type, pa.FixedSizeListType):
        values = _array_over(arrow_type.value_type, rows * arrow_type.list_size, contents)
        return pa.Array.from_buffers(arrow_type, rows, [NO_NULLS], children=[values])
    if isinstance(arrow_type, pa.ListType):
        offsets = next(contents)
        (value_count,) = struct.unpack_from("i", offsets, rows * OFFSET_BYTES)  # the last offset
        values = _array_over(arrow_type.value_type, value_count, contents)
        return pa.Array.from_buffers(arrow_type, rows, [NO_NULLS, pa.py_buffer(offsets)], children=[values])
    buffers = [pa.py_buffer(next(contents)) for _ in range(arrow_type.num_buffers - 1)]
    return pa.Array.from_buffers(arrow_type, rows, [NO_NULLS, *buffers])
