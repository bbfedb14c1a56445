"""Compiling a kernel with Numba, and choosing the cache for its machine code."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

OPTIONS = {"fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}


@cache  # Numba holds only a weak reference
def for_kernels(function: Callable[..., Any], **options: Any) -> Any:
    """To be inlined into its callers, whose machine code then holds it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **(OPTIONS | options))(function)


def for_python(function: Callable[..., Any], folder: Path | None, **options: Any) -> Any:
    dispatcher = numba.njit(nogil=True, **(OPTIONS | options))(function)
    if not folder or numba.config.DISABLE_JIT:
        return dispatcher
    fallback = folder / f"numba-{numba.__version__}"
    try:
        from wayfix.core.kernels.machine_code import keep_in

        if not fallback.exists():
            keep_in(folder, dispatcher, give_up=lambda: _use_numbas_cache(dispatcher, fallback))
            return dispatcher
    except (ImportError, AttributeError, TypeError, OSError):  # This Numba's private parts are not as expected.
        pass
    _use_numbas_cache(dispatcher, fallback)
    return dispatcher


def _use_numbas_cache(dispatcher: Any, folder: Path) -> None:
    """The folder is under the kernel's fingerprint, so a change in a kernel that it calls is still noticed."""
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    with suppress(OSError, RuntimeError):  # With nowhere to write, it is compiled at each start.
        folder.mkdir(parents=True, exist_ok=True)
        dispatcher.enable_caching()
    numba.config.CACHE_DIR = usual
