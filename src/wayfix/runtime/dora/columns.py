"""One field of a message as an Arrow column, written to Arrow's buffers and read from them directly.

Arrow lists an array's buffers depth first. Each level begins with a validity bitmap, which marks the nulls. Messages
have none, so the bitmaps are left out in writing and skipped in reading. Strings and lists of varying length then have
offsets: row i is `values[offsets[i]:offsets[i + 1]]`.
"""

import math
import struct
from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise
from typing import Any, Protocol

import numpy as np
import pyarrow as pa

from wayfix.core.evidence import from_numbers, to_numbers

ANY_LENGTH = -1  # of an axis in numpy, and of a list in Arrow

Buffers = Iterator[Any]  # those of an array that are still to be read


class Column(Protocol):
    name: str
    arrow_type: pa.DataType

    def write(self, values: list[Any]) -> tuple[bytes, ...]:
        """Return the contents of the column's buffers, given the field's value in each message."""

    def read(self, buffers: Buffers, rows: int) -> Iterable[Any]:
        """Take the column's buffers from the iterator, and return the field's value in each message."""

    def convert(self, value: Any) -> Any:
        """Return a plain value, which any node may have sent, as the type that the field has."""


class NumberColumn:
    """An int or a float, in 64 bits."""

    def __init__(self, name: str, kind: type) -> None:
        self.name = name
        self.arrow_type = pa.int64() if kind is int else pa.float64()
        self._kind = kind
        self._struct_code = "q" if kind is int else "d"

    def write(self, values: list[Any]) -> tuple[bytes, ...]:
        return (struct.pack(f"{len(values)}{self._struct_code}", *map(self._kind, values)),)

    def read(self, buffers: Buffers, rows: int) -> Iterable[Any]:
        return struct.unpack_from(f"{rows}{self._struct_code}", _next_data(buffers))

    def convert(self, value: Any) -> Any:
        return self._kind(value)


class BoolColumn:
    """A bool. Arrow packs eight into a byte."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.arrow_type = pa.bool_()

    def write(self, values: list[Any]) -> tuple[bytes, ...]:
        packed = np.packbits(np.array(values, bool), bitorder="little")
        return (packed.tobytes(),)

    def read(self, buffers: Buffers, rows: int) -> Iterable[Any]:
        packed = np.frombuffer(_next_data(buffers), np.uint8)
        return map(bool, np.unpackbits(packed, count=rows, bitorder="little"))

    def convert(self, value: Any) -> Any:
        return bool(value)


class StringColumn:
    """A string, or a member of an enumeration of strings."""

    def __init__(self, name: str, kind: type) -> None:
        self.name = name
        self.arrow_type = pa.string()
        self._kind = kind

    def write(self, values: list[Any]) -> tuple[bytes, ...]:
        return _write_strings(values)

    def read(self, buffers: Buffers, rows: int) -> Iterable[Any]:
        return map(self._kind, _read_strings(buffers, rows))

    def convert(self, value: Any) -> Any:
        return self._kind(value)


class StringListColumn:
    """A tuple of strings."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.arrow_type = pa.list_(pa.string())

    def write(self, values: list[Any]) -> tuple[bytes, ...]:
        offsets = _write_offsets(list(map(len, values)))
        strings = [string for row in values for string in row]
        return offsets, *_write_strings(strings)

    def read(self, buffers: Buffers, rows: int) -> Iterable[Any]:
        offsets = _read_offsets(buffers, rows)
        strings = _read_strings(buffers, offsets[-1])
        return [tuple(strings[start:end]) for start, end in pairwise(offsets)]

    def convert(self, value: Any) -> Any:
        return tuple(map(str, value))


class ArrayColumn:
    """A numpy array, as a flat list. The list has a fixed size unless an axis of `shape` may have any length."""

    def __init__(self, name: str, dtype: type, shape: tuple[int, ...]) -> None:
        self.name = name
        self._dtype = dtype
        self._shape = shape
        self._size = ANY_LENGTH if ANY_LENGTH in shape else math.prod(shape)
        self.arrow_type = pa.list_(pa.from_numpy_dtype(dtype), self._size)

    def write(self, values: list[Any]) -> tuple[bytes, ...]:
        arrays: list[np.ndarray] = [np.asarray(value, self._dtype).reshape(self._shape) for value in values]
        data = b"".join([array.tobytes() for array in arrays])
        if self._size == ANY_LENGTH:
            return _write_offsets([array.size for array in arrays]), data
        return (data,)

    def read(self, buffers: Buffers, rows: int) -> Iterable[Any]:
        offsets: tuple[int, ...] | range
        if self._size == ANY_LENGTH:
            offsets = _read_offsets(buffers, rows)
        else:
            next(buffers)  # a list of fixed size has only its validity bitmap
            offsets = range(0, rows * self._size + 1, self._size)
        flat: np.ndarray = np.frombuffer(_next_data(buffers), self._dtype, offsets[-1])
        return [self.convert(flat[start:end]) for start, end in pairwise(offsets)]

    def convert(self, value: Any) -> Any:
        # This copies. Operators keep arrays, and a view would pin the sender's shared memory.
        return np.array(value, self._dtype, order="C").reshape(self._shape)


class EvidenceColumn(ArrayColumn):
    """An `Evidence` or None, as a flat list of numbers."""

    def __init__(self, name: str) -> None:
        super().__init__(name, np.float64, (ANY_LENGTH,))

    def write(self, values: list[Any]) -> tuple[bytes, ...]:
        return super().write(list(map(to_numbers, values)))

    def convert(self, value: Any) -> Any:
        return from_numbers(super().convert(value))


def _next_data(buffers: Buffers) -> Any:
    """Skip a validity bitmap, and return the buffer after it. Arrow may give None for an empty one."""
    next(buffers)
    return next(buffers) or b""


def _write_offsets(sizes: list[int]) -> bytes:
    return struct.pack(f"{len(sizes) + 1}i", 0, *accumulate(sizes))


def _read_offsets(buffers: Buffers, rows: int) -> tuple[int, ...]:
    data = _next_data(buffers)
    return struct.unpack_from(f"{rows + 1}i", data) if rows else (0,)


def _write_strings(strings: list[str]) -> tuple[bytes, bytes]:
    """Return the offsets, and the strings end to end in UTF-8."""
    encoded = [string.encode() for string in strings]
    return _write_offsets(list(map(len, encoded))), b"".join(encoded)


def _read_strings(buffers: Buffers, rows: int) -> list[str]:
    offsets = _read_offsets(buffers, rows)
    data = bytes(next(buffers) or b"")
    return [data[start:end].decode() for start, end in pairwise(offsets)]
