"""Array type names, and the decorator of compiled kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from wayfix.core.kernels.kernel import Kernel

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
    return cast(Function, Kernel(function))


def borrowing_kernel(function: Function) -> Function:
    """Compile a kernel that neither makes nor returns an array, and that another calls for each point or beam.

    Numba then does not count references to the arrays that it is given, which can take longer than the work itself.
    """
    return cast(Function, Kernel(function, _nrt=False))


def exact_kernel(function: Function) -> Function:
    """Compile a kernel that does its arithmetic as written, and so rounds as the same steps in numpy do.

    A particle filter turns a change in the last bit of its input into other particles within minutes. Do not use `**`
    in it: Numba compiles that once in a process, so the rounding of other kernels would depend on which came first.
    """
    return cast(Function, Kernel(function, fastmath=False))
