"""Keeps released import paths working after code has moved.

Whatever a module has lost since a release lives in its package's `released` folder, in a file named after the
module: `trainer/released/report__decoder.py` for `trainer.report.decoder`. If the module is gone, that file stands
in for it. If not, the file supplies the names that the module no longer has.
"""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any


class _WithOldNames(SourceFileLoader):
    def __init__(self, name: str, path: str, alias: str) -> None:
        super().__init__(name, path)
        self._alias = alias

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = self._old_name

    def _old_name(self, name: str) -> Any:
        if not name.startswith("_") and hasattr(alias := importlib.import_module(self._alias), name):
            return getattr(alias, name)
        raise AttributeError(f"module '{self.name}' has no attribute '{name}'")


class _Finder:
    def __init__(self, package: str, folder: Path) -> None:
        self._files = {f"{package}.{file.stem.replace('__', '.')}": file for file in folder.glob("[!_]*.py")}
        self._package = package

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if (file := self._files.get(name)) is None:
            return None
        if spec := PathFinder.find_spec(name, path):
            spec.loader = _WithOldNames(name, str(spec.origin), f"{self._package}.released.{file.stem}")
            return spec
        return ModuleSpec(name, SourceFileLoader(name, str(file)), origin=str(file))


def keep_released_paths(package: str, init_file: str) -> None:
    """Call it from a top package's `__init__`, with its `__name__` and `__file__`."""
    sys.meta_path.insert(0, _Finder(package, Path(init_file).parent / "released"))
