"""The JSON files of a session, which the host appends to and often leaves unfinished."""

import json
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from edge.errors import InputError
from trainer.tables.text import check_nesting, read_text

SIGNAL_FILE = "RawDataTD.json"
MAX_FILE_BYTES = 2 * 2**30
MAX_DAMAGED_RECORDS = 100

_BARE = re.compile(r"(?<=[:,\[\s])(-?)(INF|Inf|inf|nan|NAN)\b")
_BETWEEN = re.compile(r"[\s,]*")
_NUMBER = re.compile(r"-?\d{1,20}(\.\d*)?([eE][-+]?\d{1,3})?")
_RECORD_OPENING = re.compile(r'\{\s*"(Header|RecordInfo)"')

log = logging.getLogger(__name__)


def session_folder(path: Path) -> Path:
    """The folder that holds the streams, from itself, from one of its files, or from a `Session…` folder above it."""
    folder = path.parent if path.is_file() else path
    if (folder / SIGNAL_FILE).is_file():
        return folder
    found = sorted(folder.glob(f"*/{SIGNAL_FILE}")) if path.is_dir() else []
    if len(found) != 1:
        held = f"{len(found)} RC+S sessions" if found else f"no {SIGNAL_FILE}"
        raise InputError(f"{path} holds {held}. Give one session's folder, the one with DeviceSettings.json in it.")
    return found[0].parent


def with_numbers(value: Any) -> Any:
    """Numbers that a converter or an anonymiser saved as text, as numbers again."""
    if isinstance(value, dict):
        return {key: with_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(with_numbers, value))
    if isinstance(value, str) and (number := _NUMBER.fullmatch(value)):
        return float(value) if any(number.groups()) else int(value)
    return value


def load_records(path: Path, key: str | None = None) -> Iterator[dict[str, Any]]:
    """The records of the file's list, or of its list under `key`. A missing or empty file has none.

    Records are decoded one by one, so a damaged one costs only itself, and a file that is cut short gives all before.
    """
    if not path.is_file() or not path.stat().st_size:
        return
    text = read_text(path, MAX_FILE_BYTES)
    check_nesting(text, path)
    if any(word in text for word in ("INF", "Inf,", "Inf]", "Inf}", "inf,", "inf]", "inf}", "nan", "NAN")):
        text = _BARE.sub(lambda bare: "NaN" if bare[2].lower() == "nan" else f"{bare[1]}Infinity", text)
    # MATLAB saves a list of one record as the record itself.
    opening = re.compile(rf'"{key}"\s*:\s*\[?' if key else r"\A\s*\[?")
    decoder, n_damaged, closed = json.JSONDecoder(strict=False), 0, False
    found = opening.search(text)
    if not found and re.search(r"\w", text):
        raise InputError(f"{path} has no list '{key}', so it is damaged or cut short. Copy it again from the host.")
    while found:
        at = _BETWEEN.match(text, found.end()).end()  # type: ignore[union-attr]
        if at == len(text) or text[at] in "]}":
            closed, found = at < len(text), opening.search(text, at + 1)
            continue
        try:
            record, end = decoder.raw_decode(text, at)
        except (ValueError, RecursionError):
            record, following = None, _RECORD_OPENING.search(text, at + 1)
            end = following.start() if following else len(text)
        if isinstance(record, dict):
            yield record
        elif (n_damaged := n_damaged + 1) > MAX_DAMAGED_RECORDS:
            raise InputError(f"{path} has over {MAX_DAMAGED_RECORDS} damaged records. Copy it again from the host.")
        found = _BETWEEN.match(text, end)
    if n_damaged > (not closed):
        log.warning("%s: %d damaged records are left out.", path, n_damaged)
    elif n_damaged:
        log.info("%s is cut short. Its last, partial record is left out.", path)
