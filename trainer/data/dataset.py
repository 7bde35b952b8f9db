"""The rows that a model is trained or scored on, whatever files they came from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np

from edge.arrays import Floats, Ints
from trainer.data._period import AFTER, BEFORE
from trainer.data._targets import Target
from trainer.recording import Recording
from trainer.tables.table import COMMENT, REPEATED_HEADER, SUMMARY

NOT_CHOSEN = "left out by --where"
# Ledger reasons of lines that were never asked for, and so take no place among the scores.
NOT_ASKED = (NOT_CHOSEN, BEFORE, AFTER, COMMENT, REPEATED_HEADER, SUMMARY)


@dataclass(frozen=True)
class Clip:
    """The signal paired with one row. It is read on demand, so that a data set never holds raw signal.

    `load` gives the data set's channels in the data set's order, or raises InputError.
    `key` is a hash of everything that decides what `load` returns; features are cached under it.
    `device` and `duration_s` are those of what `load` returns, known without a read.
    `origin` is its recording's digest and its start there in seconds, which show the clips that adjoin.
    """

    name: str
    key: str
    load: Callable[[], Recording]
    device: Mapping[str, Any] = field(default_factory=dict)
    duration_s: float | None = None
    origin: tuple[str, float] | None = None


@dataclass(frozen=True)
class Entry:
    """What became of one file or table row. `reason` is None if it was used.

    `name` is a row's number or a file's relative path. Paths can name a person, so `name` stays out of
    bundles for files, and `reason` and `flags` hold no path.
    A row also has its report's `time` and `rating`, the `clip` or row of features that it was paired with, and
    `offset_s` from the report to that clip's start: negative if the clip came first. These stay out of bundles too.
    Where the table's rows are blocks, a row here is one window, and `block` is its row in the table.
    """

    kind: Literal["row", "file"]
    name: str
    reason: str | None = None
    flags: tuple[str, ...] = ()
    time: str | None = None
    rating: float | None = None
    clip: str | None = None
    offset_s: float | None = None
    block: int | None = None


@dataclass(frozen=True)
class Logged:
    """A quantity that a Percept logged, on a linear scale.

    `uV` is a snapshot's peak magnitude in the bin at `frequency_hz`. `LSB` is a trend's power in the device's own
    units, in the band centred there; the centre is None if the report does not tell it.
    """

    channel: str
    frequency_hz: float | None
    unit: Literal["uV", "LSB"]
    stim_hz: tuple[float, ...] = field(default=(), compare=False)

    @property
    def name(self) -> str:
        """Such as `ONE_THREE_LEFT_10.74Hz_uV`. `load_dataset` accepts it among its `columns`."""
        frequency = "" if self.frequency_hz is None else f"_{self.frequency_hz:g}Hz"
        return f"{self.channel}{frequency}_{self.unit}"


@dataclass(frozen=True)
class Dataset:
    """Rows in time order, each with either `features` or a clip.

    rows: each row's number in its table, as the user sees it; sorting by it restores the input's order.
    ratings: NaN only where no target was asked for.
    hours: local hour of day; NaN where a row gives only its date, and None if no row gives an hour.
    days: days elapsed since the first row; None if the rows have neither times nor study days.
    weekdays: 0 for Monday to 6 for Sunday, on the patient's calendar; None without dates.
    columns: the table's other numeric columns, such as further pain metrics; NaN where blank.
    logged: for Percept snapshots or trends, each row's values as logged. `features` then holds their log band power.
    confounds: what is known without the brain and may move pain, by name: (rows, columns), NaN where unknown.
    stimulation: what an implant delivered during each row, or empty. `device_logs` is its whole record at home.
    labelled_by: gives the same input with another column as its target, under the same row numbers and channels.
    target: how the ratings come from the diary's scales, unless they are one column as it was written.
    blocks: where rows are the windows of blocks, each one's block, numbered from 0 in time order.
    groups: with `--group`, each row's group, numbered from 1 in the input's order.
    """

    source: str
    rows: Ints
    ratings: Floats
    hours: Floats | None = None
    days: Floats | None = None
    feature_names: tuple[str, ...] = ()
    features: Floats | None = None
    clips: tuple[Clip, ...] | None = None
    channels: tuple[str, ...] = ()
    sfreq: float | None = None
    columns: Mapping[str, Floats] = field(default_factory=dict)
    ledger: tuple[Entry, ...] = ()
    input_sha256: tuple[str, ...] = ()
    simulated: bool = False
    logged: Mapping[Logged, Floats] = field(default_factory=dict)
    confounds: Mapping[str, Floats] = field(default_factory=dict)
    weekdays: Floats | None = None
    stimulation: tuple[Any, ...] = ()
    device_logs: Any = None
    labelled_by: Callable[[str], "Dataset"] | None = field(default=None, compare=False, repr=False)
    target: Target | None = None
    blocks: Ints | None = None
    groups: Ints | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def without(self, reasons: Mapping[int, str]) -> Self:
        """Leave out the rows at these positions, and enter each reason in the ledger."""
        keep = np.setdiff1d(np.arange(len(self)), list(reasons))
        dropped = {str(self.rows[position]): reason for position, reason in reasons.items()}
        ledger = tuple(
            replace(entry, reason=dropped[entry.name]) if entry.kind == "row" and entry.name in dropped else entry
            for entry in self.ledger
        )
        return replace(self._at(keep), ledger=ledger)

    @property
    def _counted(self) -> str:
        return f"{len(self)} {'reports' if self.blocks is None else 'clips'}"

    def _at(self, keep: Ints) -> Self:
        """The rows at these positions, with the ledger as it is."""
        return replace(
            self,
            rows=self.rows[keep],
            ratings=self.ratings[keep],
            hours=None if self.hours is None else self.hours[keep],
            days=None if self.days is None else self.days[keep],
            weekdays=None if self.weekdays is None else self.weekdays[keep],
            stimulation=self.stimulation and tuple(self.stimulation[position] for position in keep),
            features=None if self.features is None else self.features[keep],
            clips=None if self.clips is None else tuple(self.clips[position] for position in keep),
            columns={name: values[keep] for name, values in self.columns.items()},
            confounds={name: values[keep] for name, values in self.confounds.items()},
            logged={column: values[keep] for column, values in self.logged.items()},
            blocks=None if self.blocks is None else self.blocks[keep],
            groups=None if self.groups is None else self.groups[keep],
        )
