"""Copying a message for an operator in the same process, just as Arrow would have delivered it.

An operator cannot tell whether a message came through Dora: it gets arrays of its own, with each number at the
precision that the message's class declares. That is why a graph gives the same poses however it is packed.
"""

import dataclasses
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numpy as np

from wayfix.core.evidence import Evidence, from_numbers, to_numbers
from wayfix.core.messages import Image, Message


def as_received(kind: type, message: Message) -> Message:
    """Return what an input of this kind would decode. An image is not copied."""
    if isinstance(message, Image):
        return message
    received: Message = kind(*[copy(getattr(message, name)) for name, copy in _copiers(kind)])
    return received


@cache
def _copiers(kind: type) -> list[tuple[str, Callable[[Any], Any]]]:
    """Return each field's name, with the function that copies its value."""
    annotations = get_type_hints(kind, include_extras=True)
    return [(field.name, _copier(annotations[field.name])) for field in dataclasses.fields(kind)]


def _copier(annotation: Any) -> Callable[[Any], Any]:
    if get_origin(annotation) is Annotated:
        _, dtype, shape = get_args(annotation)
        return partial(_copy_array, dtype, shape)
    if Evidence in get_args(annotation):
        return _copy_evidence
    if get_origin(annotation) is tuple:
        return _copy_texts
    scalar_type: Callable[[Any], Any] = annotation
    return scalar_type


def _copy_array(dtype: type, shape: tuple[int, ...], values: Any) -> np.ndarray:
    return np.array(values, dtype, order="C").reshape(shape)


def _copy_evidence(evidence: Evidence | None) -> Evidence | None:
    if evidence is None:
        return None
    return from_numbers(np.asarray(to_numbers(evidence), np.float64))


def _copy_texts(texts: Iterable[Any]) -> tuple[str, ...]:
    return tuple(map(str, texts))
