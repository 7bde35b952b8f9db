"""Which scalp electrode a channel's label means, and which channels to measure."""

import re
from collections.abc import Sequence
from functools import cache

import mne
import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from trainer.recording import find_channel

SENSORIMOTOR = ("C3", "Cz", "C4")
_RENAMED = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}  # the 10-20 system's old names
_NOT_SCALP = {"a1", "a2", "m1", "m2"}
_PREFIX = re.compile(r"eeg\d*|exg\d*|raw|pol|ch(an(nel)?)?\d*|\d+")
_SUFFIX = re.compile(r"ref\d?|[lr][em]|ar|av[egr]?|average|car|cle|cms|gnd|[am][12]|a1?a?2|m1m2|eeg|raw|[umµμ]?v|\d+")
_JOINED = re.compile(r"^eeg(?=[a-z])|(?<=[\dz])(?=ref$|[am][12]$)")
# BioSemi's large caps and depth electrodes count their contacts in lettered banks, where C3 is merely the third of C.
_BANKED = re.compile(r"c([7-9]|\d\d)")


@cache
def _montage() -> dict[str, tuple[str, Floats]]:
    name = next(name for name in ("colin27_1005", "standard_1005") if name in mne.channels.get_builtin_montages())
    positions = mne.channels.make_standard_montage(name).get_positions()["ch_pos"]
    return {key.lower(): (key, xyz) for key, xyz in positions.items() if key.lower() not in _NOT_SCALP}


def _words(label: str) -> list[str]:
    """What is left of a label without prefixes, units and references that are not on the scalp."""
    words = re.findall(r"[^\W_]+", _JOINED.sub(" ", label.strip().lower()))
    while words and _PREFIX.fullmatch(words[0]):
        del words[0]
    return words[:1] + [word for word in words[1:] if not _SUFFIX.fullmatch(word)]


def _named(word: str) -> str | None:
    found = _montage().get(_RENAMED.get(word, word))
    return found[0] if found else None


def scalp_rows(labels: Sequence[str]) -> dict[str, int]:
    """The row of each 10-05 electrode in labels such as `EEG C3-Ref`, `c3..` and `C3:A2`, in order of name.

    `C3-Fz` counts if every pair has that same reference; a bipolar chain has no electrodes.
    Of two channels on one electrode, the first counts.
    """
    parsed = [_words(label) for label in labels]
    if any(len(words) == 1 and _BANKED.fullmatch(words[0]) for words in parsed):
        return {}
    references = [words[1:] for words in parsed if len(words) > 1 and _named(words[0])]
    shared = references[0] if len(references) > 1 and references.count(references[0]) == len(references) else []
    rows: dict[str, int] = {}
    for row, words in enumerate(parsed):
        if words and words[1:] in ([], shared) and (name := _named(words[0])):
            rows.setdefault(name, row)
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
        row = find_channel(entry, labels)
        if row is None:
            row = scalp.get(_named(entry.lower()) or "")
        if row is None and entry.isdecimal() and 1 <= int(entry[:9]) <= len(labels):
            row = int(entry) - 1
        if row is None:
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
