"""Which scalp electrode a channel's label means, and which channels to measure."""

from collections.abc import Sequence
from functools import cache

import mne
import numpy as np

from edge.arrays import Floats
from edge.channels import electrodes, named_or_numbered
from edge.errors import InputError

SENSORIMOTOR = ("C3", "Cz", "C4")
_NOT_SCALP = {"a1", "a2", "m1", "m2"}


@cache
def _montage() -> dict[str, tuple[str, Floats]]:
    name = next(name for name in ("colin27_1005", "standard_1005") if name in mne.channels.get_builtin_montages())
    positions = mne.channels.make_standard_montage(name).get_positions()["ch_pos"]
    return {key.lower(): (key, xyz) for key, xyz in positions.items() if key.lower() not in _NOT_SCALP}


def scalp_rows(labels: Sequence[str]) -> dict[str, int]:
    """The row of each scalp electrode among the labels, in order of name. Of two on one electrode, the first counts."""
    rows: dict[str, int] = {}
    for row, electrode in enumerate(electrodes(labels)):
        if electrode in _montage():
            rows.setdefault(_montage()[electrode][0], row)
    return dict(sorted(rows.items()))


def position_m(name: str) -> Floats:
    return _montage()[name.lower()][1]


def _listing(labels: Sequence[str]) -> str:
    return ", ".join(label[:40] for label in labels[:40]) + (f" and {len(labels) - 40} more" * (len(labels) > 40))


def chosen_rows(labels: Sequence[str], wanted: Sequence[str]) -> dict[str, int]:
    """The rows that `--channels` names, by label, electrode or number from 1. Keys are electrodes where known."""
    scalp = scalp_rows(labels)
    names = {row: name for name, row in scalp.items()}
    rows = {}
    for entry in wanted:
        if (row := named_or_numbered(entry, labels)) is None:
            raise InputError(
                f"it has no channel '{entry}'. Give --channels names, or numbers from 1, of: {_listing(labels)}."
            )
        rows[names.get(row, labels[row])] = row
    return rows


def sensorimotor_rows(labels: Sequence[str]) -> dict[str, int]:
    """Those of C3, Cz and C4 that are there. Another electrode stands in only if the user says so."""
    scalp = scalp_rows(labels)
    if found := {name: scalp[name] for name in SENSORIMOTOR if name in scalp}:
        return found
    hint = ""
    if scalp:
        places = np.array([position_m(name) for name in scalp])
        nearest = [list(scalp)[np.linalg.norm(places - position_m(name), axis=1).argmin()] for name in SENSORIMOTOR]
        hint = f" The nearest are --channels {','.join(dict.fromkeys(nearest))}."
    raise InputError(
        f"none of its channels is the 10-20 electrode C3, Cz or C4: {_listing(labels)}. "
        f"Choose with --channels, by name or by number from 1.{hint}"
    )
