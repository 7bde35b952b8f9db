"""The one rule for every output: replace only painedge's own files, never an input, and all of them or none.

A file that someone else put in an output folder stays there, and one that stands in the way stops the write.
A file of ours that has been edited since is kept beside its successor. `_ownership` says which files are ours.
"""

import errno
import io
import logging
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from itertools import count
from pathlib import Path
from typing import TextIO

from edge.errors import InputError
from edge.files._ownership import LOOSE, MANIFEST, RECEIPT, WHOLE, Claims, digest, is_signed, read_receipt, receipt_text

_inputs: ContextVar[tuple[Path, ...]] = ContextVar("inputs", default=())
_drafts: ContextVar[tuple[Path, ...]] = ContextVar("drafts", default=())
_pending: ContextVar[ExitStack | None] = ContextVar("pending", default=None)

log = logging.getLogger(__name__)


@contextmanager
def protecting(inputs: Iterable[str | Path | None]) -> Iterator[None]:
    """Within the block, no write replaces these files or folders. Each command does this for its arguments."""
    token = _inputs.set((*_inputs.get(), *(Path(path) for path in inputs if path and os.path.exists(path))))  # noqa: PTH110
    try:
        yield
    finally:
        _inputs.reset(token)


@contextmanager
def together() -> Iterator[None]:
    """If the block fails, undo every write that it made."""
    with ExitStack() as stack:
        token = _pending.set(_pending.get() or stack)
        try:
            yield
        finally:
            _pending.reset(token)


def as_bytes(content: bytes | str) -> bytes:
    """Text may quote a file's name that is not UTF-8. Its odd bytes are written as escapes."""
    return content.encode(errors="backslashreplace") if isinstance(content, str) else content


def write_file(path: Path, content: bytes | str) -> Path:
    """Create one file, or replace one of ours. `check_file` asks for --force, before the work."""
    return write_files(path.parent, {path.name: content}, force=True)[0]


def write_files(folder: Path, files: Mapping[str, bytes | str], force: bool = False, group: str = LOOSE) -> list[Path]:
    """Add files to a folder. Without `force`, nothing is written if one would replace other content.

    With a `group`, what an earlier write of that group left, and this one lacks, goes too.
    """
    contents = {name: as_bytes(content) for name, content in files.items()}
    if any(folder.is_relative_to(draft) for draft in _drafts.get()) and group == LOOSE:
        _fill(folder, contents)
    else:
        with _draft(folder, next(iter(files)) if len(files) == 1 else "") as draft:
            _fill(draft, contents)
            _commit(draft, folder, group, force)
    return [folder / name for name in files]


@contextmanager
def new_folder(folder: Path, marker: str, force: bool = False) -> Iterator[Path]:
    """Yield a scratch folder whose files take the place of ours in `folder`, if the block ends without error."""
    check_replaceable(folder, marker, force)
    with _draft(folder) as draft:
        token, outer = _drafts.set((*_drafts.get(), draft)), _pending.set(None)  # writes in a draft need no undoing
        try:
            yield draft
        finally:
            _drafts.reset(token)
            _pending.reset(outer)
        _commit(draft, folder, marker if marker == MANIFEST else WHOLE + marker, force)


def open_growing(path: Path, force: bool = False, flag: str = "--record") -> TextIO:
    """A text file that is written as time passes, so that a run which is killed keeps what it had.

    An earlier file stays whole until this one, which grows beside it as NAME.new, is closed with no failed write.
    """
    check_file(path, force, flag)
    path.parent.mkdir(parents=True, exist_ok=True)
    return _Growing(path)


def check_file(path: Path, force: bool, flag: str = "--out") -> None:
    """Refuse now, before the work, a file that could not be written after it."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give {flag} the name of a file.")
    check_folder(path.parent, flag)
    if os.path.lexists(path):
        _check_doomed(Claims(path.parent.resolve()), path.parent, path.name, LOOSE, force, flag)


def check_folder(folder: Path, flag: str = "--out") -> None:
    """Refuse a folder that cannot be made, or written in."""
    nearest = _nearest(folder)
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, where {flag} needs a folder. Choose another {flag}.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{folder} cannot be written: you may not write in {nearest}. Choose another {flag}.")


def check_replaceable(folder: Path, marker: str, force: bool) -> None:
    """Refuse an occupied folder. `force` replaces only one of ours, known by the file named `marker`."""
    check_folder(folder)
    if not folder.exists() or all(_is_scratch(path) or is_litter(path) for path in folder.iterdir()):
        return
    claims = Claims(folder.resolve())
    if not (claim := claims.of(marker)) or (marker == MANIFEST and claim.group != MANIFEST):
        raise InputError(
            f"{folder} exists and has no {marker} that painedge wrote, so it is not ours to replace. "
            "Choose another --out."
        )
    for name in claims.group(claim.group) if claim.group != LOOSE else ():
        _check_not_input(folder, name, "--out")
    if not force:
        raise InputError(f"{folder} already exists. Choose another --out, or add --force to replace it.")


def _check_not_input(folder: Path, name: str, flag: str) -> None:
    """An input folder may hold outputs, as a patient's holds its decoder; but a write does not reach into one."""
    path, home = folder / name, folder.resolve()
    for given in _inputs.get():
        within = given.is_dir() and path.resolve().is_relative_to(given.resolve())
        if (within and not home.is_relative_to(given.resolve())) or (given.exists() and path.samefile(given)):
            raise InputError(f"{path} is an input of this command, so it is not replaced. Choose another {flag}.")


def _check_doomed(claims: Claims, folder: Path, name: str, group: str, force: bool, flag: str) -> bool:
    """Refuse to replace or remove this file, if the rule forbids it. Returns whether it has been edited."""
    path = folder / name
    if path.exists():
        _check_not_input(folder, name, flag)
    claim = claims.of(name)
    if claim is None:
        raise InputError(
            f"{path} exists, and is not ours to replace, even with --force: nothing shows that painedge wrote it. "
            f"Move it, or choose another {flag}."
        )
    if _is_whole(claim.group) and not _is_whole(group) and not is_signed(path):
        raise InputError(f"{path} is part of another output, which would be spoilt. Choose another {flag}.")
    if not force:
        raise InputError(f"{path} already exists. Choose another {flag}, or add --force to replace it.")
    return claim.edited


def _is_whole(group: str) -> bool:
    return group == MANIFEST or group.startswith(WHOLE)


def is_litter(path: Path) -> bool:
    """Whether a file manager left this, merely by showing the folder."""
    return path.name.lower() in (".ds_store", "thumbs.db", "desktop.ini", ".directory") or path.name.startswith("._")


def _is_scratch(path: Path) -> bool:
    return path.name.startswith(".painedge.") and path.suffix == ".partial"


def _nearest(folder: Path) -> Path:
    return next(path for path in (folder, *folder.parents, Path.cwd()) if os.path.lexists(path))


def _unused(path: Path, ending: str) -> Path:
    names = (path.with_name(f"{path.name}.{ending}{number if number > 1 else ''}") for number in count(1))
    return next(name for name in names if not os.path.lexists(name))


def _fill(folder: Path, contents: Mapping[str, bytes]) -> None:
    for name, content in contents.items():
        path = folder / name
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("wb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:
            error.filename = str(path)
            raise


@contextmanager
def _draft(folder: Path, name: str = "") -> Iterator[Path]:
    """An empty folder on the destination's disk. An error in it is reported at the path that the user gave."""
    check_folder(folder)
    scratch = _nearest(folder).absolute() / f".painedge.{secrets.token_hex(4)}.partial"
    draft = scratch / "new"
    with together():
        stack = _pending.get()
        assert stack is not None
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        try:
            draft.mkdir(parents=True)
            yield draft
        except OSError as error:
            failed = Path(str(error.filename or scratch))
            if failed.is_relative_to(scratch):
                inner = failed.relative_to(draft) if failed.is_relative_to(draft) else name
                raise OSError(error.errno or errno.EIO, error.strerror or str(error), str(folder / inner)) from None
            raise


def _commit(draft: Path, folder: Path, group: str, force: bool) -> None:
    """Move the draft's files into the folder. The old ones leave first, so that old and new never lie together."""
    claims = Claims(folder.resolve())
    new = sorted(path.relative_to(draft).as_posix() for path in draft.rglob("*") if not path.is_dir())
    digests = {name: digest(draft / name) for name in new}
    present = [name for name in new if os.path.lexists(folder / name)]
    same = {name for name in present if (folder / name).is_file() and digest(folder / name) == digests[name]}
    stale = [name for name in claims.group(group, new) if name not in digests] if group != LOOSE else []
    doomed = [name for name in (*present, *stale) if name not in same]
    edited = [name for name in doomed if _check_doomed(claims, folder, name, group, force, "--out")]
    for parent in {(folder / name).parent for name in new}:
        check_folder(parent)

    listed = {name: entry for name, entry in read_receipt(folder).items() if (folder / name).exists()}
    receipt = {name: entry for name, entry in listed.items() if name not in doomed}
    for name in new if group != MANIFEST else ():
        if (name not in same or name not in listed) and (group != LOOSE or not is_signed(draft / name)):
            receipt[name] = (group, digests[name])
    arriving = [name for name in new if name not in same]
    if receipt != listed:
        _fill(draft, {RECEIPT: receipt_text(receipt).encode()})
        arriving.insert(0, RECEIPT)
    if not folder.exists():
        _make_folder(folder.parent)
        _move(draft, folder)
        return
    (aside := draft.with_name("old")).mkdir()
    for number, name in enumerate(sorted(doomed, key=lambda name: name == MANIFEST)):
        kept = _unused(folder / name, "edited") if name in edited else aside / str(number)
        _move(folder / name, kept)
        if name in edited:
            log.warning("%s was edited after painedge wrote it. That version is kept as %s.", folder / name, kept.name)
    if RECEIPT in arriving and (folder / RECEIPT).exists():
        _move(folder / RECEIPT, aside / RECEIPT)
    for name in sorted(arriving, key=lambda name: name != MANIFEST):
        _make_folder((folder / name).parent)
        _move(draft / name, folder / name)
    for parent in sorted({parent for name in stale for parent in Path(name).parents[:-1]}, reverse=True):
        with suppress(OSError):
            (folder / parent).rmdir()  # only if it is empty


def _move(source: Path, target: Path) -> None:
    """Rename, and rename back if the enclosing `together` fails."""

    def undo(failure: type[BaseException] | None, *_: object) -> None:
        if failure and os.path.lexists(target) and not os.path.lexists(source):
            source.parent.mkdir(parents=True, exist_ok=True)
            target.replace(source)

    stack = _pending.get()
    assert stack is not None
    stack.push(undo)  # first, since a signal may arrive between the two lines
    source.rename(target)


def _make_folder(folder: Path) -> None:
    def undo(failure: type[BaseException] | None, *_: object) -> None:
        if failure:
            with suppress(OSError):
                folder.rmdir()

    if not folder.exists() and (stack := _pending.get()):
        _make_folder(folder.parent)
        stack.push(undo)
        folder.mkdir(exist_ok=True)


class _Growing(io.TextIOWrapper):
    def __init__(self, path: Path) -> None:
        self._path, self._failed = path, False
        self._growing = _unused(path, "new") if path.exists() else path
        super().__init__(self._growing.open("xb"), encoding="utf-8", newline="\n")

    @contextmanager
    def _watched(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failed, error.filename = True, str(self._growing)
            raise

    def write(self, text: str, /) -> int:
        with self._watched():
            return super().write(text)

    def flush(self) -> None:
        with self._watched():
            super().flush()

    def close(self) -> None:
        if not self.closed:
            with self._watched():
                super().close()
            if not self._failed:
                self._growing.replace(self._path)
