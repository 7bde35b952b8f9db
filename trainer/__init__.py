"""Readers, features, models, validation, ONNX export and reports."""
