"""The cores that can be emulated."""

from typing import Literal

Core = Literal["cortex-m4", "cortex-m0plus"]
DEFAULT_CORE: Core = "cortex-m4"
