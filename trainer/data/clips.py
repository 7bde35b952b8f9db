"""Chooses a data set's channels and rate, and makes the clips that are read on demand."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from edge.channels import choose_channels, find_channel, side_of
from edge.errors import InputError
from edge.features._front_end import MAX_WINDOW_FRAMES
from trainer.data.catalogue import Source, _digest
from trainer.data.columns import listed
from trainer.data.dataset import Clip, Dataset
from trainer.data.stimulation import stimulation_of
from trainer.readers import ReadOptions, read_recordings
from trainer.recording import Recording, side_by_side

_SAME_RATE = 1e-4  # rates worked out from a column of times differ in their last digits


@dataclass(frozen=True)
class Piece:
    """What one recording gives to a clip: its `channels` under the data set's `names`, whole or for a span."""

    source: Source
    channels: tuple[str, ...]
    names: tuple[str, ...]
    span_s: tuple[float, float] | None = None  # start and length

    @property
    def _start_s(self) -> float:
        return self.span_s[0] if self.span_s else 0.0

    @property
    def duration_s(self) -> float:
        start_s, length_s = self.span_s or (0, self.source.duration_s)
        return min(length_s, self.source.duration_s - start_s)

    @property
    def device(self) -> dict[str, Any]:
        """The recording's settings, with those of each channel under the data set's name for it."""
        renamed = dict(zip(self.channels, self.names, strict=True))
        return {
            key: {renamed[name]: item for name, item in value.items() if name in renamed}
            if isinstance(value, dict) and value.keys() <= set(self.source.channels)
            else value
            for key, value in self.source.device.items()
        }


def own_name(source: Source, name: str) -> str | None:
    """The recording's channel that the data set calls `name`, with or without its side in front."""
    index = find_channel(name, source.channels, source.side)
    return None if index is None else source.channels[index]


def piece_of(source: Source, names: Sequence[str], sfreq: float) -> Piece | str:
    """The recording's part in a data set with these channels and this rate, or why it has none."""
    channels = [own_name(source, name) for name in names]
    if None in channels:
        return f"lacks channel {names[channels.index(None)]}"
    if abs(source.sfreq / sfreq - 1) > _SAME_RATE:
        return f"sampled at {source.sfreq:g} Hz, not {sfreq:g} Hz"
    return Piece(source, tuple(filter(None, channels)), tuple(names))


def usual_rate(sources: Sequence[Source]) -> float:
    return Counter(source.sfreq for source in sources).most_common(1)[0][0]


def usual_channels(sources: Sequence[Source], wanted: Sequence[str]) -> tuple[str, ...]:
    """The channels asked for, or else those that most recordings have."""
    usual = Counter(source.brain_channels for source in sources).most_common(1)[0][0]
    for name in wanted:
        if not any(own_name(source, name) for source in sources):
            known = list(dict.fromkeys(channel for source in sources for channel in source.channels))
            raise InputError(
                f"{sources[0].path} has no channel '{name}'{', nor has any other recording' * (len(sources) > 1)}. "
                f"The channels are: {listed(known)}. Check the files, or choose with --channels."
            )
    return tuple(wanted) or usual


def decoder_channels(sources: Sequence[Source], wanted: Sequence[str], given: Sequence[str]) -> tuple[str, ...]:
    """What the recordings call each channel that a decoder wants, by the rule that `run` follows.

    `given` is `--channels`, which here says which is which, as `--channel-map` does.
    """
    names = tuple(given or wanted)
    found = [next(((s.side, own) for s in sources if (own := own_name(s, name))), None) for name in names]
    if len(names) == len(wanted) == len(set(found) - {None}):  # two implants' files may share them out
        return names
    usual = usual_channels(sources, ())
    first = next(source for source in sources if source.brain_channels == usual)
    side = first.side or side_of(str(first.path))
    return tuple(
        usual[row] for row in choose_channels(wanted, usual, given, str(first.path), side=side, flag="--channels")
    )


# Rows come in time order, so the last file of each of two implants is all that is worth keeping.
@lru_cache(maxsize=2)
def _recordings(path: Path, options: ReadOptions, file_digest: str) -> list[Recording]:
    """`file_digest` only keeps a file that was rewritten from being taken for its old self."""
    return [recording.without_bad_spans() for recording in read_recordings(path, options, auxiliary=True)]


def _read_again(source: Source, options: ReadOptions) -> Recording:
    recordings = _recordings(source.path, options, source.file_digest)
    if source.index >= len(recordings) or recordings[source.index].duration_s != source.duration_s:
        raise InputError(f"{source.path} changed while it was being used. Run the command again.")
    return recordings[source.index]


def _ending(source: Source) -> tuple[float, float]:
    """A row that names a whole recording is scored by its last window. These frames hold the longest one."""
    frame_s = round(source.sfreq) / source.sfreq
    start_s = max(0, source.duration_s // frame_s - 2 * MAX_WINDOW_FRAMES) * frame_s
    return start_s, source.duration_s - start_s


def _content(piece: Piece, options: ReadOptions) -> str:
    """A digest that covers the piece's signal. A long recording is never read whole, so there it is the piece's own."""
    return _digest(_load_piece(piece, options)) if piece.source.stored else piece.source.digest


def _load_piece(piece: Piece, options: ReadOptions) -> Recording:
    source = piece.source
    if source.stored:
        recording = source.stored.clip(*(piece.span_s or _ending(source)), piece.channels)
    else:
        whole = (source.kept and source.kept()) or _read_again(source, options)
        recording = whole.cut(*(piece.span_s or (0, source.duration_s))).pick(piece.channels)
    return replace(recording, channels=piece.names, device=piece.device, kinds=())


def _joined_devices(devices: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    joined: dict[str, Any] = {}
    for device in devices:
        for key, value in device.items():
            known = joined.get(key)
            if isinstance(known, dict) and isinstance(value, dict):
                value = known | value
            elif isinstance(known, tuple) and isinstance(value, tuple):
                value = tuple(sorted({*known, *value}))
            joined[key] = value
    return joined


def join(recordings: Sequence[Recording]) -> Recording:
    """Two implants' clips as one. They share no sample clock, so their ends are lined up."""
    simulated = any(recording.simulated for recording in recordings)
    device = _joined_devices(recording.device for recording in recordings)
    return replace(side_by_side(recordings, "end"), simulated=simulated, device=device)


def _load(pieces: Sequence[Piece], channels: Sequence[str], sfreq: float, options: ReadOptions) -> Recording:
    recordings = [replace(_load_piece(piece, options), sfreq=sfreq) for piece in pieces]
    return (recordings[0] if len(recordings) == 1 else join(recordings)).pick(channels)


def with_clips(
    dataset: Dataset, rows: Sequence[Sequence[Piece]], channels: Sequence[str], sfreq: float, options: ReadOptions
) -> Dataset:
    """The data set with a clip for each row, made of one piece for each implant."""
    clips = []
    for pieces in rows:
        recipe = [(_content(piece, options), piece.channels, piece.names, piece.span_s) for piece in pieces]
        key = hashlib.sha256(repr((recipe, tuple(channels), sfreq)).encode()).hexdigest()
        name = " + ".join(piece.source.name for piece in pieces)
        device, duration_s = _joined_devices(piece.device for piece in pieces), min(each.duration_s for each in pieces)
        origin = pieces[0].source.digest, pieces[0]._start_s
        clips.append(Clip(name, key, partial(_load, pieces, channels, sfreq, options), device, duration_s, origin))
    return replace(
        dataset,
        clips=tuple(clips),
        stimulation=tuple(
            stimulation_of((p.source.device, p.source.side, p.span_s or (0, p.source.duration_s)) for p in pieces)
            for pieces in rows
        ),
        channels=tuple(channels),
        sfreq=sfreq,
        input_sha256=(*dataset.input_sha256, hashlib.sha256("".join(clip.key for clip in clips).encode()).hexdigest()),
        simulated=dataset.simulated or any(piece.source.simulated for pieces in rows for piece in pieces),
    )
