"""What the files hold, noted one file at a time so that no signal is kept."""

import hashlib
import logging
import os
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from edge.arrays import Floats
from edge.channels import find_channel, side_of
from edge.errors import InputError
from edge.files._segments import SIGNAL, segments_at
from edge.progress import track
from trainer.data._copies import are_copies, sketch_of
from trainer.data.clock import to_seconds
from trainer.data.dataset import Entry
from trainer.data.store import Store
from trainer.readers import ReadOptions
from trainer.readers._stored import Stored
from trainer.readers.channels import NoSignalError
from trainer.readers.formats import (
    _whole_or_stored,
    checked,
    companion,
    is_bids_sidecar,
    is_named_as_recording,
    list_files,
)
from trainer.recording import Event, Recording, _Drift

_WARNINGS_SHOWN = 10
_TOGETHER_S = 300
_SAME_START_S = 5
_ZONES_S = range(-14 * 3600, 14 * 3600 + 1, 900)
_CLOCK_STEP_S = 60

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Source:
    """One recording without its signal: the `index`th of its file. `digest` covers the signal and its timing.

    `kept` gives the recording without reading its file again, or None if it could not be kept.
    `stored` reads a long one in stretches, and `digest` then covers only its `sketch`, a few samples of brain signal.
    """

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
    device: Mapping[str, Any] = field(default_factory=dict)
    kept: Callable[[], Recording | None] | None = field(default=None, compare=False)
    events: tuple[Event, ...] = field(default=(), compare=False)
    stored: Stored | None = field(default=None, compare=False)
    sketch: Floats = field(default_factory=lambda: np.empty(0), compare=False)
    _drift: _Drift = field(default=_Drift(), compare=False)

    @property
    def label(self) -> str:
        """With its number in the file, as `inspect` lists it."""
        return f"{self.name} #{self.index + 1}" if self.index else self.name


def _digest(recording: Recording) -> str:
    digest = hashlib.sha256(np.ascontiguousarray(recording.data_uv).data)
    digest.update(repr((recording.sfreq, recording.channels, recording.gaps, recording.device)).encode())
    return digest.hexdigest()


def sources_in(path: Path, name: str, options: ReadOptions, store: Store | None = None) -> list[Source]:
    found = _whole_or_stored(path, options)
    if not isinstance(found, Stored):
        return _sources(found, path, name, store)
    outline = found.outline
    sketch = sketch_of(partial(found.samples, _brain_rows(outline)), outline.n_samples)
    digest = hashlib.sha256(f"{_digest(replace(outline, data_uv=sketch))} {outline.n_samples}".encode()).hexdigest()
    return [replace(_source(outline, path, name, 0, digest, digest), stored=found, sketch=sketch)]


def _brain_rows(recording: Recording) -> list[int]:
    return [recording.channels.index(name) for name in recording.brain_channels or recording.channels]


def _source(recording: Recording, path: Path, name: str, index: int, digest: str, file_digest: str) -> Source:
    return Source(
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
        digest,
        file_digest,
        recording.device,
        events=recording.events,
        _drift=recording._drift,
    )


def _sources(recordings: Sequence[Recording], path: Path, name: str, store: Store | None) -> list[Source]:
    def sketch(recording: Recording) -> Floats:
        rows = _brain_rows(recording)
        return sketch_of(lambda first, stop: recording.data_uv[rows, first:stop], recording.n_samples)

    masked = [recording.without_bad_spans() for recording in recordings]
    digests = [_digest(recording) for recording in masked]
    file_digest = hashlib.sha256(repr((digests, [each.start for each in masked])).encode()).hexdigest()
    return [
        replace(
            _source(recording, path, name, index, digests[index], file_digest),
            kept=store.keep(recording) if store else None,
            sketch=sketch(recordings[index]),
        )
        for index, recording in enumerate(masked)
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


def unrecognised(path: Path) -> str:
    """Why a file of no known format is left out."""
    if is_bids_sidecar(path):
        return "a BIDS sidecar"
    if path.suffix.lower() == ".zip":
        return "an archive that is not of one text file, and must be unpacked"
    damaged = is_named_as_recording(path)
    return f"unreadable: not the {path.suffix.lower()} file that its name says" if damaged else "not a recording"


@dataclass
class Catalogue:
    """`reasons` has every file's name, and the latest word on why it is not used.

    `held` are recordings in memory, by the names that stand for their files. `logs` keeps the reports' logs once read.
    """

    sources: list[Source] = field(default_factory=list)
    reasons: dict[str, str] = field(default_factory=dict)
    companions: dict[str, str] = field(default_factory=dict)
    percept_reports: list[tuple[Path, str]] = field(default_factory=list)
    n_unreadable: int = 0
    held: Mapping[str, Recording] = field(default_factory=dict)
    store: Store = field(default_factory=Store)
    logs: Any = field(default=None, compare=False, repr=False)

    def read(self, path: Path, name: str, options: ReadOptions) -> list[Source]:
        """Read one file, which must be readable."""
        if name in self.held:
            recording = checked(path, self.held[name], options).without_bad_spans()
            sources = [
                replace(each, kept=partial(replace, recording)) for each in _sources([recording], path, name, None)
            ]
        else:
            sources = sources_in(path, name, options, self.store)
        self.sources += sources
        self.reasons[name] = "not paired with a row"
        return sources

    def add(self, path: Path, name: str, options: ReadOptions) -> list[Source]:
        """Read one file. If it is unreadable, the reason is noted and the work goes on."""
        try:
            return self.read(path, name, options)
        except (InputError, OSError) as error:
            self.note_unreadable(path, name, error)
            return []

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
    for path, name, found, main, error in track(list(list_files(root)), "Reading recordings"):
        if diary and path.resolve() == diary.resolve():
            continue
        if found == "percept":
            catalogue.percept_reports.append((path, name))
        if main:
            catalogue.companions[name] = main
        elif error:
            catalogue.note_unreadable(path, name, error)
        elif path == root and found != "percept":
            catalogue.read(path, name, options)
        elif found == "pcs" and path.stem.endswith("_raw") and companion(path.with_stem(path.stem[:-4]), ".txt"):
            catalogue.reasons[name] = "the raw form of another file"
        elif found:
            catalogue.add(path, name, options)
        else:
            catalogue.reasons[name] = unrecognised(path)
            if is_named_as_recording(path):
                log.warning("Left out: %s is %s.", path, catalogue.reasons[name])
    catalogue.sources = _named_alike(catalogue.sources)
    _drop_filtered_forms(catalogue)
    _drop_copies(catalogue)
    catalogue.sources = _told_apart(catalogue.sources)
    for folder in sorted({source.path.parent for source in catalogue.sources if source.path.suffix == SIGNAL}):
        _warn_of_clock_steps(folder)
    return catalogue


def _warn_of_clock_steps(folder: Path) -> None:
    """A board with no battery starts at a wrong time, so what it records until it is set pairs with wrong reports."""
    runs: dict[str, list[str]] = {}
    for segment in segments_at(folder):
        with suppress(InputError):  # the signal is read without its journal
            before = runs.setdefault(segment.header().run, [])
            before += [segment.path(SIGNAL).name] * segment.path(SIGNAL).is_file()
            if before and abs(step_s := segment.clock_step_s()) >= _CLOCK_STEP_S:
                log.warning(
                    "The recording computer's clock stepped by %+.0f min after %s. If it was being set right, that "
                    "signal is dated wrongly and may be paired with the wrong reports: move it out of %s.",
                    *(step_s / 60, " to ".join(dict.fromkeys((before[0], before[-1]))), folder),
                )


def _named_alike(sources: list[Source]) -> list[Source]:
    """Where programs spell one set of channels in several ways, all take the spelling that serves most recordings."""
    counts = Counter(source.brain_channels for source in sources)

    def finds(names: tuple[str, ...], channels: tuple[str, ...]) -> bool:
        return len(names) == len(channels) == len({find_channel(name, channels) for name in names} - {None})

    served = {names: [other for other in counts if finds(names, other)] for names, _ in counts.most_common(8)}
    ranked = sorted(served, key=lambda names: -sum(counts[other] for other in served[names]))
    spellings = {other: names for names in reversed(ranked) for other in served[names]}
    return [replace(each, brain_channels=spellings.get(each.brain_channels, each.brain_channels)) for each in sources]


def _drop_filtered_forms(catalogue: Catalogue) -> None:
    """Unicorn Recorder may save a recording both raw and through its display's filters. A live board gives the raw."""
    sources = catalogue.sources
    starts_s = to_seconds([source.start for source in sources])
    raw_s = starts_s[[source.path.name.startswith("UnicornRawDataRecorder") for source in sources]]
    filtered = {
        source.name: "the filtered form of another file"
        for source, start_s in zip(sources, starts_s, strict=True)
        if source.path.name.startswith("UnicornRecorder") and (np.abs(raw_s - start_s) <= _SAME_START_S).any()
    }
    catalogue.reasons |= filtered
    catalogue.sources = [source for source in sources if source.name not in filtered]


def _drop_copies(catalogue: Catalogue) -> None:
    """Of one recording that was saved twice, as the OpenBCI GUI does, the longer copy is kept."""
    sources = catalogue.sources
    starts_s = to_seconds([source.start for source in sources])
    kept: dict[tuple[bool, int], list[Source]] = {}
    copies = set()
    for at in sorted(np.flatnonzero(np.isfinite(starts_s)).tolist(), key=lambda at: -sources[at].duration_s):
        source, slot = sources[at], int(starts_s[at] // _SAME_START_S)
        # One copy may state UTC and the other the wall clock.
        is_zoned = bool(source.start and source.start.tzinfo)
        slots = [(is_zoned, slot), *((not is_zoned, slot + zone_s // _SAME_START_S) for zone_s in _ZONES_S)]
        # An anonymiser gives every file one start, so only a few rivals are compared.
        rivals = (o for zoned, near in slots for step in (-1, 0, 1) for o in kept.get((zoned, near + step), ())[-16:])
        if any(o.side == source.side and o.name != source.name and are_copies(o.sketch, source.sketch) for o in rivals):
            copies.add(at)
            catalogue.reasons[source.name] = "a copy of another recording"
        else:
            kept.setdefault(slots[0], []).append(source)
    catalogue.sources = [source for at, source in enumerate(sources) if at not in copies]


def _told_apart(sources: list[Source]) -> list[Source]:
    """Two implants may use the same channel names, in folders that name no side. They show by recording at once."""
    recorders: dict[str, list[Source]] = {}
    for source in sources:
        serial = re.search(r"(?:^|/)(Device\w+)$", source.name)  # the folder that an RC+S's host makes
        top, inside, _ = source.name.partition("/")
        recorders.setdefault(serial[1] if serial else top * bool(inside), []).append(source)
    if len(recorders) != 2 or any(source.side or not source.start for source in sources):
        return sources
    first, second = (recorders[name] for name in sorted(recorders))
    shared = {name for each in first for name in each.channels} & {name for each in second for name in each.channels}
    copies = {each.digest for each in first} & {each.digest for each in second}
    starts_s, others_s = (np.sort(to_seconds([each.start for each in group])) for group in (first, second))
    near = np.searchsorted(others_s, starts_s + _TOGETHER_S) > np.searchsorted(others_s, starts_s - _TOGETHER_S)
    if not shared or copies or 2 * near.sum() <= min(len(first), len(second)):
        return sources
    log.info("Two implants recorded at once. They are implant1 and implant2, in the order of their folders' names.")
    return [replace(each, side=f"implant{n}") for n, group in enumerate((first, second), 1) for each in group]
