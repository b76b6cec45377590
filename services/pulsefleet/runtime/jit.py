"""The one way that numeric kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])


def kernel(function: _F) -> _F:
    """Compile on first use and cache on disk. Division by zero gives inf or NaN, as in NumPy."""
    return cast(_F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
