"""The evidence that a bundle keeps in `training.json`, read for adapting and written for adapting again.

An adapted bundle stores every row moved to its own level, since that is where its decoder works and its fixed-point
formats must reach. `moved_by` has each group's shift, which gives the rows back as they were recorded.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from edge.arrays import Bools, Floats, Ints
from edge.bundle import Bundle
from edge.plain import storable
from trainer.chronic._adapt.refit import Evidence
from trainer.chronic.record import RECORD
from trainer.data.dataset import Dataset


def recorded_features(training: Mapping[str, Any]) -> Floats:
    """The rows of a parsed `training.json` as they were recorded, before any adapting moved them."""
    features = np.array(training["features"], float)
    return features - np.array(training["moved_by"])[training["groups"]] if "moved_by" in training else features


@dataclass(frozen=True)
class Memory:
    """Every row that has a class, as it was recorded. Groups after `n_trained` are sittings that were adapted to.

    `shifts` (rows, features) move each row to the level at which the decoder works. A row that is no window of a
    block has a number of its own in `blocks`.
    """

    evidence: Evidence
    ratings: Floats
    learned: Bools
    n_trained: int
    shifts: Floats
    blocks: Ints

    @classmethod
    def of(cls, bundle: Bundle) -> Self:
        record = json.loads(bundle.file(RECORD))
        high, groups = np.array(record["high"], float), np.array(record.get("groups") or [1] * len(record["high"]))
        classed, learned = ~np.isnan(high), ~np.isin(record["rows"], record["outlier_rows"])
        x, ratings = recorded_features(record), np.array(record["ratings"], float)
        shifts = np.array(record["features"], float) - x
        n_trained = record.get("n_trained_groups", int(groups.max()))
        evidence, blocks = Evidence(x, high == 1, groups)[classed], np.array(record.get("blocks", record["rows"]))
        return cls(evidence, ratings[classed], learned[classed], n_trained, shifts[classed], blocks[classed])

    @property
    def trained(self) -> Evidence:
        return self.evidence[self.evidence.groups <= self.n_trained]

    @property
    def moved(self) -> Evidence:
        return replace(self.evidence, x=self.evidence.x + self.shifts)

    def rated_levels(self) -> tuple[float, Floats, float]:
        """In points of the rating: training's level, each row's group's level, and training's contrast."""
        rated, is_trained = replace(self.evidence, x=self.ratings[:, None]), self.evidence.groups <= self.n_trained
        contrast = rated[is_trained].contrast
        levels = rated.levels(contrast)[:, 0]
        return float(levels[is_trained].mean()), levels, float(contrast[0])

    def with_sitting(self, new: Evidence, dataset: Dataset) -> "Memory":
        old, ratings = self.evidence, dataset.ratings
        own_blocks = dataset.rows if dataset.blocks is None else dataset.blocks
        blocks = np.append(self.blocks, self.blocks.max() + 1 + own_blocks)
        groups = np.append(old.groups, np.full(len(ratings), max(old.groups.max(), self.n_trained) + 1))
        evidence = Evidence(np.vstack([old.x, new.x]), np.append(old.high, new.high), groups)
        learned = np.append(self.learned, np.ones(len(ratings), dtype=bool))
        shifts = np.vstack([self.shifts, np.zeros_like(new.x)])
        return Memory(evidence, np.append(self.ratings, ratings), learned, self.n_trained, shifts, blocks)

    def record(self, parent: Bundle) -> bytes:
        """No row has a held-out score under the new model."""
        evidence, rows = self.evidence, np.arange(1, len(self.ratings) + 1)
        moved_by = np.zeros((evidence.groups.max() + 1, self.shifts.shape[1]))
        moved_by[evidence.groups] = self.shifts
        record = {
            "rows": rows,
            "days": None,
            "hours": None,
            "ratings": self.ratings,
            "high": evidence.high.astype(int),
            "outlier_rows": rows[~self.learned],
            "features": np.round(self.moved.x, 8),
            "scores": {"model": [None] * len(rows)},
            "blocks": self.blocks,
            "groups": evidence.groups,
            "moved_by": np.round(moved_by, 8),
            "n_trained_groups": self.n_trained,
        }
        if scales := json.loads(parent.file(RECORD)).get("scales"):
            record["scales"] = scales
        return json.dumps(storable(record), separators=(",", ":")).encode()
