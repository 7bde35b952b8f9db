"""The edge runtime: bundles, streaming band power, inference, the decision policy and boards."""

import importlib
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import edge.released  # noqa: F401
from edge.version import __version__

if TYPE_CHECKING:
    from edge._live import live
    from edge.bundle import Bundle
    from edge.decision import Decision
    from edge.decoder import Decoder
    from edge.errors import InputError
    from edge.sinks._sink import Sink
    from edge.sources._stream import Marker, Signal, Silence, Source

__all__ = [
    "Bundle",
    "Decision",
    "Decoder",
    "InputError",
    "Marker",
    "Signal",
    "Silence",
    "Sink",
    "Source",
    "__version__",
    "live",
]

_HOMES = {"Bundle": "bundle", "Decision": "decision", "Decoder": "decoder", "InputError": "errors"}
_HOMES |= {"live": "_live", "Sink": "sinks._sink"}
_HOMES |= dict.fromkeys(("Marker", "Signal", "Silence", "Source"), "sources._stream")


def __getattr__(name: str) -> Any:
    """Import on first use, since every other package imports this one."""
    module = f"{__name__}.{_HOMES.get(name, name)}"
    if name.startswith("_") or find_spec(module) is None:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(importlib.import_module(module), name) if name in _HOMES else importlib.import_module(module)
