"""Messages as Arrow: a struct array with a row for each message and a column for each field."""

import dataclasses
import math
from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numpy as np
import pyarrow as pa

from wayfix.core.evidence import Evidence, from_numbers, to_numbers
from wayfix.core.messages import Message

_SCALARS = {bool: pa.bool_(), int: pa.int64(), float: pa.float64()}


class WrongMessageError(ValueError):
    """What arrived is not the kind of message that the port takes."""


@dataclasses.dataclass(frozen=True)
class Scalar:
    name: str
    kind: type

    @property
    def arrow_type(self) -> pa.DataType:
        return _SCALARS.get(self.kind, pa.string())

    def pack(self, values: list[Any]) -> pa.Array:
        # pyarrow.array() would import pandas where that is installed, at half a second a node.
        if self.kind in (int, float):
            return from_numpy(np.array(values, self.kind))
        if self.kind is bool:
            bits = pa.py_buffer(np.packbits(np.array(values, bool), bitorder="little"))
            return pa.Array.from_buffers(pa.bool_(), len(values), [None, bits])
        texts = [value.encode() for value in values]
        buffers = [None, pa.py_buffer(_offsets(texts)), pa.py_buffer(b"".join(texts))]
        return pa.Array.from_buffers(pa.string(), len(texts), buffers)

    def unpack(self, column: pa.Array) -> list[Any]:
        return list(map(self.kind, column.to_pylist()))


@dataclasses.dataclass(frozen=True)
class Tensor:
    name: str
    dtype: type
    shape: tuple[int, ...]

    @property
    def arrow_type(self) -> pa.DataType:
        return pa.list_(pa.from_numpy_dtype(self.dtype), -1 if -1 in self.shape else math.prod(self.shape))

    def pack(self, values: list[Any]) -> pa.Array:
        rows: list[np.ndarray] = [np.asarray(value, self.dtype).reshape(self.shape).ravel() for value in values]
        flat = from_numpy(np.concatenate(rows) if rows else np.empty(0, self.dtype))
        if -1 in self.shape:
            return pa.ListArray.from_arrays(from_numpy(_offsets(rows)), flat)
        return pa.FixedSizeListArray.from_arrays(flat, math.prod(self.shape))

    def unpack(self, column: pa.Array) -> list[Any]:
        # Copied, as operators keep these, and a kept buffer would pin the sender's shared memory.
        flat: np.ndarray = to_numpy(column.flatten()).astype(self.dtype)
        if -1 not in self.shape:
            return list(flat.reshape(len(column), *self.shape))
        offsets = to_numpy(column.offsets)
        return [row.reshape(self.shape) for row in np.split(flat, offsets[1:-1] - offsets[0])]


@dataclasses.dataclass(frozen=True)
class Texts:
    name: str
    arrow_type = pa.list_(pa.string())

    def pack(self, values: list[Any]) -> pa.Array:
        flat = Scalar(self.name, str).pack([text for texts in values for text in texts])
        return pa.ListArray.from_arrays(from_numpy(_offsets(values)), flat)

    def unpack(self, column: pa.Array) -> list[Any]:
        return [tuple(map(str, texts)) for texts in column.to_pylist()]


@dataclasses.dataclass(frozen=True)
class EvidenceColumn(Tensor):
    def pack(self, values: list[Any]) -> pa.Array:
        return super().pack(list(map(to_numbers, values)))

    def unpack(self, column: pa.Array) -> list[Any]:
        return list(map(from_numbers, super().unpack(column)))


Column = Scalar | Tensor | Texts


def schema(kind: type) -> pa.StructType:
    return pa.struct([(column.name, column.arrow_type) for column in columns_of(kind)])


def encode(kind: type, messages: Sequence[Message]) -> pa.Array:
    if not messages:
        return pa.nulls(0)
    columns = columns_of(kind)
    arrays = [column.pack([getattr(message, column.name) for message in messages]) for column in columns]
    return pa.StructArray.from_arrays(arrays, [column.name for column in columns])


def decode(kind: type, array: pa.Array) -> list[Message]:
    """Unknown columns are ignored and absent ones take their defaults, so that messages can grow."""
    if not len(array):
        return []
    try:
        present = dict(zip((field.name for field in array.type), array.flatten(), strict=True))
        values = {c.name: c.unpack(present[c.name]) for c in columns_of(kind) if c.name in present}
        return [kind(**{name: column[row] for name, column in values.items()}) for row in range(len(array))]
    except (TypeError, ValueError, AttributeError, pa.ArrowException) as error:
        raise WrongMessageError(f"expected {kind.__name__} and got {array.type!s:.200}") from error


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


def _offsets(rows: Sequence[Any]) -> np.ndarray:
    return np.cumsum([0, *map(len, rows)], dtype=np.int32)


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
