"""The one way that numeric kernels are compiled."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])


def kernel(function: _F) -> _F:
    """Compile on first use and cache on disk. Division by zero gives inf or NaN, as in NumPy."""
    compiled = numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    if not numba.config.DISABLE_JIT:
        # numba watches only a kernel's own file, and would keep stale code for those it calls.
        folder = Path(function.__code__.co_filename).parent
        compiled._cache._cache_file._source_stamp = _digest(folder)
    return cast(_F, compiled)


@cache
def _digest(folder: Path) -> str:
    sources = [path.read_bytes() for path in sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(text for text in sources if b"@kernel" in text)).hexdigest()
