"""From a patient's brain recordings and pain diary to a validated decoder that runs on a device.

>>> import painedge
>>> model = painedge.train("painedge-demo/patient/clips.csv", target="nrs")
>>> model.export("onnx", "graphs")

`train`, `train_onset` and `load` give a `Model`. `read` opens recordings, `review` serves a follow-up visit, `paf`
measures peak alpha frequency, and `sensitivity` analyses a cohort's resting EEG. It is a research tool, not a medical
device.
"""

# ruff: noqa: E402
import _signal  # `signal` takes milliseconds to import
import os
import sys

# As the command, Ctrl-C ends the process at once, with no traceback, whenever `painedge.app.main` is not running.
_program = sys.orig_argv[-len(sys.argv)] if sys.argv[:1] == ["-m"] else "".join(sys.argv[:1])
_is_command = os.path.basename(_program).removesuffix(".exe") == "painedge"  # noqa: PTH119
if _is_command and _signal.getsignal(_signal.SIGINT) is _signal.default_int_handler:
    _signal.signal(_signal.SIGINT, _signal.SIG_DFL)

import importlib
from typing import TYPE_CHECKING, Any

from painedge.shadows import refuse_shadows

refuse_shadows()

import edge.released  # noqa: F401
from edge.version import __version__

if TYPE_CHECKING:
    from edge.errors import InputError
    from painedge._review import review
    from painedge.api import load, read, train
    from painedge.api_eeg import evaluate_onset, paf, sensitivity, train_onset
    from painedge.model import Model

__all__ = [
    "InputError",
    "Model",
    "__version__",
    "evaluate_onset",
    "load",
    "paf",
    "read",
    "review",
    "sensitivity",
    "train",
    "train_onset",
]

_HOMES = {
    "edge.errors": ("InputError",),
    "painedge._review": ("review",),
    "painedge.api": ("train", "load", "read"),
    "painedge.api_eeg": ("train_onset", "evaluate_onset", "paf", "sensitivity"),
    "painedge.model": ("Model",),
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `import painedge` and the command's start stay quick."""
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
