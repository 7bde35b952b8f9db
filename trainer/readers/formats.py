"""Recognises a file by its content, and hands it to its reader."""

import logging
import math
import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.files._segments import signal_of
from trainer.readers._exports import export_of
from trainer.readers._names import with_named_start
from trainer.readers._stored import Read, Stored
from trainer.readers.channels import MAX_VALUES, check_span, end_to_end, warn_of_unused_units
from trainer.readers.options import ReadOptions
from trainer.recording import Recording
from trainer.tables._content import as_text, head_of
from trainer.tables.text import check_size

MAX_RECORDING_BYTES = 2 * 2**30
MAX_FILES = 200_000
_ANY_BYTES = 2**40

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Format:
    """How to recognise and read one format.

    reader: `module:function`, from (path, options) to a list of recordings. It is imported when a file needs it.
    magic, opening: a pattern for the file's first bytes, or for the start of its text. With neither, `suffixes` decide.
    suffixes: how its files are named, so that a damaged one is reported and not passed over.
    companions: the suffixes of files that are read through the one with the first of `suffixes`.
    blocks: a function in the same module that yields a long recording piece by piece.
    takes_units: whether its files may leave their unit unsaid, so that `--units` applies.
    opener: a function in the same module that gives a file's only recording as `Stored`, or else None. Its files may
        be of any length, and need no `blocks`.
    """

    reader: str
    suffixes: tuple[str, ...] = ()
    magic: bytes = b""
    opening: str = ""
    companions: tuple[str, ...] = ()
    blocks: str | None = None
    takes_units: bool = False
    opener: str | None = None

    def function(self, name: str | None = None) -> Callable[..., Any]:
        module, _, reader = self.reader.partition(":")
        return getattr(import_module(module, __package__), name or reader)


def _by_mne(*suffixes: str, magic: bytes = b"", companions: tuple[str, ...] = ()) -> Format:
    return Format(".mne_formats:_read_other", suffixes, magic, companions=companions, opener="_open_other")


_MNE_FOLDERS = (".mff", ".mefd", ".ds")
_ANYONES_SUFFIXES = (".dat", ".data", ".info", ".log", ".raw", ".head")
_EDF = rb"0[ \0]{7}.{160}[^\n]{84}[ \d\0]{4}|\xffBIOSEMI"
_NUMPY = rb"\x93NUMPY|PK\x03\x04.{26}[^\0]{1,200}\.npy"
_BRAINVISION = r"Brain ?Vision.{0,30}Header File"
_OPENBCI = r"%\s*(OpenBCI|OBCI SD|OBCI Data Log)|Sample Index\s+EXG|Sample Index, ?EXG"
_SD_CARD = r"(%[^\r\n]*[\r\n]+([0-9A-F]{1,8}\s+)?){0,20}([0-9A-F]{2}(,[0-9A-F]{6}){8}[^\r\n]*[\r\n]+){2}"
_PERCEPT = (
    r'\[?\s*\{.*"(AbnormalEnd|ProgrammerVersion|PatientInformation|DiagnosticData|FirstPacketDateTime|BrainSense\w+'
    r'|IndefiniteStreaming|LFPMontage|LfpMontageTimeDomain|SenseChannelTests|CalibrationTests)"\s*:'
)
FORMATS = {
    "edf": Format(".edf:read_edf", (".edf", ".bdf"), _EDF, takes_units=True, opener="_open_edf"),
    "fif": Format(".mne_formats:fif_recordings", (".fif",), rb"\0\0\0\x64\0\0\0\x1f", opener="_open_fif"),
    "mat": Format(".arrays:mat_recordings", (".mat",), rb"MATLAB \d", takes_units=True),
    "eeglab": Format(
        ".mne_formats:eeglab_recordings", (".set",), rb"MATLAB \d", companions=(".fdt",), opener="_open_eeglab"
    ),
    "npz": Format(".arrays:numpy_recordings", (".npz", ".npy"), _NUMPY, takes_units=True),
    "brainvision": Format(
        ".mne_formats:read_brainvision",
        (".vhdr",),
        b"",
        _BRAINVISION,
        (".eeg", ".dat", ".vmrk"),
        opener="_open_brainvision",
    ),
    "xdf": Format("._xdf:read_xdf", (".xdf",), rb"XDF:", takes_units=True),
    "gdf": replace(_by_mne(".gdf", magic=rb"GDF \d"), takes_units=True),
    "nihon": _by_mne(".eeg", magic=rb"(EEG-[12]|QI-40|DAE-2)\d", companions=(".21e", ".pnt", ".log")),
    "egi": _by_mne(".raw", magic=rb"\0\0\0[\x02-\x07]\x07.\0[\x01-\x0c]"),
    "bci2000": _by_mne(".dat", magic=rb"(BCI2000V= ?[\d.]+ )?HeaderLen="),
    "nicolet": _by_mne(".head", companions=(".data",)),
    "persyst": _by_mne(".lay", companions=(".dat",)),
    "curry": _by_mne(".dap", companions=(".dat", ".rs3", ".cef")),
    "mne": _by_mne(".cnt", ".cdt", ".nedf", ".nxe", ".ns3", ".sqd", ".con", *_MNE_FOLDERS),
    "enobio": Format(".enobio:read_easy", (".easy",), companions=(".info",)),
    "openbci": Format(".delimited:read_delimited", opening=_OPENBCI, takes_units=True),
    "sd-card": Format("._sd_card:read_sd_card", opening=_SD_CARD),
    "stream": Format(".boards:read_stream", opening="# painedge stream"),
    "percept": Format(".percept.signals:read_percept", opening=_PERCEPT),
    "rcs": Format(".rcs.signals:read_rcs", opening=r'\[?\s*\{.*"TimeDomainData"\s*:\s*\[\s*\{'),
    # These three have no mark of their own: `recognise` tells them by what lies around them.
    "bids": Format(".mne_formats:read_bids", opener="_open_bids"),
    "pcs": Format(".pcs:read_pcs", takes_units=True),
    "csv": Format(".delimited:read_delimited", takes_units=True),
}
_BIDS_SIDECAR = re.compile(
    r"(sub-.*_(i?eeg|events|channels|electrodes|coordsystem|scans)|dataset_description|participants)\.(tsv|json)"
)
_DECISIONS = "time,t,score,probability,state,"  # the log beside a recording of our own
_NUMERIC_LINES = re.compile(r'^[ \t"]*[-+]?[\d.]([^\n]*\n[ \t"]*[-+]?[\d.]|[-+\d.,;eE \t]{16000})', re.MULTILINE)


def companion(path: Path, suffix: str) -> Path | None:
    """The file beside `path` with the same stem and this suffix, in either case."""
    return next((other for end in (suffix, suffix.upper()) if (other := path.with_suffix(end)).is_file()), None)


def main_file(path: Path) -> Path | None:
    """The file through which this one is read, such as the `.vhdr` of an `.eeg`."""
    suffix = path.suffix.lower()
    mains = [".txt"] if suffix == ".xml" else [f.suffixes[0] for f in FORMATS.values() if suffix in f.companions]
    return next(filter(None, (companion(path, main) for main in mains)), None)


def is_named_as_recording(path: Path) -> bool:
    """Whether the suffix promises a recording, or a part of one. Any program may write a `.dat` or an `.info`."""
    suffix = path.suffix.lower()
    return suffix not in _ANYONES_SUFFIXES and any(
        suffix in each.suffixes + each.companions for each in FORMATS.values()
    )


def _by_mark(path: Path, head: bytes) -> str | None:
    """The format whose mark the file bears. Where two share a mark, the suffix decides."""
    suffix, formats = path.suffix.lower(), FORMATS.items()
    marked = [name for name, each in formats if each.magic and re.match(each.magic, head, re.DOTALL)]
    text = "" if marked else as_text(head)
    marked = marked or [name for name, each in formats if each.opening and re.match(each.opening, text, re.DOTALL)]
    marked = marked or [name for name, each in formats if suffix in each.suffixes and not (each.magic or each.opening)]
    return min(marked, key=lambda name: suffix not in FORMATS[name].suffixes, default=None)


def recognise(path: Path) -> str | None:
    """The format of a file or RC+S folder, from its first bytes; None if it is no recording."""
    if path.is_dir():
        return "rcs" if (path / "RawDataTD.json").is_file() else "mne" if path.suffix in _MNE_FOLDERS else None
    if not path.is_file():
        return None
    try:
        head = head_of(path)
    except InputError:
        return "csv"  # a damaged archive of text, which its reader reports
    found = "fif" if path.name.lower().endswith(".fif.gz") else _by_mark(path, head)
    if found in ("edf", "brainvision", "eeglab") and _in_bids(path):
        return "bids"
    if found or "\0" in (text := as_text(head)) or text.startswith(("{", "[", "<")):
        return found
    if export_of(path, text):
        return "csv"
    if (
        text.startswith(_DECISIONS)
        or is_bids_sidecar(path)
        or not _NUMERIC_LINES.search(text.replace("\r\n", "\n").replace("\r", "\n"))
    ):
        return None
    if path.suffix.lower() != ".txt" or not ("_MR_" in path.name or companion(path, ".xml")):
        return "csv"
    return None if re.search(r"[\d_](LOG|RT)$", path.stem) else "pcs"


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


def is_bids_sidecar(path: Path) -> bool:
    return bool(_BIDS_SIDECAR.fullmatch(path.name))


def _in_bids(path: Path) -> bool:
    named = re.fullmatch(r"sub-\w+(_\w+-\w+)*_i?eeg", path.stem)
    return bool(named) and any((up / "dataset_description.json").is_file() for up in path.resolve().parents[:4])


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a damaged file provokes, in a library or in a reader, into an InputError that names the file."""
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    except (InputError, ImportError):
        raise
    except MemoryError as error:
        if math.prod(getattr(error, "shape", ())) > 8 * MAX_VALUES:  # NumPy's, for more than any limit allows
            raise InputError(f"{path} is damaged: it states an impossible size. Export it again.") from None
        raise MemoryError(f"while reading {path}") from None
    except OSError as error:
        missing = Path(error.filename).name if error.filename else "its data"
        raise InputError(
            f"{path}: cannot read {missing} ({error.strerror or error}). Keep a recording's files together."
        ) from error
    except Exception as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else " ".join(str(error).split())[:200]
        raise InputError(
            f"{path} is damaged or incomplete ({cause or type(error).__name__}). Export it again."
        ) from error


class Listed(NamedTuple):
    """A file or RC+S session, and its name under the root.

    format: None if it is no recording by itself. main: the name of the file through which it is read, if any.
    error: why it could not be opened.
    """

    path: Path
    name: str
    format: str | None = None
    main: str | None = None
    error: OSError | None = None


def list_files(root: Path) -> Iterator[Listed]:
    """Everything at or under `root`, in name order, with what it is. Every command lists a folder through this."""
    for path, name in walk(root):
        main = main_file(path)
        if path != root and (owner := main or signal_of(path)):
            yield Listed(path, name, main=name.removesuffix(path.name) + owner.name)
            continue
        try:
            yield Listed(path, name, recognise(main or path))
        except OSError as error:
            yield Listed(path, name, error=error)


def _opened(path: Path) -> tuple[Path, Format]:
    """The file to read and its format. A folder may hold one recording, such as a BIDS run or an RC+S session."""
    path = main_file(path) or path
    if not path.is_dir():
        check_size(path, _ANY_BYTES)
    elif not recognise(path):
        inside = list(islice((each.path for each in list_files(path) if each.format not in (None, "csv")), 2))
        if len(inside) != 1:
            held = "several recordings" if inside else "no recording"
            raise InputError(f"{path} holds {held}. Give the path of one; `painedge inspect` lists a folder.")
        return _opened(inside[0])
    with reading(path):
        if (found := recognise(path)) is None:
            raise InputError(
                f"{path} is not a recording in a known format. Give a Percept JSON report, an RC+S session folder, or "
                "a PC+S, EDF, BDF, XDF, BrainFlow, CSV, NPZ or MAT file, a headset's export, or EEG that MNE reads."
            )
    sets_own_limit = FORMATS[found].opener or FORMATS[found].blocks or found in ("csv", "openbci")
    if path.is_file() and not sets_own_limit:
        check_size(path, MAX_RECORDING_BYTES)
    return path, FORMATS[found]


def read(path: Path, options: ReadOptions, split_epochs: bool = False) -> list[Recording]:
    path, format = _opened(path)
    _note_unused_units(path, format, options)
    with reading(path):
        recordings = [checked(path, recording, options) for recording in format.function()(path, options)]
        if len(recordings) == 1:
            return [with_named_start(path, recordings[0])]
        return recordings if split_epochs or not recordings else end_to_end(recordings)


def _note_unused_units(path: Path, format: Format, options: ReadOptions) -> None:
    if options.units and not format.takes_units:
        warn_of_unused_units(path.parent, path.suffix)


def _stored(path: Path, options: ReadOptions) -> Stored | None:
    """A file's only recording with its samples left unread, or None if the file is read whole."""
    path, format = _opened(path)
    with reading(path):
        stored = format.function(format.opener)(path, options) if format.opener else None
    if stored is None:
        return None
    _note_unused_units(path, format, options)
    outline = with_named_start(path, _at_checked_rate(path, stored.outline, options))
    return Stored(path, outline, partial(_guarded, path, stored.read))


def _guarded(path: Path, read: Read, rows: Sequence[int], first: int, stop: int) -> Floats:
    with reading(path):
        return _finite(read(rows, first, stop))


def _whole_or_stored(path: Path, options: ReadOptions) -> list[Recording] | Stored:
    """A file's recordings, unless it holds a long one that can be read in stretches."""
    if (stored := _stored(path, options)) is None:
        return read(path, options)
    return stored if stored.is_long else [stored.whole()]


def blocks(path: Path, options: ReadOptions) -> Iterator[Recording] | None:
    """A file's only recording piece by piece, or None if its format is read whole."""
    if stored := _stored(path, options):
        return stored.blocks()
    path, format = _opened(path)
    if format.blocks is None:
        return None

    def guarded(pieces: Iterator[Recording]) -> Iterator[Recording]:
        while True:
            with reading(path):
                piece = next(pieces, None)
            if piece is None:
                return
            yield checked(path, piece, options)

    return guarded(format.function(format.blocks)(path, options))


def _at_rate(recording: Recording, sfreq: float | None) -> Recording:
    """Events stay on their samples when the true rate replaces the nominal one."""
    if sfreq is None or sfreq == recording.sfreq:
        return recording
    ratio = recording.sfreq / sfreq
    events = tuple(replace(e, onset_s=e.onset_s * ratio, duration_s=e.duration_s * ratio) for e in recording.events)
    drift = replace(recording._drift, signal_s=tuple(moment_s * ratio for moment_s in recording._drift.signal_s))
    return replace(recording, sfreq=sfreq, events=events, _drift=drift)


def _at_checked_rate(path: Path, recording: Recording, options: ReadOptions) -> Recording:
    recording = _at_rate(recording, options.sfreq)
    if not recording.data_uv.size:
        raise InputError(f"{path} holds no samples. Export it again.")
    if not 1 <= recording.sfreq <= 1e6:
        raise InputError(f"{path} has a rate of {recording.sfreq:g} Hz, which is no brain signal's. Give --sfreq.")
    return recording


def _finite(data_uv: Floats) -> Floats:
    return np.where(np.isinf(data_uv), np.nan, data_uv) if np.isinf(data_uv).any() else data_uv


def checked(path: Path, recording: Recording, options: ReadOptions) -> Recording:
    """What every recording goes through, from a file or from memory."""
    recording = _at_checked_rate(path, recording, options)
    check_span(path, recording)
    return replace(recording, data_uv=_finite(recording.data_uv))
