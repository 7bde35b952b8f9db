"""The edge runtime: bundles, streaming band power, inference, the decision policy and boards."""

import importlib
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import edge.released  # noqa: F401
from edge.version import __version__

if TYPE_CHECKING:
    from edge.bundle import Bundle
    from edge.decision import Decision
    from edge.decoder import Decoder
    from edge.errors import InputError

__all__ = ["Bundle", "Decision", "Decoder", "InputError", "__version__"]

_HOMES = {"Bundle": "bundle", "Decision": "decision", "Decoder": "decoder", "InputError": "errors"}


def __getattr__(name: str) -> Any:
    """Import on first use, since every other package imports this one."""
    module = f"{__name__}.{_HOMES.get(name, name)}"
    if name.startswith("_") or find_spec(module) is None:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(importlib.import_module(module), name) if name in _HOMES else importlib.import_module(module)
