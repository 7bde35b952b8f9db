"""What a source of signal gives the runner."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

from edge.arrays import Floats
from edge.errors import InputError


@dataclass(frozen=True)
class Signal:
    """Microvolts (channels, samples). `late` samples waited too long in a buffer to be acted on."""

    data_uv: Floats
    late: bool = False


@dataclass(frozen=True)
class Silence:
    """The time of `n_samples` passed with no signal."""

    n_samples: int
    reason: str


class Source(Protocol):
    """`start` is the local time of the first sample, where that is known."""

    channels: tuple[str, ...]
    sfreq: float
    start: datetime | None
    simulated: bool

    def __iter__(self) -> Iterator[Signal | Silence]: ...


def map_channels(
    wanted: Sequence[str], available: Sequence[str], mapping: Sequence[str], source: str, in_order: bool
) -> list[int] | None:
    """The source's row for each wanted channel; None if no name matches and the first rows may stand in.

    `mapping` gives names or numbers from 1, in order or as WANTED=SOURCE. Without it, names are matched.
    `in_order` lets a source with more channels, none named as wanted, supply its first ones.
    """
    folded = [name.casefold().strip() for name in available]
    entries = [entry.strip() for text in mapping for entry in text.split(",")]
    listing = f"{source} has {', '.join(available)}; the decoder needs {', '.join(wanted)}."
    if not entries:
        missing = [name for name in wanted if name.casefold().strip() not in folded]
        if not missing:
            return [folded.index(name.casefold().strip()) for name in wanted]
        if len(missing) == len(wanted) and (
            len(available) == len(wanted) or (in_order and len(available) > len(wanted))
        ):
            return None
        raise InputError(f"{listing} Say which is which with --channel-map, by name or by number from 1.")
    if all("=" in entry for entry in entries):
        pairs = {key.strip().casefold(): value.strip() for key, _, value in (entry.partition("=") for entry in entries)}
        entries = [pairs[name.casefold()] for name in wanted if name.casefold() in pairs]
    if len(entries) != len(wanted):
        raise InputError(f"--channel-map must give a source for each of the {len(wanted)} channels. {listing}")
    rows = []
    for entry in entries:
        if entry.casefold() in folded:
            rows.append(folded.index(entry.casefold()))
        elif entry.isdecimal() and 1 <= int(entry) <= len(available):
            rows.append(int(entry) - 1)
        else:
            raise InputError(
                f"--channel-map: '{entry}' is no channel, nor a number from 1 to {len(available)}. {listing}"
            )
    return rows
