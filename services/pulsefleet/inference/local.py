"""Running a model in this process, on ONNX Runtime."""

import os
from functools import lru_cache
from typing import Any

from pulsefleet.inference.repository import Model
from pulsefleet.inference.signature import (
    INPUT_WIDTHS,
    OUTPUT_WIDTHS,
    Inputs,
    Outputs,
    requests_of,
)
from pulsefleet.runtime.errors import UserError


@lru_cache(maxsize=8)
def open_session(graph: bytes) -> Any:
    """A session on one thread, which the partitions of a process share."""
    # The library reads this as it is imported.
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])


class LocalModel:
    def __init__(self, model: Model) -> None:
        try:
            self._session = open_session(model.onnx_path.read_bytes())
        except Exception as error:  # ONNX Runtime's errors share no narrower base.
            raise UserError(f"cannot load {model.onnx_path}: {error}") from error
        tensors = [*self._session.get_inputs(), *self._session.get_outputs()]
        wanted = {name: [width] for name, width in (INPUT_WIDTHS | OUTPUT_WIDTHS).items()}
        if {tensor.name: tensor.shape[1:] for tensor in tensors} != wanted:
            raise UserError(f"{model.onnx_path} must have exactly these tensors: {wanted}")

    def run(self, inputs: Inputs) -> Outputs:
        return Outputs.joined(
            [Outputs(*self._session.run(Outputs._fields, part)) for part in requests_of(inputs)]
        )
