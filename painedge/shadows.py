"""`edge` and `trainer` are common names, so another package, or a file of the user's, may be found in their place."""

import sys
from importlib.util import find_spec
from pathlib import Path
from types import TracebackType

_PACKAGES = ("edge", "firmware_params", "trainer", "hil_sim")
_OURS = b"import edge.released"  # each of our packages does this first


class ShadowedError(ImportError):
    """One of painedge's packages is hidden by something else of the same name."""


def refuse_shadows() -> None:
    """Nothing is imported to find out, so that a user's script is never run by mistake."""
    for name in _PACKAGES:
        spec = None if getattr(sys.modules.get(name), "__spec__", True) is None else find_spec(name)
        origin = Path(spec.origin) if spec and spec.origin else None
        if origin and origin.is_file() and not (origin.name == "__init__.py" and _OURS in origin.read_bytes()):
            sys.excepthook = _without_traceback
            raise ShadowedError(
                f"painedge's own package '{name}' is shadowed by {origin}. If that is your file, rename it or work in "
                "another folder. If another package put it there, install painedge in a virtual environment of its "
                "own (python -m venv)."
            )


def _without_traceback(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    """The command is imported before any of it can run, so this is its only way to exit as on other bad input."""
    if not isinstance(error, ShadowedError):
        sys.__excepthook__(kind, error, trace)
        return
    print(f"error: {error}", file=sys.stderr)
    if not hasattr(sys, "ps1"):
        raise SystemExit(2)
