"""Results as plain JSON values."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any


def storable(value: Any) -> Any:
    """Lists for arrays and tuples, text for paths, and null for numbers that are not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [storable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
