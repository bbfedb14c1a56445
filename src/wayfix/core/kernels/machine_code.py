"""Our own cache of machine code, which leans on Numba's private parts.

Numba's cache misses a change in a called kernel of another file, lets several processes compile the same kernel at
once, and loads the whole compiler to read machine code, which takes half a second and 30 MB.
"""

import fcntl
import pickle
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, environment, serialize, sigutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from wayfix.core.cache import digest, store


def keep_in(folder: Path, dispatcher: Any, give_up: Callable[[], None]) -> None:
    """Have a dispatcher keep its machine code in a folder. `give_up` is called if Numba turns out not to allow it."""
    if not isinstance(dispatcher._cache, caching.NullCache):
        raise TypeError("Numba keeps its cache in another way")
    plain_compile = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        with global_compiler_lock, _alone_in(folder):
            return plain_compile(signature)

    dispatcher._cache = _Cache(folder, give_up)
    dispatcher.compile = compile_once


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Wait for any other process that is compiling this kernel."""
    with ExitStack() as stack:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            fcntl.flock(stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX)
        yield


class _Cache(caching.NullCache):  # type: ignore[misc]
    """A file for each signature, processor and version of Numba."""

    def __init__(self, folder: Path, give_up: Callable[[], None]) -> None:
        self._folder = folder
        self._give_up = give_up

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return self._load(signature, context)
        except Exception:  # A private part that has changed can fail in any way.
            self._give_up()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            self._save(signature, result)
        except Exception:
            self._give_up()

    def _load(self, signature: Any, context: Any) -> Any:
        path = self._path(signature, context.codegen())
        try:
            check, _, stored = path.read_bytes().partition(b"\n")
        except OSError:
            return None
        if check != digest(stored).encode():
            return None
        rtsys.initialize(context)
        caching._cache_log("[cache] data loaded from %s for %r", path, signature)
        parts, inlined = pickle.loads(stored)
        scopes = [environment._rebuild_env("builtins", *each) for each in inlined]
        return compiler.CompileResult._rebuild(context, *parts, scopes)

    def _save(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        *parts, scopes = result._reduce()
        inlined = [(each.consts, each.env_name) for each in scopes]  # without their modules, which import SciPy
        path = self._path(signature, result.codegen)
        stored = serialize.dumps((parts, inlined))
        with suppress(OSError):
            store(path, lambda file: file.write(digest(stored).encode() + b"\n" + stored))
        caching._cache_log("[cache] data saved to %s for %r", path, signature)

    def _path(self, signature: Any, codegen: Any) -> Path:
        arguments = [str(each) for each in sigutils.normalize_signature(signature)[0]]
        return self._folder / f"{digest(arguments, codegen.magic_tuple(), numba.__version__)}.code"
