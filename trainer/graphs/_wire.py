"""The few ONNX messages that our graphs need, written as protobuf: the same bytes as the `onnx` package writes.

Importing that package takes over half a second, so training loads it only for a scikit-learn classifier.
The numbers are those of the fields in `onnx.proto`, and each function names them in order.
"""

import struct
from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum
from typing import Any

import numpy as np

_VARINT, _BYTES, _FLOAT = 0, 2, 5  # protobuf's wire types
_METADATA = 14  # of a model
# An attribute's field and its type code, by whether it holds floats and by its dimensions.
_NUMERIC_ATTRIBUTES = {(True, 0): (2, 1), (False, 0): (3, 2), (True, 1): (7, 6), (False, 1): (8, 7)}
_TEXT_ATTRIBUTE = (4, 3)


class DataType(IntEnum):
    """ONNX's element types, by NumPy's names."""

    FLOAT32 = 1
    UINT8 = 2
    INT8 = 3
    UINT16 = 4
    INT16 = 5
    INT32 = 6
    INT64 = 7
    BOOL = 9
    FLOAT16 = 10
    FLOAT64 = 11
    UINT32 = 12
    UINT64 = 13


def tensor(name: str, values: np.ndarray) -> bytes:
    """dims, data_type, name, raw_data."""
    raw = values.astype(values.dtype.newbyteorder("<")).tobytes()
    return _message({1: values.shape, 2: DataType[values.dtype.name.upper()], 8: name, 9: raw})


def node(kind: str, inputs: Sequence[str], outputs: Sequence[str], attributes: Mapping[str, Any]) -> bytes:
    """input, output, op_type, attribute."""
    given = [_attribute(name, value) for name, value in sorted(attributes.items()) if value is not None]
    return _message({1: inputs, 2: outputs, 4: kind, 5: given})


def _attribute(name: str, value: Any) -> bytes:
    """name, the value, type."""
    values = np.asarray(value)
    kind = values.dtype.kind
    number, code = _TEXT_ATTRIBUTE if kind == "U" else _NUMERIC_ATTRIBUTES[kind == "f", values.ndim]
    return _message({1: name, number: values.tolist(), 20: code})


def value_info(name: str, data_type: DataType, shape: Sequence[int | str]) -> bytes:
    """name, type: a tensor_type, of an elem_type and a shape. Each dim of that is a dim_param or a dim_value."""
    sizes = [_message({2 if isinstance(size, str) else 1: size}) for size in shape]
    return _message({1: name, 2: _message({1: _message({1: data_type, 2: _message({1: sizes})})})})


def graph(name: str, nodes: list[bytes], constants: list[bytes], inputs: list[bytes], outputs: list[bytes]) -> bytes:
    """node, name, initializer, input, output."""
    return _message({1: nodes, 2: name, 5: constants, 11: inputs, 12: outputs})


def model(main_graph: bytes, ir_version: int, opset: int, producer: str, doc: str) -> bytes:
    """ir_version, producer_name, doc_string, graph, opset_import: a domain and a version."""
    return _message({1: ir_version, 2: producer, 6: doc, 7: main_graph, 8: _message({1: "", 2: opset})})


def with_metadata(content: bytes, metadata: Mapping[str, str]) -> bytes:
    """A model with these keys and values in place of any that it had."""
    kept = b"".join(field for number, field in _model_fields(content) if number != _METADATA)
    return kept + _message({_METADATA: [_message({1: key, 2: value}) for key, value in metadata.items()]})


def _message(fields: Mapping[int, Any]) -> bytes:
    return b"".join(_field(number, value) for number, value in fields.items())


def _field(number: int, value: Any) -> bytes:
    """A list is a repeated field."""
    if isinstance(value, int | np.integer):
        return _varint(number << 3 | _VARINT) + _varint(int(value) % 2**64)  # two's complement
    if isinstance(value, float):
        return _varint(number << 3 | _FLOAT) + struct.pack("<f", value)
    if isinstance(value, str | bytes):
        content = value.encode() if isinstance(value, str) else value
        return _varint(number << 3 | _BYTES) + _varint(len(content)) + content
    return b"".join(_field(number, each) for each in value)


def _varint(value: int) -> bytes:
    """Seven bits in each byte, the lowest first. The top bit says that another byte follows."""
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + _varint(value >> 7)


def _read_varint(content: bytes, start: int) -> tuple[int, int]:
    """Its value, and where it ends."""
    if content[start] < 0x80:
        return content[start], start + 1
    higher, end = _read_varint(content, start + 1)
    return higher << 7 | content[start] & 0x7F, end


def _model_fields(content: bytes) -> Iterator[tuple[int, bytes]]:
    """The number and the bytes of each field. A model's own fields are all varints, or have a length."""
    start = 0
    while start < len(content):
        key, end = _read_varint(content, start)
        value, end = _read_varint(content, end)
        end += value if key & 7 == _BYTES else 0
        yield key >> 3, content[start:end]
        start = end
