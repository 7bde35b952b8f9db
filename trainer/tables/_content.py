"""A text file's bytes, also where an app shares it as a zip archive of that one file."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from edge.errors import InputError

_BLOCK_CHARACTERS = 2**23
_MARKS = (
    (b"\xff\xfe\0\0", "utf-32"),
    (b"\0\0\xfe\xff", "utf-32"),
    (b"\xff\xfe", "utf-16"),
    (b"\xfe\xff", "utf-16"),
    (b"\xef\xbb\xbf", "utf-8-sig"),
)


def marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's zero bytes, give away."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:200]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 3 and not min(even, odd):
        return "utf-16-be" if even else "utf-16-le"
    return None


def zipped_text(path: Path) -> zipfile.ZipInfo | None:
    """The only file in an archive, if it is text. macOS adds hidden files of its own."""
    if path.suffix.lower() != ".zip" or not zipfile.is_zipfile(path):
        return None
    try:
        with zipfile.ZipFile(path) as archive:
            members = [m for m in archive.infolist() if not (m.is_dir() or Path(m.filename).name.startswith("."))]
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return None
    return members[0] if len(members) == 1 and members[0].filename.lower().endswith((".csv", ".tsv", ".txt")) else None


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    if (member := zipped_text(path)) is None:
        with path.open("rb") as stream:
            yield stream
        return
    try:
        with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
            yield stream
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise InputError(
            f"{path} is a damaged zip archive, or has a password. Unpack it, or export it again."
        ) from None


def head_of(path: Path) -> bytes:
    with opened(path) as stream:
        return stream.read(16_384)


def as_text(head: bytes) -> str:
    """The text that a file's first bytes would be. It is slow if they are binary."""
    return head.decode(marked_encoding(head) or "utf-8", errors="replace").lstrip()


def text_blocks(path: Path) -> Iterator[str]:
    """Text of any length in blocks of whole lines, with Unix line ends."""
    encoding = marked_encoding(head_of(path)) or "utf-8"
    with opened(path) as stream, io.TextIOWrapper(stream, encoding, errors="replace") as text:
        while block := text.read(_BLOCK_CHARACTERS):
            yield (block + text.readline(_BLOCK_CHARACTERS)).rstrip("\0\x1a").lstrip("\ufeff")
