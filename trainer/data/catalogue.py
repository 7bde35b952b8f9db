"""What the files hold, noted one file at a time so that no signal is kept."""

import hashlib
import logging
import os
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import numpy as np

from edge.errors import InputError
from trainer.data.dataset import Entry
from trainer.readers import ReadOptions, read_recordings
from trainer.readers.channels import NoSignalError
from trainer.readers.formats import main_file, recognise
from trainer.recording import Recording

MAX_FILES = 200_000

_SIDE = re.compile(r"(?i:(?<![a-z])(left|right)(?![a-z]))|(?<=[a-z])(Left|Right)|(?<![A-Za-z])([LR])(?![A-Za-z0-9])")
_WARNINGS_SHOWN = 10

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Source:
    """One recording without its signal: the `index`th of its file. `digest` covers the signal and its timing."""

    name: str
    path: Path
    index: int
    start: datetime | None
    duration_s: float
    sfreq: float
    channels: tuple[str, ...]
    brain_channels: tuple[str, ...]
    side: str | None
    simulated: bool
    digest: str
    file_digest: str


def side_of(name: str) -> str | None:
    """`left` or `right` if the path says so, as in `left/…`, `…_R_…` or `RCS02L`. The deepest mention counts."""
    words = [next(filter(None, match)) for match in _SIDE.findall(name)]
    return {"l": "left", "r": "right"}[words[-1][0].lower()] if words else None


def _digest(recording: Recording) -> str:
    digest = hashlib.sha256(np.ascontiguousarray(recording.data_uv).data)
    digest.update(repr((recording.sfreq, recording.channels, recording.gaps, recording.device)).encode())
    return digest.hexdigest()


def sources_in(path: Path, name: str, options: ReadOptions) -> list[Source]:
    recordings = read_recordings(path, options, auxiliary=True)
    digests = [_digest(recording) for recording in recordings]
    file_digest = hashlib.sha256(repr((digests, [each.start for each in recordings])).encode()).hexdigest()
    return [
        Source(
            name,
            path,
            index,
            recording.start,
            recording.duration_s,
            recording.sfreq,
            recording.channels,
            recording.brain_channels or recording.channels,
            side_of(name),
            recording.simulated,
            digests[index],
            file_digest,
        )
        for index, recording in enumerate(recordings)
    ]


def reason_of(error: Exception, path: Path) -> str:
    """Why a file is unreadable, in words that hold no path."""
    if not isinstance(error, InputError):
        return f"unreadable: {getattr(error, 'strerror', None) or type(error).__name__}"
    text = str(error).replace(str(path), "the file").replace(str(path.parent) + os.sep, "")
    text = re.sub(r"\S*[/\\]\S*[/\\]\S*", "a file", text)
    if len(path.stem) > 3:
        text = text.replace(path.stem, "*")
    cause = re.split(r"(?<=[\w)'\]])\. [A-Z]", text)[0].removesuffix(".")[:200]
    return cause if isinstance(error, NoSignalError) else f"unreadable: {cause}"


def walk(root: Path) -> Iterator[tuple[Path, str]]:
    """Each file and RC+S session under `root` in name order, with its relative name. Hidden files are passed over."""
    if not root.is_dir() or recognise(root):
        yield root, root.name
        return
    seen, n_files = set(), 0
    for place, folders, files in os.walk(root, followlinks=True):
        folder = Path(place)
        if (n_files := n_files + len(files)) > MAX_FILES:
            raise InputError(f"{root} holds over the limit of {MAX_FILES:,} files. Give one patient's folder.")
        repeated = folder.resolve() in seen  # through a link
        seen.add(folder.resolve())
        whole = repeated or recognise(folder)
        folders[:] = [] if whole else sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        paths = [] if repeated else [folder] if whole else [folder / name for name in sorted(files) if name[0] != "."]
        yield from ((path, path.relative_to(root).as_posix()) for path in paths)


@dataclass
class Catalogue:
    """`reasons` has every file's name, and the latest word on why it is not used."""

    sources: list[Source] = field(default_factory=list)
    reasons: dict[str, str] = field(default_factory=dict)
    companions: dict[str, str] = field(default_factory=dict)
    percept_reports: list[tuple[Path, str]] = field(default_factory=list)
    n_unreadable: int = 0

    def add(self, path: Path, name: str, options: ReadOptions) -> list[Source]:
        """Read one file. If it is unreadable, the reason is noted and the work goes on."""
        try:
            sources = sources_in(path, name, options)
        except (InputError, OSError) as error:
            self.note_unreadable(path, name, error)
            return []
        self.sources += sources
        self.reasons[name] = "not paired with a row"
        return sources

    def note_unreadable(self, path: Path, name: str, error: Exception) -> None:
        self.reasons[name] = reason_of(error, path)
        if not isinstance(error, NoSignalError):
            self.n_unreadable += 1
            if self.n_unreadable <= _WARNINGS_SHOWN:
                log.warning("Left out: %s", error)

    def entries(self, used: Collection[str]) -> list[Entry]:
        mains = {name: name for name in self.reasons} | self.companions
        return [
            Entry("file", name, None if main in used else self.reasons[main]) for name, main in sorted(mains.items())
        ]


def catalogue_of(root: Path, options: ReadOptions, diary: Path | None = None) -> Catalogue:
    catalogue = Catalogue()
    for path, name in walk(root):
        if diary and path.resolve() == diary.resolve():
            continue
        if path != root and (main := main_file(path)):
            catalogue.companions[name] = name.removesuffix(path.suffix) + main.suffix
            continue
        try:
            found = recognise(path)
        except OSError as error:
            catalogue.note_unreadable(path, name, error)
            continue
        if found == "percept":
            catalogue.percept_reports.append((path, name))
        if path == root and found != "percept":
            catalogue.sources, catalogue.reasons[name] = sources_in(path, name, options), "not paired with a row"
        elif found:
            catalogue.add(path, name, options)
        else:
            catalogue.reasons[name] = "not a recording"
    return catalogue
