"""Folds over rows in time order. Each fold tests one row. Ask `Plan.folds` for them, which keeps the gaps."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge.arrays import Bools, Floats, Ints
from trainer.validation._time_scale import LEAD_DAYS

N_BLOCKS = 10  # refits of what is too slow to learn in every fold, as in 10-fold cross-validation
HOLDOUT_TRAIN_FRACTION = 0.7  # the split of Shirvalkar et al. 2023
FORWARD_TEST_FRACTION = 0.7  # so the first forward fold learns from the other 30%
FORWARD_LEAD_DAYS = LEAD_DAYS
_WIDE_GAP = 32  # rows: beyond this, downdating a shared fit for each fold costs more than refitting


@dataclass(frozen=True)
class Folds:
    """Fold i tests row `test[i]` with a model that may learn from the rows where `train[i]` is true.

    `unit[i]`, if given, is the block or group of that row. The folds of one unit learn from the same rows.
    """

    test: Ints
    train: Bools
    unit: Ints | None = None

    def __len__(self) -> int:
        return len(self.test)

    def __getitem__(self, positions: Ints | Bools | slice) -> "Folds":
        return Folds(self.test[positions], self.train[positions], None if self.unit is None else self.unit[positions])

    @cached_property
    def pool(self) -> Bools:
        """Rows that some fold trains on."""
        return np.asarray(self.train.any(axis=0))

    @cached_property
    def _sizes(self) -> Ints:
        """How many rows each fold trains on."""
        return np.asarray(np.count_nonzero(self.train, axis=1))

    @cached_property
    def withheld(self) -> Ints:
        """The rows of the pool that each fold does not train on, (folds, most), padded with the number of rows."""
        counts = self.pool.sum() - self._sizes
        rows = np.full((len(self), counts.max(initial=0)), len(self.pool))
        rows[np.arange(rows.shape[1]) < counts[:, None]] = np.flatnonzero(self.pool & ~self.train) % len(self.pool)
        return rows

    @cached_property
    def _changes(self) -> tuple[Ints, Ints, Ints]:
        """How each fold's training rows differ from the last fold's: the fold, the row, and 1 if it joins or -1."""
        fold, row = np.divmod(np.flatnonzero(np.diff(self.train, axis=0, prepend=False)), len(self.pool))
        return fold, row, np.where(self.train[fold, row], 1, -1)

    def blocks(self, n_blocks: int = N_BLOCKS) -> Iterator[tuple[Ints, Bools]]:
        """Runs of folds, each with the rows that all of them may learn from.

        What is too slow to learn in every fold is learned once from those rows. A run holds whole units.
        """
        unit = np.arange(len(self)) if self.unit is None else self.unit
        for members in np.array_split(distinct := np.unique(unit), max(1, min(n_blocks, len(distinct)))):
            positions = np.flatnonzero(np.isin(unit, members))
            yield positions, np.asarray(self.train[positions].all(axis=0))


def gapped(n_rows: int, gap: int, days: Floats | None = None, gap_days: float = 0.0) -> Folds:
    """h-block leave-one-out: it also leaves out `gap` rows on each side, and every row less than `gap_days` away."""
    rows = np.arange(n_rows)
    first, last = rows - gap, rows + gap
    if days is not None and gap_days:
        first = np.minimum(first, np.searchsorted(days, days - gap_days, "right"))
        last = np.maximum(last, np.searchsorted(days, days + gap_days) - 1)
        if (width := int(np.median(last - first))) > _WIDE_GAP:  # rounded outwards, so that folds can share a fit
            step = width // 2
            first, last = first // step * step, last // step * step + step - 1
    return Folds(rows, (rows < first[:, None]) | (rows > last[:, None]))


def holdout(n_rows: int, gap: int, days: Floats | None = None, gap_days: float = 0.0) -> Folds:
    """Train on the first 70%, less the `gap` rows and `gap_days` before the split, and test on the rest."""
    rows, split = np.arange(n_rows), int(HOLDOUT_TRAIN_FRACTION * n_rows)
    train = rows < split - gap
    if days is not None:
        train &= days <= days[split] - gap_days
    return Folds(rows[split:], np.tile(train, (n_rows - split, 1)))


def forward(
    n_rows: int, days: Floats | None, gap: int, lead_days: float = FORWARD_LEAD_DAYS, first_row: int | None = None
) -> Folds:
    """Rolling-origin evaluation with an expanding window.

    Each of the last 70% of rows is tested on rows at least `lead_days` older; with no times, over `gap` rows older.
    `first_row` starts the tests elsewhere.
    """
    rows = np.arange(n_rows)
    test = rows[int((1 - FORWARD_TEST_FRACTION) * n_rows) if first_row is None else first_row :]
    if days is None:
        return Folds(test, rows < test[:, None] - gap)
    return Folds(test, days <= days[test, None] - lead_days)
