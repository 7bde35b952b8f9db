"""`--label TEXT=RATING`: the annotations and markers of recordings, as a clip list whose rows are blocks."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from statistics import median

from edge.errors import InputError
from trainer.data.catalogue import Source
from trainer.data.columns import listed
from trainer.data.options import DataOptions
from trainer.recording import Event
from trainer.tables import Table
from trainer.tables.numbers import Cell
from trainer.tables.table import comparable

Span = tuple[float, float]  # start and length, in seconds

_POINT_SAMPLES = 1.5  # BrainVision gives every marker the length of one sample

log = logging.getLogger(__name__)


def table_of_recordings(path: Path, sources: Sequence[Source]) -> Table:
    """A row for each recording. `file` and `folder` are there for `--where` and `--group`."""
    columns = {"file": [source.label for source in sources]}
    folders = [str(PurePosixPath(source.name).parent) for source in sources]
    if len(set(folders)) > 1:
        columns["folder"] = folders
    return Table(path, tuple(columns), tuple(range(1, len(sources) + 1)), tuple(columns.values()))


def labelled_blocks(
    table: Table, sources: Mapping[int, Source], within: Mapping[int, Span], options: DataOptions
) -> tuple[Table, list[Source], list[Span]]:
    """Each row of `table` once for every labelled block of its recording, with that recording and the block's span.

    `within` limits a row to a part of its recording. The new table gains `start_s` and a column of ratings.
    """
    if "," in (options.target or ""):
        raise InputError(f"--label gives one rating, so --target {options.target} has none to average. Leave it out.")
    labels = dict(label.rpartition("=")[::2] for label in options.label)
    ratings = {_key(text): float(rating) for text, rating in labels.items()}
    found: list[tuple[int, Span, float | str]] = []
    ended_by: Counter[str] = Counter()
    for position, source in sources.items():
        for span, key, other in _marked_spans(source, ratings, within.get(position, (0.0, source.duration_s))):
            found.append((position, span, key))
            ended_by.update([other[:40]] if other else [])
    counts = Counter(key for _, _, key in found)
    if missing := [text for text in labels if not counts[_key(text)]]:
        problem = f"{table.path}: no annotation or marker reads '{missing[0]}'. {_on_offer(list(sources.values()))}"
        if not found:
            raise InputError(problem)
        log.warning("%s", problem)
    log.info("Labelled blocks: %s.", ", ".join(f"{counts[_key(text)]} of '{text}'" for text in labels))
    if ended_by:
        log.warning(
            "%d of %d blocks end at a marker that has no --label: %s. The usual block then lasts %.0f s. If such "
            "markers do not end a block, list the blocks in a table, and give that with --blocks.",
            ended_by.total(),
            len(found),
            listed([f"'{text}'" for text, _ in ended_by.most_common()]),
            median(length_s for _, (_, length_s), _ in found),
        )

    added: dict[str, Sequence[Cell]] = {
        "start_s": [start_s for _, (start_s, _), _ in found],
        options.target or "rating": [ratings[key] for _, _, key in found],
    }
    repeated = table.take([position for position, _, _ in found])
    replaced = set(map(table.find, added))
    kept = [(name, cells) for name, cells in zip(repeated.names, repeated.cells, strict=True) if name not in replaced]
    names, cells = zip(*kept, *added.items(), strict=True)
    blocks = replace(repeated, names=names, cells=cells, rows=tuple(range(1, len(found) + 1)), skipped={})
    return blocks, [sources[position] for position, _, _ in found], [span for _, span, _ in found]


def _key(text: str) -> float | str:
    """What two spellings of a marker share. BrainVision pads its codes with spaces, as in `S  1`."""
    return comparable("".join(text.split()))


def _marked_spans(
    source: Source, ratings: Mapping[float | str, float], within: Span
) -> Iterator[tuple[Span, float | str, str | None]]:
    """Each block's span and key, and the text of any unlabelled marker that ends it.

    An annotation lasts as long as it says. A marker lasts until the next one of any text, or the recording's end.
    """
    events = sorted({replace(event, rating=None) for event in source.events}, key=lambda e: (e.onset_s, e.label))
    first_s, last_s = within[0], min(sum(within), source.duration_s)
    for index, event in enumerate(events):
        if (key := _labelled(event, ratings)) is None:
            continue
        end_s, other = event.onset_s + event.duration_s, None
        if event.duration_s * source.sfreq < _POINT_SAMPLES:
            end = next((later for later in events[index + 1 :] if _ends(event, later)), None)
            end_s = end.onset_s if end else last_s
            other = end.label if end and end_s < last_s and _labelled(end, ratings) is None else None
        start_s, end_s = max(event.onset_s, first_s), min(end_s, last_s)
        if end_s > start_s:
            yield (start_s, end_s - start_s), key, other


def _labelled(event: Event, ratings: Mapping[float | str, float]) -> float | str | None:
    """A BrainVision marker is `type/description`, and answers to its description too."""
    return next((key for key in map(_key, (event.label, event.label.rpartition("/")[2])) if key in ratings), None)


def _ends(marker: Event, later: Event) -> bool:
    return later.onset_s > marker.onset_s and not later.label.lower().startswith("bad")


def _on_offer(sources: Sequence[Source]) -> str:
    texts = Counter(event.label[:40] for source in sources for event in source.events)
    if not texts:
        return "The recordings have none. List the blocks in a table, and give that with --blocks."
    return f"Give --label one of: {listed([f'{text} ({count})' for text, count in texts.most_common()], 12)}."
