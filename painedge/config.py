"""The per-patient TOML file: each key is the name of an option."""

import difflib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from edge.errors import InputError
from edge.toml_file import read_toml

CONFIG_VERSION = 1


def read_config(path: Path, known: Collection[str]) -> dict[str, Any]:
    """The file's settings by option name. Tables such as `[regions]` become lists of `KEY=VALUE`."""
    document = read_toml(path)
    version = document.pop("version", CONFIG_VERSION)
    if str(version) != str(CONFIG_VERSION):
        raise InputError(f"{path} has version {version!r}; this painedge reads {CONFIG_VERSION}. Upgrade painedge.")
    settings = {}
    for key, value in document.items():
        name = key.strip().lower().replace("-", "_")
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            remedy = f"Did you mean '{close[0]}'?" if close else "Keys are the options of `painedge train --help`."
            raise InputError(f"{path}: unknown key '{key}'. {remedy}")
        if name in settings:
            raise InputError(f"{path}: key '{key}' is given twice, in two spellings. Keep one.")
        settings[name] = [f"{k}={v}" for k, v in value.items()] if isinstance(value, dict) else value
    return settings
