"""Bytes to text and to JSON, within limits. Every reader of a text format starts here."""

import json
import logging
import re
from pathlib import Path
from typing import Any

import numpy as np

from edge.errors import InputError
from trainer.tables._content import marked_encoding, opened, zipped_text

MAX_TEXT_BYTES = 512 * 2**20
MAX_NESTING = 64

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))

log = logging.getLogger(__name__)


def check_size(path: Path, limit_bytes: int) -> None:
    if not path.is_file():
        problem = "is not a regular file" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}. Check the path.")
    size = member.file_size if (member := zipped_text(path)) else path.stat().st_size
    if size == 0:
        raise InputError(f"{path} is empty. Export or copy it again.")
    if size > limit_bytes:
        raise InputError(f"{path} is over the limit of {limit_bytes >> 20} MiB for this kind of file. Split it.")


def read_text(path: Path, limit_bytes: int = MAX_TEXT_BYTES, encoding: str | None = None) -> str:
    """The file's text with Unix line ends. A mark in the file beats `encoding`; what is not UTF-8 is Windows-1252."""
    check_size(path, limit_bytes)
    with opened(path) as stream:
        content = stream.read()
    stated = marked_encoding(content) or encoding
    try:
        text = content.decode(stated or "utf-8")
    except UnicodeError:
        if stated:
            raise InputError(f"{path} is not valid {stated} text. Save it again as UTF-8.") from None
        text = _not_utf8(path, content)
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged: it holds zero bytes. Export it again.")
    if "\r" in text:
        text = text.replace("\r", "") if text.count("\r") == text.count("\r\n") else re.sub("\r+\n?", "\n", text)
    return text


def _not_utf8(path: Path, content: bytes) -> str:
    """UTF-8 with a few bytes pasted in from Windows-1252 stays UTF-8. Other scripts show as runs of accents."""
    text = content.decode("utf-8", errors="surrogateescape")
    strays = re.compile("[\udc80-\udcff]")
    if 2 * len(strays.findall(text)) <= len(text) - len(text.encode("ascii", errors="ignore")):
        text = strays.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", errors="replace"), text)
    else:
        text = content.decode("cp1252", errors="replace")
    log.log(
        logging.WARNING if re.search(rb"[\x80-\xff]{4}", content) else logging.INFO,
        "%s is not UTF-8, so it is read as Windows-1252. If its text looks wrong, give --encoding.",
        path.name,
    )
    return text


def _depth(text: str) -> int:
    """How deep the brackets of JSON text go, outside its strings."""
    plain = text.replace("\\\\", "").replace('\\"', "") if "\\" in text else text
    marks = np.frombuffer(plain.encode(errors="replace").translate(None, _NOT_STRUCTURE), np.uint8)
    quotes = marks == ord('"')
    marks = marks[~quotes & ~np.logical_xor.accumulate(quotes)]
    steps = np.where((marks == ord("[")) | (marks == ord("{")), np.int8(1), np.int8(-1))
    return int(steps.cumsum(dtype=np.int32).max(initial=0))


def check_nesting(text: str, path: Path) -> None:
    # The start alone refuses most runaway files at once.
    if _depth(text[:100_000]) > MAX_NESTING or _depth(text) > MAX_NESTING:
        raise InputError(f"{path} is nested deeper than the limit of {MAX_NESTING} levels. Is it the right file?")


def parse_json(text: str, path: Path, **hooks: Any) -> Any:
    """`json.loads` with a limit on nesting. Bare NaN and Infinity are numbers."""
    check_nesting(text, path)
    try:
        return json.loads(text, **hooks)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
            "Correct it there or, if the file was cut short, export it again."
        ) from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{path} holds a number with thousands of digits. Export it again.") from None
