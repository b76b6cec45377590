"""Runs a model's ONNX file inside Triton's Python backend. It is copied beside it as model.py."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
import triton_python_backend_utils as triton  # type: ignore[import-not-found]


class TritonPythonModel:
    def initialize(self, args: dict[str, str]) -> None:
        config = json.loads(args["model_config"])
        self.inputs = [tensor["name"] for tensor in config["input"]]
        self.outputs = [tensor["name"] for tensor in config["output"]]
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        self.session = onnxruntime.InferenceSession(
            Path(__file__).with_name("model.onnx"), options, ["CPUExecutionProvider"]
        )

    def execute(self, requests: list[Any]) -> list[Any]:
        return [self._answer(request) for request in requests]

    def _answer(self, request: Any) -> Any:
        feed = {n: triton.get_input_tensor_by_name(request, n).as_numpy() for n in self.inputs}
        results = map(np.ascontiguousarray, self.session.run(self.outputs, feed))
        return triton.InferenceResponse(list(map(triton.Tensor, self.outputs, results)))
