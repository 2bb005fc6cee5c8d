"""Loops that NumPy cannot express, compiled by Numba when they are first called and then kept on disk.

They release the interpreter's lock, and divide as NumPy does. They work in place and may not make arrays, which spares
them the counting of references. An index that is unsigned spares them the test for a negative one.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])
Index, Offset = np.uint32, np.uint64  # of a node or a row; and of an entry of a sparse matrix


def compiled(function: F) -> F:
    return _compiled(function, {"contract"})


def compiled_sums(function: F) -> F:
    """Its sums may be taken in any order, and so several terms at a time."""
    return _compiled(function, {"contract", "reassoc", "nsz"})


def _compiled(function: F, freedoms: set[str]) -> F:
    options: Any = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": freedoms,
        "_nrt": False,
        "no_cfunc_wrapper": True,
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written to
        return numba.njit(**options)(function)
