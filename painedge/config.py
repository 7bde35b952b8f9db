"""The per-patient TOML file: each key is the name of an option."""

import codecs
import difflib
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from edge.errors import InputError

CONFIG_VERSION = 1
MAX_CONFIG_BYTES = 2**20


def read_config(path: Path, known: Collection[str]) -> dict[str, Any]:
    """The file's settings by option name. Tables such as `[regions]` become lists of `KEY=VALUE`."""
    if not path.is_file():
        raise InputError(f"{path} does not exist. Give the path of a TOML file.")
    if path.stat().st_size > MAX_CONFIG_BYTES:
        raise InputError(
            f"{path} is over the limit of {MAX_CONFIG_BYTES >> 20} MiB for settings. Is it the right file?"
        )
    content = path.read_bytes()
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        document = tomllib.loads(content.decode("utf-16" if utf16 else "utf-8-sig"))
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it again as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write key = \"text\", with Windows paths in 'single quotes'."
        ) from None
    version = document.pop("version", CONFIG_VERSION)
    if version != CONFIG_VERSION:
        raise InputError(f"{path} has version {version!r}; this painedge reads {CONFIG_VERSION}. Upgrade painedge.")
    settings = {}
    for key, value in document.items():
        name = key.strip().lower().replace("-", "_")
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            remedy = f"Did you mean '{close[0]}'?" if close else "Keys are the options of `painedge train --help`."
            raise InputError(f"{path}: unknown key '{key}'. {remedy}")
        settings[name] = [f"{k}={v}" for k, v in value.items()] if isinstance(value, dict) else value
    return settings
