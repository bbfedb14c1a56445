"""Array type names, and the decorator of compiled kernels."""

from collections.abc import Callable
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
    import numba  # slow to import, and most nodes have no kernel

    relaxed = {"reassoc", "contract", "arcp", "nsz"}
    compiler = numba.njit(cache=True, nogil=True, fastmath=relaxed, error_model="numpy", forceinline=True)
    return cast(Function, compiler(function))
