"""Messages as plain data, for JSON."""

import math
from dataclasses import fields
from typing import Any

import numpy as np
from google.protobuf.json_format import MessageToDict

from pulsefleet.messages.batches import Batch
from pulsefleet.messages.codes import wearer_tag
from pulsefleet.messages.topics import Message


def to_plain(message: Message) -> dict[str, Any]:
    """A table becomes a list of rows that name their device, and NaN becomes None."""
    if not isinstance(message, Batch):
        document = MessageToDict(message, True, preserving_proto_field_name=True)
        del document["format"]
        return document
    document = {field.name: _plain(getattr(message, field.name)) for field in fields(message)}
    for value in document.values():
        for row in value if isinstance(value, list) else ():
            if isinstance(row, dict):
                row["device"] = message.devices[row["device"]]
                if "wearer" in row:
                    row["wearer"] = wearer_tag(row["wearer"]) or None
    return document


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and (names := value.dtype.names):
        rows = zip(*(_plain(value[name]) for name in names), strict=True)
        return [dict(zip(names, row, strict=True)) for row in rows]
    if isinstance(value, np.ndarray) and value.dtype == np.float32:
        value = value.astype(str).astype(float)  # The digits that 32 bits hold, and no more.
    if isinstance(value, np.ndarray | list):
        return [_plain(item) for item in (value if isinstance(value, list) else value.tolist())]
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return None if isinstance(value, float) and not math.isfinite(value) else value
