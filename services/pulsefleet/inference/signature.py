"""The tensors that every model takes and gives. All are float32, with a row per window."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pulsefleet.messages.batches import WAVE_POINTS
from pulsefleet.messages.codes import PARAMETERS
from pulsefleet.messages.columns import Rows

Tensor: TypeAlias = NDArray[np.float32]
Inputs: TypeAlias = dict[str, Tensor]

TOTALS = ("resistance", "compliance", "contractility")
"""The outputs that a beat says most about, and that a wearer's trend follows."""

ESTIMATES = (*PARAMETERS, *TOTALS)
METHODS = ("gtf", "eif", "npma", "atf", "learned")
"""The order of the one-hot `method` input."""

INPUT_WIDTHS = {"aortic": WAVE_POINTS, "period_s": 1, "method": len(METHODS)}
OUTPUT_WIDTHS = {"estimate": len(ESTIMATES), "spread": len(ESTIMATES), "novelty": 1}
MAX_BATCH = 1024


class Outputs(NamedTuple):
    estimate: Tensor
    """In the order of ESTIMATES; NaN for what the model does not estimate."""
    spread: Tensor
    """The 90 % interval runs from estimate / spread to estimate * spread."""
    novelty: Tensor
    """Above 1, or NaN, when the beat is unlike the training data."""

    @property
    def assessed(self) -> NDArray[np.bool_]:
        return self.novelty[:, 0] <= 1

    @classmethod
    def joined(cls, parts: list["Outputs"]) -> "Outputs":
        return cls(*(np.concatenate(tensors) for tensors in zip(*parts, strict=True)))


def inputs_of(windows: Rows, method: str) -> Inputs:
    """The tensors for windows that one method converted."""
    one_hot = np.array([method == name for name in METHODS], np.float32)
    return {
        "aortic": np.ascontiguousarray(windows["aortic"]),
        "period_s": np.ascontiguousarray(windows["period_s"]).reshape(-1, 1),
        "method": np.tile(one_hot, (len(windows), 1)),
    }


def requests_of(inputs: Inputs) -> list[Inputs]:
    """The same rows, in pieces no larger than a model accepts."""
    return [
        {name: tensor[start : start + MAX_BATCH] for name, tensor in inputs.items()}
        for start in range(0, len(inputs["aortic"]), MAX_BATCH)
    ]
