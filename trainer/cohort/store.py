"""A cohort's output folder: a bundle for each patient, and an index of what each was trained from."""

import json
import re
import shutil
from collections.abc import Mapping
from pathlib import Path

from edge.bundle import MANIFEST, Bundle, sha256
from edge.errors import InputError
from edge.files._atomic import is_litter, new_folder, together, write_file, write_files

INDEX = "cohort.json"
COHORT_VERSION = 1
_LEFTOVER = re.compile(r"\.(.+)\.[0-9a-f]{8}\.(partial|previous)")


class Store:
    """The index is written before the bundle that it names, so a kill at any moment leaves a state that resumes."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._trained: dict[str, dict[str, str]] = {}
        if (folder / INDEX).is_file():
            self._trained = _read_index(folder / INDEX)
        elif folder.exists() and not (folder.is_dir() and all(map(_is_left_over, folder.iterdir()))):
            raise InputError(f"{folder} exists and has no {INDEX}, so it is not ours to add to. Choose another --out.")
        self._save()
        self._tidy()

    def current(self, name: str, fingerprint: str) -> Bundle | None:
        """The patient's bundle, if it is whole and was trained from these inputs."""
        try:
            bundle = Bundle.load(self.folder / name)
        except InputError:
            return None
        entry = {"inputs": fingerprint, "manifest": sha256((bundle.path / MANIFEST).read_bytes())}
        return bundle if self._trained.get(name) == entry else None

    def put(self, name: str, fingerprint: str, files: Mapping[str, bytes]) -> Bundle:
        self._trained[name] = {"inputs": fingerprint, "manifest": sha256(files[MANIFEST])}
        with together():
            self._save()
            with new_folder(self.folder / name, MANIFEST, force=True) as draft:
                write_files(draft, files)
        return Bundle.load(self.folder / name)

    def _save(self) -> None:
        index = {"format_version": COHORT_VERSION, "trained": self._trained}
        write_file(self.folder / INDEX, json.dumps(index, indent=1, sort_keys=True) + "\n")

    def _tidy(self) -> None:
        """Remove what a killed run left, and put back a bundle that it had moved aside."""
        for path in sorted([*self.folder.iterdir(), *self.folder.glob("*/.painedge.*.partial")]):
            if match := _LEFTOVER.fullmatch(path.name):
                if match[2] == "previous" and not (self.folder / match[1]).exists():
                    path.rename(self.folder / match[1])
                elif path.is_dir():
                    shutil.rmtree(path)
                else:
                    path.unlink()


def _is_left_over(path: Path) -> bool:
    return bool(_LEFTOVER.fullmatch(path.name)) or is_litter(path)


def _read_index(path: Path) -> dict[str, dict[str, str]]:
    try:
        document = json.loads(path.read_bytes())
        newer = document["format_version"] > COHORT_VERSION
        trained = {} if newer else dict(document["trained"])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged. Choose another --out, or delete that folder.") from None
    if newer:
        raise InputError(f"{path} has format version {document['format_version']}, too new. Upgrade painedge.")
    return trained
