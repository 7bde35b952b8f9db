"""Reading a TOML file that a person typed and saved."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from edge.errors import InputError

MAX_TOML_BYTES = 2**20


def read_toml(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}. Give a TOML file.")
    if path.stat().st_size > MAX_TOML_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_TOML_BYTES >> 20} MiB for TOML. Is it the right file?")
    content = path.read_bytes()
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return tomllib.loads(content.decode("utf-16" if utf16 else "utf-8-sig"))
    except UnicodeError:
        raise InputError(f"{path} is not valid TOML: it is not UTF-8 text. Save it again as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write key = \"text\", with Windows paths in 'single quotes'."
        ) from None
