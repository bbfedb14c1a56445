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
