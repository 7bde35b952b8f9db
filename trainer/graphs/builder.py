"""A small builder for ONNX graphs that also load in BrainFlow's bundled runtime."""

from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import TensorProto, helper, numpy_helper

OPSET = 15
IR_VERSION = 8  # the newest that BrainFlow's runtime reads

Shape = Sequence[int | str]


class Graph:
    """Collects nodes. Tensors are named by strings; an array given as an input becomes a float32 constant."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []

    def constant(self, values: ArrayLike, dtype: type = np.float32) -> str:
        name = f"constant{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(np.asarray(values, dtype=dtype), name))
        return name

    def ints(self, *values: int) -> str:
        return self.constant(values, np.int64)

    def op(self, kind: str, *inputs: str | ArrayLike, out: str | None = None, **attributes: Any) -> str:
        names = [value if isinstance(value, str) else self.constant(value) for value in inputs]
        out = out or f"{kind.lower()}{len(self._nodes)}"
        self._nodes.append(helper.make_node(kind, names, [out], **attributes))
        return out

    def reshape(self, tensor: str, *shape: int, out: str | None = None) -> str:
        return self.op("Reshape", tensor, self.ints(*shape), out=out)

    def finish(
        self, inputs: Mapping[str, Shape], outputs: Mapping[str, Shape], doc: str = "", integers: Container[str] = ()
    ) -> bytes:
        """The checked, serialised model. Tensors are float32, or int64 if in `integers`. A named size is free."""

        def declared(tensors: Mapping[str, Shape]) -> list[onnx.ValueInfoProto]:
            types = {name: TensorProto.INT64 if name in integers else TensorProto.FLOAT for name in tensors}
            return [helper.make_tensor_value_info(name, types[name], shape) for name, shape in tensors.items()]

        graph = helper.make_graph(self._nodes, self._name, declared(inputs), declared(outputs), self._constants)
        model = helper.make_model(
            graph,
            opset_imports=[helper.make_opsetid("", OPSET)],
            ir_version=IR_VERSION,
            producer_name="painedge",
            doc_string=doc,
        )
        onnx.checker.check_model(model, full_check=True)
        return model.SerializeToString()
