"""Readers, features, models, validation, ONNX export and reports."""

import edge.released  # noqa: F401
