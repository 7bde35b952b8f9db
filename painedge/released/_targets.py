"""The targets of `export`, which the kinds now list."""

from enum import StrEnum


class Target(StrEnum):
    ONNX = "onnx"
    FIXED = "fixed"
    C = "c"
    RCS = "rcs"
    PCS = "pcs"
    PERCEPT = "percept"
