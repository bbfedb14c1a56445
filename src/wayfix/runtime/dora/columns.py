"""A message's field as an Arrow column.

`write` gives the contents of the column's buffers, without those for validity. `read` takes its buffers from those that
are left of an array's. `convert` takes another maker's value.
"""

import math
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from wayfix.core.evidence import from_numbers, to_numbers

_TYPES = {bool: pa.bool_(), int: pa.int64(), float: pa.float64()}
_CODES = {int: "q", float: "d"}
Buffers = Iterator[Any]


@dataclass(frozen=True)
class Scalar:
    name: str
    kind: type

    @property
    def arrow_type(self) -> pa.DataType:
        return _TYPES.get(self.kind, pa.string())

    def write(self, values: list[Any]) -> tuple[bytes, ...]:
        if code := _CODES.get(self.kind):
            return (struct.pack(f"{len(values)}{code}", *map(self.kind, values)),)
        if self.kind is bool:
            return (np.packbits(np.array(values, bool), bitorder="little").tobytes(),)
        return _write_texts(values)

    def read(self, buffers: Buffers, rows: int) -> Iterable[Any]:
        if code := _CODES.get(self.kind):
            return struct.unpack_from(f"{rows}{code}", _data(buffers))
        if self.kind is bool:
            return map(bool, np.unpackbits(np.frombuffer(_data(buffers), np.uint8), count=rows, bitorder="little"))
        return map(self.kind, _read_texts(buffers, rows))

    def convert(self, value: Any) -> Any:
        return self.kind(value)


@dataclass(frozen=True)
class Tensor:
    name: str
    dtype: type
    shape: tuple[int, ...]

    @property
    def arrow_type(self) -> pa.DataType:
        return pa.list_(pa.from_numpy_dtype(self.dtype), -1 if -1 in self.shape else math.prod(self.shape))

    def write(self, values: list[Any]) -> tuple[bytes, ...]:
        rows: list[np.ndarray] = [np.asarray(self.numbers(value), self.dtype).reshape(self.shape) for value in values]
        data = b"".join([row.tobytes() for row in rows])
        return (_write_offsets([row.size for row in rows]), data) if -1 in self.shape else (data,)

    def read(self, buffers: Buffers, rows: int) -> Iterable[Any]:
        size = math.prod(self.shape)
        offsets = _read_offsets(buffers, rows) if size < 0 else range(0, rows * size + 1, size)
        if size > 0:
            next(buffers)  # the validity of a list that has no offsets
        flat: np.ndarray = np.frombuffer(_data(buffers), self.dtype, offsets[-1])
        return [self.convert(flat[start:end]) for start, end in pairwise(offsets)]

    def convert(self, value: Any) -> Any:
        # Copied, as operators keep these, and a kept buffer would pin the sender's shared memory.
        return np.array(value, self.dtype, order="C").reshape(self.shape)

    def numbers(self, value: Any) -> Any:
        return value


@dataclass(frozen=True)
class EvidenceColumn(Tensor):
    def convert(self, value: Any) -> Any:
        return from_numbers(super().convert(value))

    def numbers(self, value: Any) -> Any:
        return to_numbers(value)


@dataclass(frozen=True)
class Texts:
    name: str
    arrow_type = pa.list_(pa.string())

    def write(self, values: list[Any]) -> tuple[bytes, ...]:
        return _write_offsets(list(map(len, values))), *_write_texts([text for texts in values for text in texts])

    def read(self, buffers: Buffers, rows: int) -> Iterable[Any]:
        offsets = _read_offsets(buffers, rows)
        texts = _read_texts(buffers, offsets[-1])
        return [tuple(texts[start:end]) for start, end in pairwise(offsets)]

    def convert(self, value: Any) -> Any:
        return tuple(map(str, value))


Column = Scalar | Tensor | Texts


def _data(buffers: Buffers) -> Any:
    next(buffers)  # validity
    return next(buffers) or b""


def _write_offsets(sizes: list[int]) -> bytes:
    return struct.pack(f"{len(sizes) + 1}i", 0, *accumulate(sizes))


def _read_offsets(buffers: Buffers, rows: int) -> tuple[int, ...]:
    data = _data(buffers)
    return struct.unpack_from(f"{rows + 1}i", data) if rows else (0,)


def _write_texts(values: list[str]) -> tuple[bytes, bytes]:
    texts = [value.encode() for value in values]
    return _write_offsets(list(map(len, texts))), b"".join(texts)


def _read_texts(buffers: Buffers, rows: int) -> list[str]:
    offsets, data = _read_offsets(buffers, rows), bytes(next(buffers) or b"")
    return [data[start:end].decode() for start, end in pairwise(offsets)]
