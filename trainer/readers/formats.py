"""Recognises a file by its content, and hands it to its reader."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from itertools import islice
from pathlib import Path

import numpy as np

from edge.errors import InputError
from trainer.readers.channels import check_span
from trainer.readers.options import ReadOptions
from trainer.recording import Recording
from trainer.tables.text import check_size, marked_encoding

MAX_RECORDING_BYTES = 2 * 2**30
MAX_FILES = 200_000

# Each format's module and function: (path, options) -> list[Recording].
_READERS = {
    "edf": ("edf", "read_edf"),
    "bids": ("mne_formats", "read_bids"),
    "brainvision": ("mne_formats", "read_brainvision"),
    "eeglab": ("mne_formats", "read_eeglab"),
    "fif": ("mne_formats", "read_fif"),
    "mat": ("arrays", "read_mat"),
    "npz": ("arrays", "read_numpy"),
    "csv": ("delimited", "read_delimited"),
    "openbci": ("boards", "read_openbci"),
    "stream": ("boards", "read_stream"),
    "pcs": ("pcs", "read_pcs"),
    "percept": ("percept.signals", "read_percept"),
    "rcs": ("rcs.signals", "read_rcs"),
}
_MAGIC = (
    (rb"0[ \0]{7}.{160}[^\n]{84}[ \d\0]{4}|\xffBIOSEMI", "edf"),
    (rb"\0\0\0\x64\0\0\0\x1f", "fif"),
    (rb"MATLAB \d", "mat"),
    (rb"\x93NUMPY|PK\x03\x04.{26}[^\0]{1,200}\.npy", "npz"),
)
_PERCEPT_KEYS = (
    r"AbnormalEnd|ProgrammerVersion|PatientInformation|DiagnosticData|FirstPacketDateTime|BrainSense\w+"
    "|IndefiniteStreaming|LFPMontage|LfpMontageTimeDomain|SenseChannelTests|CalibrationTests"
)
_OPENINGS = (
    (r"Brain ?Vision.{0,30}Header File", "brainvision"),
    (r"%\s*(OpenBCI|OBCI SD)|Sample Index\s+EXG|Sample Index, ?EXG", "openbci"),
    (r"# painedge stream", "stream"),
    (rf'\[?\s*\{{.*"({_PERCEPT_KEYS})"\s*:', "percept"),
    (r'\[?\s*\{.*"TimeDomainData"\s*:\s*\[\s*\{', "rcs"),
)
_BIDS_SIDECAR = re.compile(
    r"(sub-.*_(i?eeg|events|channels|electrodes|coordsystem|scans)|dataset_description|participants)\.(tsv|json)"
)
_NUMERIC_LINES = re.compile(r'^[ \t"]*[-+]?[\d.]([^\n]*\n[ \t"]*[-+]?[\d.]|[-+\d.,;eE \t]{16000})', re.MULTILINE)


def companion(path: Path, suffix: str) -> Path | None:
    """The file beside `path` with the same stem and this suffix, in either case."""
    return next((other for end in (suffix, suffix.upper()) if (other := path.with_suffix(end)).is_file()), None)


def main_file(path: Path) -> Path | None:
    """The file through which this one is read, such as the `.vhdr` of an `.eeg`."""
    suffix = {".eeg": ".vhdr", ".dat": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set", ".xml": ".txt"}.get(
        path.suffix.lower()
    )
    return companion(path, suffix) if suffix else None


def recognise(path: Path) -> str | None:
    """The format of a file or RC+S folder, from its first bytes; None if it is no recording."""
    if path.is_dir():
        return "rcs" if (path / "RawDataTD.json").is_file() else None
    if not path.is_file():
        return None
    with path.open("rb") as stream:
        head = stream.read(16_384)
    found = next((name for magic, name in _MAGIC if re.match(magic, head, re.DOTALL)), None)
    if found == "mat" and path.suffix.lower() == ".set":
        found = "eeglab"
    elif path.name.lower().endswith(".fif.gz"):
        found = "fif"
    text = "" if found else head.decode(marked_encoding(head) or "utf-8", errors="replace").lstrip()
    found = found or next((name for opening, name in _OPENINGS if re.match(opening, text, re.DOTALL)), None)
    if found in ("edf", "brainvision", "eeglab") and _in_bids(path):
        return "bids"
    if found or "\0" in text or text.startswith(("{", "[", "<")):
        return found
    if is_bids_sidecar(path) or not _NUMERIC_LINES.search(text.replace("\r\n", "\n").replace("\r", "\n")):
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


def _only_recording(folder: Path) -> Path:
    """Such as a BIDS folder with one run, or the `Session…` folder above an RC+S's."""
    found = list(islice((path for path, _ in walk(folder) if recognise(path) not in (None, "csv")), 2))
    if len(found) != 1:
        held = "several recordings" if found else "no recording"
        raise InputError(f"{folder} holds {held}. Give the path of one; `painedge inspect` lists a folder.")
    return found[0]


def read(path: Path, options: ReadOptions) -> list[Recording]:
    path = main_file(path) or path
    if not path.is_dir():
        check_size(path, MAX_RECORDING_BYTES)
    elif not recognise(path):
        return read(_only_recording(path), options)
    with reading(path):
        if (found := recognise(path)) is None:
            raise InputError(
                f"{path} is not a recording in a known format. Give a Percept JSON report, an RC+S session folder, or "
                "a PC+S, EDF, BDF, BrainVision, EEGLAB, FIF, BrainFlow, OpenBCI, CSV, NPZ or MAT file."
            )
        module, function = _READERS[found]
        recordings = getattr(import_module(f"trainer.readers.{module}"), function)(path, options)
        return [_checked(path, _at_rate(recording, options.sfreq)) for recording in recordings]


def _at_rate(recording: Recording, sfreq: float | None) -> Recording:
    """Events stay on their samples when the true rate replaces the nominal one."""
    if sfreq is None or sfreq == recording.sfreq:
        return recording
    events = tuple(replace(event, onset_s=event.onset_s * recording.sfreq / sfreq) for event in recording.events)
    return replace(recording, sfreq=sfreq, events=events)


def _checked(path: Path, recording: Recording) -> Recording:
    if not recording.data_uv.size:
        raise InputError(f"{path} holds no samples. Export it again.")
    if not 1 <= recording.sfreq <= 1e6:
        raise InputError(f"{path} has a rate of {recording.sfreq:g} Hz, which is no brain signal's. Give --sfreq.")
    check_span(path, recording)
    if np.isinf(recording.data_uv).any():
        return replace(recording, data_uv=np.where(np.isinf(recording.data_uv), np.nan, recording.data_uv))
    return recording
