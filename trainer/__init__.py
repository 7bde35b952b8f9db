"""Readers, features, models, validation, ONNX export and reports."""

from edge.moved import keep_released_paths

keep_released_paths(__name__, __file__)
