"""Array type names, and the decorator of compiled kernels."""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

# These say what a signature means. NumPy's own types lose track of dtypes too often to be stricter.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first call and keep the machine code on disk.

    Arithmetic may be reordered so that loops vectorise; NaN and infinity keep their meaning.
    """
    return cast(Function, _Kernel(function))


class _Kernel:
    """Puts off importing Numba, which takes longer than all else that a command or a node without kernels loads."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self._compiled(*arguments)

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when one kernel calls another."""
        return self._compiled._numba_type_

    @cached_property
    def _compiled(self) -> Any:
        import numba

        relaxed = {"reassoc", "contract", "arcp", "nsz"}
        compiler = numba.njit(cache=True, nogil=True, fastmath=relaxed, error_model="numpy", forceinline=True)
        return compiler(self._function)
