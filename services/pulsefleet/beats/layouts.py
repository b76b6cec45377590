"""Saved tables carry their layout, so that a release with other fields can still read them."""

import ast
from functools import cache

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr
from numpy.typing import NDArray

from pulsefleet.messages.columns import Rows


@cache
def layout_of(dtype: np.dtype[np.void]) -> str:
    return repr(dtype_to_descr(dtype))


def read_table(data: NDArray[np.uint8], layout: str, dtype: np.dtype[np.void]) -> Rows:
    """Fields are matched by name and type; one that was not saved starts at zero."""
    if layout == layout_of(dtype):
        return data.view(dtype)
    saved: Rows = data.view(descr_to_dtype(ast.literal_eval(layout)))
    rows: Rows = np.zeros(len(saved), dtype)
    for name in set(dtype.names or ()) & set(saved.dtype.names or ()):
        if saved.dtype[name] == dtype[name]:
            rows[name] = saved[name]
    return rows
