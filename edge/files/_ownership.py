"""Telling the files that painedge wrote from everybody else's. Only `edge.files._atomic` needs this.

A bundle's manifest lists its files. Pages and recorded streams say who made them. Any other output is listed,
with its checksum, in a hidden receipt in the folder that it was written to.
"""

import hashlib
import json
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from edge.released import _outputs

RECEIPT = ".painedge-written"
RECEIPT_VERSION = 1
MANIFEST = "manifest.json"
LOOSE = ""  # the group of a file that stands alone
WHOLE = "whole "  # with its marker's name, the group of a folder that is written as a whole
_END_BYTES = 4096
_MAX_LIST_BYTES = 64 * 2**20

_SIGNED = re.compile(
    rb"\A# painedge stream \d"
    rb"|\A\s*(?i:<!doctype html>).*<footer>[^\0]*Made by painedge "
    rb'|\A\{\s*"format_version": \d+,\s*"trained": \{'  # a cohort's index
    rb"|\Apatient,status,verdict,",  # and its summary
    re.DOTALL,
)


@dataclass(frozen=True)
class Claim:
    """The `group` of files that one was written with, and whether it has been `edited` since."""

    group: str
    edited: bool = False


def digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def is_signed(path: Path) -> bool:
    return bool(_SIGNED.search(_ends(path)))


def is_ledger(path: Path) -> bool:
    return _ends(path).startswith(b"kind,name,reason,flags")


def read_receipt(folder: Path) -> dict[str, tuple[str, str]]:
    """The group and checksum of each file, by its path in the folder. A damaged receipt vouches for nothing."""
    listed = _listed(folder / RECEIPT) or {}
    return {name: (e[0], e[1]) for name, e in listed.items() if isinstance(e, list) and len(e) == 2 and _inside(name)}


def receipt_text(entries: dict[str, tuple[str, str]]) -> str:
    return json.dumps({"format_version": RECEIPT_VERSION, "files": dict(sorted(entries.items()))}, indent=0) + "\n"


class Claims:
    """Answers for the files at or below one folder, reading each receipt once."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._receipts: dict[Path, dict[str, tuple[str, str]]] = {}

    def of(self, name: str) -> Claim | None:
        """None if the file is not ours. We make no links, so a link is never ours."""
        path = self.folder / name
        if path.is_symlink() or not path.is_file():
            return None
        if path.name == RECEIPT:
            return Claim(LOOSE) if _listed(path) is not None else None
        if path.name in bundle_files(path.parent):
            return Claim(MANIFEST)
        found = None
        for folder in path.parents:
            if folder not in self._receipts:
                self._receipts[folder] = read_receipt(folder)
            if entry := self._receipts[folder].get(path.relative_to(folder).as_posix()):
                found = found if found and not found.edited else Claim(entry[0], digest(path) != entry[1])
        return found or (Claim(LOOSE) if is_signed(path) else self._unreceipted(path))

    def group(self, group: str, beside: Collection[str] = ()) -> list[str]:
        """The files that were written together as `group`, and are still there.

        Where there is no receipt, they are those that go with the group's marker, or with a witness in `beside`.
        """
        if group == MANIFEST:
            names = [*bundle_files(self.folder), "report.html"]
        elif not (names := [name for name, entry in read_receipt(self.folder).items() if entry[0] == group]):
            known = _outputs.companions([*beside, group.removeprefix(WHOLE)] if group.startswith(WHOLE) else beside)
            paths = self.folder.rglob("*") if known and not (self.folder / RECEIPT).exists() else ()
            found = [path.relative_to(self.folder).as_posix() for path in paths]
            names = [name for name in found if any(re.fullmatch(companions, name) for companions in known)]
        return [name for name in names if self.of(name) and not (self.folder / name).parent.is_symlink()]

    def _unreceipted(self, path: Path) -> Claim | None:
        bare = [folder for folder in path.parents if not self._receipts[folder]]
        if witness := _outputs.witness_of(path, bare, _ends):
            return Claim(WHOLE + witness if _outputs.marks_a_folder(witness) else LOOSE)
        is_kernel = path.suffix in (".c", ".h") and _outputs.is_kernel(digest(path))
        return Claim(LOOSE) if is_kernel or _outputs.is_stamped(_ends(path)[:_END_BYTES]) else None


def bundle_files(folder: Path) -> list[str]:
    """The files that a bundle's manifest lists, and the manifest; none if the folder holds no bundle of ours."""
    if not re.search(rb'(?s)"format_version":.*"painedge_version":', _ends(folder / MANIFEST)):
        return []
    listed = _listed(folder / MANIFEST)
    if listed is None:  # damaged, so go by the names that bundles use
        names = ("features.onnx", "signal.onnx", "step.onnx", "onset.onnx", "training.json", "search.json")
        return [*names, "curves.json", "cohort.json", MANIFEST]
    return [*(name for name in listed if _inside(name) and "/" not in name), MANIFEST]


def _inside(name: str) -> bool:
    return not Path(name).anchor and ".." not in Path(name).parts


def _listed(path: Path) -> dict[str, object] | None:
    try:
        return dict(json.loads(path.read_bytes())["files"]) if path.stat().st_size < _MAX_LIST_BYTES else None
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None


def _ends(path: Path) -> bytes:
    """The start and the end of a file; nothing if there is no such file."""
    if not path.is_file():
        return b""
    with path.open("rb") as stream:
        start = stream.read(_END_BYTES)
        stream.seek(max(len(start), path.stat().st_size - _END_BYTES))
        return start + stream.read()
