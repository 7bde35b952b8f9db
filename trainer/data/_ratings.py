"""Ratings in words, a scale that changes halfway, and a column that only repeats the rating."""

import logging
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge.arrays import Floats, Ints
from edge.errors import InputError
from trainer.data.dataset import Dataset
from trainer.data.options import DataOptions
from trainer.tables import Table
from trainer.tables.codes import says_no_answer
from trainer.tables.numbers import Cell, is_blank, yes_or_no
from trainer.tables.table import as_text, name_words

# From the least pain to the most: verbal rating scales, Bearable's, SF-36's, McGill's, PROMIS's, and Daylio's moods.
_SCALES = (
    ("none", "mild", "moderate", "severe", "very severe", "worst possible"),
    ("none", "mild", "moderate", "severe", "unbearable"),
    ("none", "slight", "moderate", "severe", "extreme"),
    ("none", "very mild", "mild", "moderate", "severe", "very severe"),
    ("none", "mild", "discomforting", "distressing", "horrible", "excruciating"),
    ("not at all", "a little bit", "somewhat", "quite a bit", "very much"),
    ("none", "low", "medium", "high"),
    ("none", "low", "moderate", "high"),
    ("rad", "good", "meh", "bad", "awful"),
)
_BAND = r"(?<=[^\W\d] )\(\d+\W+\d+\)$"  # as in `Mild (1-3)`, which is a word and no number
_MOST_WORDS = 12
_FEWEST_TO_COMPARE = 16
_COPY_RESIDUAL = 1e-3  # of a column's variance; rounding to two decimals leaves far less, and any measurement more

log = logging.getLogger(__name__)


def _word(cell: Cell) -> str:
    """A closing minus is kept, as in `B-`, or in a scale of `-`, `+` and `++`."""
    text = unicodedata.normalize("NFKC", as_text(cell)).strip()
    word = name_words(text).rstrip("! ").removesuffix(" pain") + "-" * text.endswith("-")
    return re.sub(r"^worst( pain)? (imaginable|possible)$", "worst possible", re.sub(r"^no$", "none", word))


def with_words_numbered(table: Table, name: str, given: Sequence[str]) -> Table:
    """The table with a column of words as their places on the scale, from 0. Any other column stays as it is."""
    cells, scale = table.column(name), [_word(word) for word in given]
    filled = {
        at: _word(cell)
        for at, cell in enumerate(cells)
        if _word(cell) in (*scale, "none") or not (is_blank(cell) or says_no_answer(cell))
    }
    words = [word for word in filled.values() if word in scale or not re.search(r"\d", re.sub(_BAND, "", word))]
    n_answers = sum(yes_or_no([cells[at]]) is not None for at in filled)
    if 2 * len(words) <= len(filled) or not (scale or 1 < len(set(words)) <= _MOST_WORDS):
        return table
    if not scale:
        scale = list(max(_SCALES, key=lambda known: sum(word in known for word in words)))
        if 2 * n_answers > len(filled) and (not set(words) <= set(scale) or n_answers == len(filled)):
            return table
    if strays := [at for at, word in filled.items() if word not in scale]:
        raise table.error(
            name,
            strays[0],
            "is not a rating. If the ratings are words, list them all from the least pain to the most, as in "
            "--rating-words none,mild,moderate,severe.",
        )
    log.info("Taking the words in '%s' as %s.", name, ", ".join(f"{word} = {n}" for n, word in enumerate(scale)))
    return table.with_column(name, [float(scale.index(filled[at])) if at in filled else "" for at in range(len(cells))])


def refuse_changed_scale(table: Table, name: str, order: Ints) -> None:
    """Ratings of 0 to 10 at one end of a diary that would match the rest if they were ten times as large.

    A remission also leaves a run of small ratings, but ten times those is still far below the rest.
    """
    ratings = table.ratings(name)[order]
    for top, fewest in ((10, 5), (1, 8)):  # a scale of 0 to 1 is rare, so it takes more to suspect one
        above = np.flatnonzero(ratings > top)
        ends = ((above[0], above[0], len(order)), (above[-1] + 1, 0, above[-1] + 1)) if len(above) else ()
        for change, first, stop in ends:
            small, large = np.delete(ratings, np.s_[first:stop]), ratings[first:stop]
            if len(set(small)) <= 2 or len(small) < fewest or large.max() <= 3 * top:
                continue
            chance = math.comb(len(large), len(above)) / math.comb(len(order), len(above))  # if the order were random
            if chance < 1e-4 and 0.5 < 10 * small.mean() / large.mean() < 2:
                tops = (top, 10 * top) if first else (10 * top, top)
                raise table.error(
                    name,
                    int(order[change]),
                    f"seems to begin another scale: ratings lie within 0 to {tops[0]} before it, and 0 to {tops[1]} "
                    f"from there on. Put all on one scale or, if they are, give --rating-max {10 * top}.",
                )


def _repeats(values: Floats, ratings: Floats) -> bool:
    """Whether the rating settles the column: along a line, in its order, or with one value for each rating."""
    if not (np.ptp(values) and np.ptp(ratings)):
        return False
    _, levels, counts = np.unique(ratings, return_inverse=True, return_counts=True)
    order = np.argsort(ratings)
    steps = np.diff(values[order])
    is_monotone = np.count_nonzero(steps) >= 5 and ((steps >= 0).all() or (steps <= 0).all())
    if is_monotone and not steps[np.diff(ratings[order]) == 0].any():
        return True
    residuals = [values - np.polyval(np.polyfit(ratings - ratings.mean(), values, 1), ratings - ratings.mean())]
    if 2 * len(counts) <= len(ratings):
        residuals.append(values - (np.bincount(levels, values) / counts)[levels])
    return min(map(np.var, residuals)) < _COPY_RESIDUAL * np.var(values)


def without_rating_copies(dataset: Dataset, options: DataOptions) -> Dataset:
    """Less the features that only repeat the rating. One that `--features` chose stays, with a warning."""
    if dataset.features is None or not options.target or len(dataset) < _FEWEST_TO_COMPARE:
        return dataset
    scales = dataset.target.answers(dataset.ratings).T if dataset.target else ()
    is_copy = np.array([any(_repeats(f, r) for r in (dataset.ratings, *scales)) for f in dataset.features.T])
    if not is_copy.any():
        return dataset
    names = np.array(dataset.feature_names, dtype=object)
    problem = f"{dataset.source}: {', '.join(names[is_copy])} only repeats the rating on another scale"
    if options.features:
        log.warning("%s, so a decoder that takes it proves nothing. Leave it out of --features.", problem)
        return dataset
    if is_copy.all():
        raise InputError(f"{problem}, and no other feature is left. Give columns that were measured.")
    log.warning("%s, and is not used.", problem)
    return replace(dataset, feature_names=tuple(names[~is_copy]), features=dataset.features[:, ~is_copy])
