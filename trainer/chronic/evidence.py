"""`evidence.json`: how each channel and frequency goes with pain, from which the report draws the signal.

It describes the reports that the model learned from. None of it reaches a model or the verdict.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from edge.arrays import Bools, Floats, Ints
from edge.plain import storable
from firmware_params.implants.artefacts import stimulation_lines_hz
from trainer.chronic._known import known_about
from trainer.data.dataset import Dataset
from trainer.data.stimulation import current_ma
from trainer.features.names import split_feature_name
from trainer.features.spectra import Spectra
from trainer.validation.known import Known
from trainer.validation.labels import ClassRule
from trainer.validation.link import link_test
from trainer.validation.scaling import standardised

EVIDENCE = "evidence.json"
MARKED_P = 0.04  # under the 5% that the page promises, as the test is exact only for independent blocks
OTHER = "other"
MOST_SPECTRA = 12
_CELL_HZ = 2.0
_CELL_SHARE = 0.1  # of its frequency, where that is wider: high rhythms are broad


@dataclass(frozen=True)
class Grid:
    """`values` (rows, cells) holds the cells that exist, and `places` (2, cells) each one's channel and column."""

    channels: list[str]
    columns: list[str]
    values: Floats
    places: Ints
    edges_hz: Floats | None = None

    def spread(self, values: Floats) -> Floats:
        """(..., cells) as (..., channels, columns), with NaN where there is no cell."""
        whole = np.full((*values.shape[:-1], len(self.channels), len(self.columns)), np.nan)
        whole[..., self.places[0], self.places[1]] = values
        return whole


def band_grid(names: Sequence[str], values: Floats) -> Grid:
    """Features by channel and band. One whose name tells neither has a row of its own."""
    cells: dict[tuple[str, str], None] = {}
    for name in names:
        channel, band = split_feature_name(name)
        cells[(channel, band) if band and (channel, band) not in cells else (name, OTHER)] = None
    channels, bands = (list(dict.fromkeys(part)) for part in zip(*cells, strict=True))
    places = np.array([(channels.index(channel), bands.index(band)) for channel, band in cells]).T
    return Grid(channels, bands, values, places)


def frequency_grid(spectra: Spectra) -> Grid:
    """Mean log power in cells of frequency. A cell that fewer than half of the rows measured is left out."""
    width, edges = max(_CELL_HZ, float(np.diff(spectra.hz).max(initial=0))), [0.0]
    while edges[-1] <= spectra.hz[-1]:
        edges.append(edges[-1] + max(width, round(_CELL_SHARE * edges[-1])))
    inside = np.digitize(spectra.hz, edges)[:, None] - 1 == np.arange(len(edges) - 1)
    known = np.isfinite(spectra.log_power)
    with np.errstate(invalid="ignore"):
        means = np.where(known, spectra.log_power, 0.0) @ inside / (known @ inside.astype(float))
    places = np.array(np.nonzero(np.isfinite(means).mean(axis=0) >= 0.5))
    values = means[:, places[0], places[1]]
    values = np.where(np.isnan(values), np.nanmedian(values, axis=0), values)
    ends = np.clip(edges, spectra.hz[0], spectra.hz[-1] + width / 2)
    labels = [f"{low:.0f} to {high:.0f} Hz" for low, high in pairwise(ends)]
    return Grid(list(spectra.channels), labels, values, places, ends)


def link_map(grid: Grid, ratings: Floats, known: Known, seed: int = 0, tries: int = 1) -> dict[str, Any]:
    """Each cell's correlation with pain beyond the baseline, which cells are marked, and the strongest one.

    Its p values allow for `tries` as the verdict's does, or the page would show a link beside a no.
    """
    link = link_test(grid.values, ratings, known, seed, tries=tries)
    p_cells = np.minimum(tries * link.p_columns, 1)
    tested, best = not np.isnan(link.p), int(np.argmax(np.abs(link.r)))
    channel, column = grid.channels[grid.places[0, best]], grid.columns[grid.places[1, best]]
    return {
        "n_cells": len(link.r),
        "channels": grid.channels,
        "columns": grid.columns,
        "edges_hz": grid.edges_hz,
        "tested": tested,
        "r": grid.spread(link.r).round(3),
        "marked": grid.places[:, p_cells <= MARKED_P].T,
        "best": {
            "name": channel if column == OTHER else f"{channel} {column.replace('_', ' ')}".strip(),
            "r": round(float(link.r[best]), 3),
            "p": round(float(p_cells[best]), 3),
            "ratings": ratings,
            "values": standardised(grid.values[:, [best]])[:, 0].round(3),
            "left": (np.sqrt(len(link.pain)) * np.array([link.brain[:, best], link.pain])).round(3),
        },
    }


def evidence_record(
    dataset: Dataset,
    rule: ClassRule,
    seed: int,
    spectra: Spectra | None = None,
    features: tuple[Sequence[str], Floats] | None = None,
    learned: Bools | None = None,
    channels: Sequence[dict[str, Any]] = (),
    tries: int = 1,
) -> bytes:
    """From each row's `spectra`, or else from `features` (names and values), or else from the data set's own.

    `learned` marks the rows to describe. `channels` is what `channel_worth` gives.
    """
    rows = np.ones(len(dataset), dtype=bool) if learned is None else learned
    ratings, known = dataset.ratings[rows], known_about(dataset)[rows]
    currents = np.array([current_ma(setting) for setting in dataset.stimulation])
    record: dict[str, Any] = {"stimulation_ma": currents if np.isfinite(currents).any() else None, "worth": channels}
    names, values = features or (dataset.feature_names, dataset.features)
    if spectra is not None and np.isfinite(spectra.log_power[rows]).mean(axis=0).max() >= 0.5:
        spectra = replace(spectra, log_power=spectra.log_power[rows])
        grid, power = frequency_grid(spectra), spectra.log_power
        lines_hz = sorted({round(hz, 1) for hz in spectra.lines_hz or _lines_hz(dataset)})
        record |= {
            "hz": spectra.hz.round(2),
            "unit": spectra.unit,
            "usable_hz": spectra.usable_hz,
            "lines_hz": lines_hz,
        }
    elif values is not None:
        grid = band_grid(names, values[rows])
        power = grid.spread(standardised(grid.values))
    else:
        return json.dumps(storable(record)).encode()
    record["map"] = found = link_map(grid, ratings, known, seed, tries)
    strength = np.nan_to_num(np.abs(found["r"]), nan=-1).max(axis=1)
    several = np.isfinite(power).any(axis=0).sum(axis=1) > 1
    shown = np.sort([index for index in np.argsort(-strength, kind="stable") if several[index]][:MOST_SPECTRA])
    record["spectra"] = {
        grid.channels[index]: [_quartiles(power[members, index]) for members in rule.classes(ratings)]
        for index in shown
    }
    return json.dumps(storable(record), separators=(",", ":")).encode()


def _lines_hz(dataset: Dataset) -> list[float]:
    rates = {lead.rate_hz for setting in dataset.stimulation for lead in setting if lead.rate_hz and lead.ma != 0}
    return [float(hz) for rate in rates for hz in stimulation_lines_hz(rate, dataset.sfreq)] if dataset.sfreq else []


def _quartiles(values: Floats) -> Floats:
    """(3, columns), over the rows that have a value."""
    ordered, counts = np.sort(values.astype(float), axis=0), (~np.isnan(values)).sum(axis=0)
    ranks = np.array([[0.25], [0.5], [0.75]]) * np.maximum(counts - 1, 0)
    pair = [np.take_along_axis(ordered, whole(ranks).astype(int), axis=0) for whole in (np.floor, np.ceil)]
    return np.round(pair[0] + (pair[1] - pair[0]) * (ranks % 1), 3)
