"""Applies the rule of `edge.files._atomic` to a command's arguments, so that no command has to."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from edge.errors import InputError
from edge.files._atomic import check_file, check_folder, protecting
from edge.files._ownership import is_ledger
from edge.schema import Options

# Options that name a file to write. So does any that starts with `save_`. Every other path but `out` is an input.
_FILES = ("plot", "record", "ledger", "scores")


def is_output(name: str) -> bool:
    return name == "out" or name in _FILES or name.startswith("save_")


@contextmanager
def guarded(arguments: Mapping[str, Any]) -> Iterator[None]:
    """Protect the inputs, and refuse before the work any output that could not be written after it."""
    values = dict(arguments)
    for value in arguments.values():
        if isinstance(value, Options):
            values |= {name: each for name, each in value if each is not None}
    outputs = {name: value for name, value in values.items() if is_output(name) and isinstance(value, Path)}
    with protecting(path for name, value in values.items() if name not in outputs for path in _paths(value)):
        taken: dict[Path, str] = {}
        for name, path in outputs.items():
            flag = "--" + name.replace("_", "-")
            if (other := taken.setdefault(path.resolve(), flag)) != flag:
                raise InputError(f"{path} is given to both {other} and {flag}. Give each its own path.")
            if name == "out":
                check_folder(path if path.is_dir() else path.parent)
            else:
                check_file(path, bool(values.get("force")) or (name == "ledger" and is_ledger(path)), flag)
        yield


def _paths(value: Any) -> Iterator[Path]:
    """Text may name a file too, as --scenario does."""
    for each in value if isinstance(value, list | tuple) else (value,):
        if isinstance(each, Path) or (isinstance(each, str) and os.path.isfile(each)):  # noqa: PTH113
            yield Path(each)
