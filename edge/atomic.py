"""Writing that leaves either the whole result or none of it."""

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from edge.errors import InputError


def _sibling(path: Path, ending: str) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.{ending}")


def _as_bytes(content: bytes | str) -> bytes:
    return content.encode() if isinstance(content, str) else content


def write_file(path: Path, content: bytes | str) -> Path:
    """Create or replace one file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _sibling(path, "partial")
    try:
        with draft.open("wb") as stream:
            stream.write(_as_bytes(content))
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return path


def write_files(folder: Path, files: Mapping[str, bytes | str], force: bool = False) -> list[Path]:
    """Add files to a folder. Without `force`, nothing is written if one would replace other content."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder to --out.")
    for name, content in files.items():
        path = folder / name
        if not force and path.exists() and path.read_bytes() != _as_bytes(content):
            raise InputError(f"{path} exists with other content. Choose another --out, or add --force.")
    return [write_file(folder / name, content) for name, content in files.items()]


def check_replaceable(folder: Path, marker: str, force: bool) -> None:
    """Refuse an occupied folder. `force` replaces only one of ours, known by the file named `marker`."""
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return
    if not (folder / marker).is_file():
        raise InputError(f"{folder} exists and has no {marker}, so it is not ours to replace. Choose another --out.")
    if not force:
        raise InputError(f"{folder} already exists. Choose another --out, or add --force to replace it.")


@contextmanager
def new_folder(folder: Path, marker: str, force: bool = False) -> Iterator[Path]:
    """Yield a scratch folder that takes the place of `folder` if the block ends without error."""
    check_replaceable(folder, marker, force)
    folder = folder.resolve()
    draft, previous = _sibling(folder, "partial"), _sibling(folder, "previous")
    draft.mkdir(parents=True)
    try:
        yield draft
        if folder.exists():
            folder.rename(previous)
        draft.rename(folder)
    finally:
        if previous.exists() and not folder.exists():
            previous.rename(folder)
        shutil.rmtree(draft, ignore_errors=True)
        shutil.rmtree(previous, ignore_errors=True)
