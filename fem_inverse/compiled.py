"""Decorators for loops that NumPy cannot express. Numba compiles each at its first call, and then keeps it on disk.

A compiled function releases the interpreter's lock, and divides by zero as NumPy does. It works in place and may not
allocate arrays, which spares it the counting of references. An unsigned index spares it the test for a negative one.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])
Index = np.uint32  # The type of the number of a node or of a row.
Offset = np.uint64  # The type of the position of an entry in a sparse matrix.


def compiled(function: F) -> F:
    """Compile a function. A product and a sum may be fused, but the order of the operations is kept."""
    return _compiled(function, {"contract"})


def compiled_sums(function: F) -> F:
    """Compile a function whose sums may be reordered, so that they can be vectorised."""
    return _compiled(function, {"contract", "reassoc", "nsz"})


def _compiled(function: F, fastmath_flags: set[str]) -> F:
    """Compile a function with these of LLVM's fast-math flags, and cache it on disk if that is possible."""
    options: Any = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": fastmath_flags,
        "_nrt": False,
        "no_cfunc_wrapper": True,
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written to.
        return numba.njit(**options)(function)
