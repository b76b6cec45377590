"""Each config.pbtxt against Triton's schema and the ONNX files beside it."""

import onnx
import pytest
from google.protobuf import text_format
from tritonclient.grpc.model_config_pb2 import TYPE_FP32, ModelConfig

from deploy.launcher.installing import CHECKOUT

# The newest that ONNX Runtime 1.22 reads, and so the Triton image that Compose pins.
NEWEST_FORMAT, NEWEST_OPERATORS = 10, 22


def declared(tensors):
    assert all(tensor.data_type == TYPE_FP32 for tensor in tensors)
    return {tensor.name: [0, *tensor.dims] for tensor in tensors}


def actual(values):
    """The batch axis has no size, which reads as 0."""
    assert all(value.type.tensor_type.elem_type == onnx.TensorProto.FLOAT for value in values)
    return {v.name: [axis.dim_value for axis in v.type.tensor_type.shape.dim] for v in values}


@pytest.mark.parametrize(
    "folder",
    sorted(path for path in (CHECKOUT / "models").iterdir() if path.is_dir()),
    ids=lambda p: p.name,
)
def test_the_native_backend_can_load_each_folder(folder):
    config = text_format.Parse((folder / "config.pbtxt").read_text(), ModelConfig())
    assert (config.name, config.backend) == (folder.name, "onnxruntime")
    assert config.max_batch_size > 0
    models = [onnx.load(path) for path in folder.glob("[1-9]*/model.onnx")]
    assert models
    for model in models:
        assert model.ir_version <= NEWEST_FORMAT
        assert all(operators.version <= NEWEST_OPERATORS for operators in model.opset_import)
        assert declared(config.input) == actual(model.graph.input)
        assert declared(config.output) == actual(model.graph.output)
