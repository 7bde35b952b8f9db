"""The one import hook, which serves released import paths from the table in `_homes`."""

import importlib
import sys
from collections.abc import Sequence
from functools import partial
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from edge.released._homes import HOMES


def _public_names(module: str) -> list[str]:
    """What `import *` gives: the module's own names, and those in its homes."""
    places = map(importlib.import_module, (module, *HOMES[module]))
    return sorted({name for place in places for name in vars(place) if not name.startswith("_")})


def _moved_name(module: str, name: str) -> Any:
    if name == "__all__":
        return _public_names(module)
    if not name.startswith("_"):
        for home in map(importlib.import_module, HOMES[module]):
            if hasattr(home, name):
                return getattr(home, name)
    raise AttributeError(f"module '{module}' has no attribute '{name}'")


class _Loader:
    """Runs the module's own code if it still has any, and looks in its homes for the rest."""

    def __init__(self, own: Any) -> None:
        self._own = own

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        name, homes = module.__name__, HOMES[module.__name__]
        if self._own:
            self._own.exec_module(module)
        elif len(homes) == 1:  # one object under both names, so that a constant set at the old path takes effect
            sys.modules[name] = importlib.import_module(homes[0])
        vars(module)["__getattr__"] = partial(_moved_name, name)
        vars(module)["__dir__"] = lambda: {*vars(module), *_public_names(name)}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)  # such as the source for a traceback, or a package's data files


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if name not in HOMES:
            return None
        spec = PathFinder.find_spec(name, path) or ModuleSpec(name, None)
        spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
        return spec


def keep_released_paths(package: str = "", init_file: str = "") -> None:
    """Install the hook, once. It serves every package, so the arguments are not needed."""
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)
