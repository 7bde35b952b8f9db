"""What a file or folder holds, for `inspect`. No cell of a table, and nothing about a person, is in it."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from edge.errors import InputError
from edge.plain import storable
from edge.progress import track
from trainer.data.artefacts import clip_flags
from trainer.data.catalogue import reason_of, unrecognised
from trainer.data.columns import column_kind
from trainer.data.options import FileOptions
from trainer.readers._stored import Stored
from trainer.readers.channels import NoSignalError
from trainer.readers.formats import _whole_or_stored, is_bids_sidecar, list_files, reading
from trainer.readers.percept.logs import logs_of, snapshot_events
from trainer.readers.percept.overview import overview as report_overview
from trainer.readers.percept.report import Report
from trainer.recording import Recording
from trainer.tables import read_table
from trainer.tables.numbers import is_blank

_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".json")
_MOST_LABELS = 20


@dataclass
class Overview:
    """Plain records, ready for JSON. `paths` leads from each record's `file` back to the file."""

    recordings: list[dict[str, Any]] = field(default_factory=list)
    logs: list[dict[str, Any]] = field(default_factory=list)
    tables: list[dict[str, Any]] = field(default_factory=list)
    left_out: list[dict[str, str]] = field(default_factory=list)
    formats: set[str] = field(default_factory=set)
    n_snapshot_events: int = 0
    paths: dict[str, Path] = field(default_factory=dict)
    reports: list[dict[str, Any]] = field(default_factory=list)

    @property
    def format(self) -> str:
        if len(self.formats) > 1:
            return "mixed"
        return min(self.formats, default="table" if self.tables else "unknown")

    def as_json(self) -> dict[str, Any]:
        keys = ("format", "recordings", "logs", "reports", "n_snapshot_events", "tables", "left_out")
        return {key: getattr(self, key) for key in keys}


def describe(recording: Recording) -> dict[str, Any]:
    return _described(recording, recording)


def _described(recording: Recording, opening: Recording) -> dict[str, Any]:
    """Spreads and flags are those of the `opening`; of `recording`, no sample is read."""
    brain = opening.pick(opening.brain_channels or opening.channels)
    labels = Counter(event.label for event in recording.events if not event.label.startswith("Comment/"))
    epochs = recording.device.get("epochs")
    gaps = () if epochs else recording.gaps  # nothing was lost between trials
    spreads_uv = [float(np.std(known)) if len(known := row[np.isfinite(row)]) else np.nan for row in opening.data_uv]
    return {
        "format": recording.format,
        "channels": recording.channels,
        "kinds": recording.kinds or ("brain",) * len(recording.channels),
        "sfreq": recording.sfreq,
        "n_samples": recording.n_samples,
        "duration_s": recording.duration_s,
        "start": recording.start and recording.start.isoformat(),
        "std_uv": spreads_uv,
        "n_gaps": len(gaps),
        "n_missing": sum(gap.n_missing for gap in gaps),
        "n_events": len(recording.events),
        "n_rated": sum(event.rating is not None for event in recording.events),
        # Comments, and labels that occur once, are typed text and may say anything.
        "events": {label: count for label, count in labels.most_common(_MOST_LABELS) if count > 1},
        "flags": () if epochs else clip_flags(brain),
        "simulated": recording.simulated,
        "device": storable(dict(recording.device)),
    }


def _add_logs(overview: Overview, path: Path, name: str) -> None:
    with reading(path):
        report = Report.load(path)
        logs = logs_of(report)
        overview.reports.append({"file": name} | report_overview(report))
    overview.n_snapshot_events += len(snapshot_events(report))
    overview.logs += [
        {
            "file": name,
            "kind": sensing.kind,
            "channel": sensing.channel,
            "frequency_hz": sensing.freqs_hz[0] if len(sensing.freqs_hz) == 1 else None,
            "n": len(log.points),
            "n_invalid": sum(bool(np.isnan(values).any()) for values in log.points.values()),
            "first": min(log.points).isoformat(),
            "last": max(log.points).isoformat(),
            "simulated": report.simulated,
        }
        for sensing, log in logs.items()
    ]


def _add_table(overview: Overview, path: Path, name: str, options: FileOptions) -> None:
    table = read_table(path, encoding=options.encoding, sheet=options.sheet)
    columns = [
        {"name": column, "kind": column_kind(column, cells), "n_filled": len(cells) - sum(map(is_blank, cells))}
        for column, cells in zip(table.names, table.cells, strict=True)
    ]
    overview.tables.append({"file": name, "n_rows": len(table), "columns": columns})


def _add(overview: Overview, path: Path, name: str, found: str | None, options: FileOptions) -> None:
    if found is None and path.suffix.lower() in _TABLE_SUFFIXES:
        return _add_table(overview, path, name, options)
    try:
        held = _whole_or_stored(path, options.reading())
    except NoSignalError:
        if found == "csv":
            return _add_table(overview, path, name, options)
        if found != "percept":
            raise
        held = []
    described = [_described(held.outline, held.opening())] if isinstance(held, Stored) else list(map(describe, held))
    if found == "percept":
        _add_logs(overview, path, name)
    overview.formats |= {each["format"] for each in described} or {"percept"}
    overview.paths[name] = path
    overview.recordings += [{"file": name, "number": number} | each for number, each in enumerate(described, 1)]


def overview_of(root: Path, options: FileOptions) -> Overview:
    """A single file that cannot be read raises InputError. In a folder, it is listed with the reason."""
    if not root.exists():
        raise InputError(f"{root} does not exist. Give a recording, a table or a folder.")
    overview = Overview()
    for path, name, found, main, fault in track(list(list_files(root)), "Reading files"):
        if path == root:
            _add(overview, path, name, found, options)
        elif main is None and not is_bids_sidecar(path):
            try:
                if found or fault or path.suffix.lower() in _TABLE_SUFFIXES:
                    _add(overview, path, name, found, options)
                else:
                    overview.left_out.append({"file": name, "reason": unrecognised(path)})
            except (InputError, OSError) as error:
                overview.left_out.append({"file": name, "reason": reason_of(error, path)})
    if not (overview.formats or overview.tables):
        reasons = Counter(entry["reason"] for entry in overview.left_out).most_common(3)
        causes = "; ".join(f"{reason} ({count})" for reason, count in reasons) or "it is empty"
        raise InputError(f"{root} gives no recording or table: {causes}. Inspect one of its files for the remedy.")
    return overview
