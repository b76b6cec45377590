"""The container for saved state: a version, a JSON document and named arrays. Never pickle."""

import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray


class SnapshotError(ValueError):
    """Saved state that this release cannot read."""


def dump(version: int, document: Any, arrays: Mapping[str, NDArray[Any]] | None = None) -> bytes:
    arrays = arrays or {}
    out = io.BytesIO()
    head = {"version": version, "document": document, "arrays": list(arrays)}
    out.write(json.dumps(head, separators=(",", ":")).encode() + b"\n")
    for array in arrays.values():
        np.lib.format.write_array(out, array, allow_pickle=False)
    return out.getvalue()


def load(version: int, snapshot: bytes) -> tuple[Any, dict[str, NDArray[Any]]]:
    """The document and arrays of a snapshot, which must be of this version."""
    source = io.BytesIO(snapshot)
    head = json.loads(source.readline())
    if head["version"] != version:
        raise SnapshotError(
            f"saved state has version {head['version']}; this release reads {version}"
        )
    arrays = {
        name: np.lib.format.read_array(source, allow_pickle=False, max_header_size=len(snapshot))
        for name in head["arrays"]
    }
    return head["document"], arrays
