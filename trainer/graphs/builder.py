"""A small builder for ONNX graphs that also load in BrainFlow's bundled runtime."""

from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trainer.graphs import _wire
from trainer.graphs._wire import DataType

OPSET = 15
IR_VERSION = 8  # the newest that BrainFlow's runtime reads

Shape = Sequence[int | str]


class Graph:
    """Collects nodes. Tensors are named by strings; an array given as an input becomes a float32 constant."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._nodes: list[bytes] = []
        self._constants: list[bytes] = []

    def constant(self, values: ArrayLike, dtype: type = np.float32) -> str:
        name = f"constant{len(self._constants)}"
        self._constants.append(_wire.tensor(name, np.asarray(values, dtype=dtype)))
        return name

    def ints(self, *values: int) -> str:
        return self.constant(values, np.int64)

    def op(self, kind: str, *inputs: str | ArrayLike, out: str | None = None, **attributes: Any) -> str:
        names = [value if isinstance(value, str) else self.constant(value) for value in inputs]
        out = out or f"{kind.lower()}{len(self._nodes)}"
        self._nodes.append(_wire.node(kind, names, [out], attributes))
        return out

    def reshape(self, tensor: str, *shape: int, out: str | None = None) -> str:
        return self.op("Reshape", tensor, self.ints(*shape), out=out)

    def finish(
        self, inputs: Mapping[str, Shape], outputs: Mapping[str, Shape], doc: str = "", integers: Container[str] = ()
    ) -> bytes:
        """The serialised model. Tensors are float32, or int64 if in `integers`. A named size is free."""

        def declared(tensors: Mapping[str, Shape]) -> list[bytes]:
            types = {name: DataType.INT64 if name in integers else DataType.FLOAT32 for name in tensors}
            return [_wire.value_info(name, types[name], shape) for name, shape in tensors.items()]

        graph = _wire.graph(self._name, self._nodes, self._constants, declared(inputs), declared(outputs))
        return _wire.model(graph, IR_VERSION, OPSET, "painedge", doc)
