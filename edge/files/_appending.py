"""Files that are kept up to date for weeks, and must be whole at whatever moment the power goes."""

import os
from contextlib import suppress
from pathlib import Path


def replace_file(path: Path, content: bytes) -> None:
    """Put the whole of `content` at `path`, on the disk, or leave what was there."""
    draft = path.with_name(f".painedge.{os.getpid()}.{path.name}.partial")
    try:
        with draft.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)
    with suppress(OSError):  # the new name is durable once its folder is; Windows cannot open one
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


class GrowingFile:
    """It appears with its `first` content, and a full disk leaves no part of a later one."""

    def __init__(self, path: Path, first: bytes) -> None:
        replace_file(path, first)
        self._file = path.open("r+b", buffering=0)
        self.size = len(first)

    def append(self, content: bytes) -> None:
        try:
            self.overwrite(self.size, content)
        except OSError:
            self._file.truncate(self.size)
            raise
        self.size += len(content)

    def overwrite(self, offset: int, content: bytes) -> None:
        self._file.seek(offset)
        while content:
            content = content[self._file.write(content) :]

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        with self._file, suppress(OSError):
            self.sync()
