"""A kernel, and the folder that holds its machine code. Numba is imported only when one is called."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from wayfix.core.cache import cache_folder, digest

VERSION = 1  # of how kernels are compiled and stored


@cache
def kernels_folder() -> Path | None:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return Path(chosen) / "wayfix" if chosen else cache_folder("kernels")


def count_compiled() -> int:
    with suppress(OSError):
        return sum(1 for _ in folder.glob("*/*.code")) if (folder := kernels_folder()) else 0
    return 0


class Kernel:
    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        """`options` are Numba's, and replace the usual ones."""
        self.function = function
        self.name = f"{function.__module__}.{function.__qualname__}"
        self.options = options
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)

    @cached_property
    def compiled(self) -> Any:
        from wayfix.core.kernels.compiler import for_python

        return for_python(self.function, self.folder, **self.options)

    @cached_property
    def _numba_type_(self) -> Any:
        """Numba asks for this when one kernel calls another."""
        from wayfix.core.kernels.compiler import for_kernels

        return for_kernels(self.function, **self.options)._numba_type_

    @cached_property
    def folder(self) -> Path | None:
        root = kernels_folder()
        return root / f"{self.name}-{self.fingerprint}" if root else None

    @cached_property
    def fingerprint(self) -> str:
        """Of all that the machine code is made from: the body, its constants, and the kernels that it calls."""
        body = _contents(self.function.__code__, self.function.__globals__)
        return digest(VERSION, sys.implementation.cache_tag, self.function.__defaults__, *self.options.items(), *body)


def _contents(code: CodeType, scope: dict[str, Any]) -> Iterator[object]:
    yield from (code.co_code, code.co_names, code.co_argcount)
    for constant in code.co_consts:
        yield from _contents(constant, scope) if isinstance(constant, CodeType) else [constant]
    used = [scope[name] for name in code.co_names if name in scope]
    for value in used:
        if isinstance(value, ModuleType):
            if value.__name__.startswith("wayfix."):
                used += [vars(value)[name] for name in code.co_names if vars(value).get(name, value) is not value]
        elif isinstance(value, Kernel):
            yield value.fingerprint
        elif callable(value):
            yield getattr(value, "__name__", None), getattr(value, "_fields", None)
        else:
            yield value
