"""Putting a board's samples back in order by their packet counter. Live boards and their files share it."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from edge.arrays import Floats
from edge.sources._counters import Counter

REORDER_S = 0.25  # of signal may overtake a sample before it is given up as lost
REMEMBER_S = 2.0  # a repeat of anything older is not recognised
_MIN_REACH = 32
_BLOCK = 1024


class Sequencer:
    """Takes packets shaped (rows, samples), with the counter in row 0. Yields them in order and without repeats, and
    an `int` for each run of lost samples. A whole turn of the counter cannot be seen.

    Only the first `n_rows` tell a repeat. `first` is the count that the stream is known to begin with.
    """

    def __init__(self, counter: Counter, sfreq: float, n_rows: int | None = None, first: int | None = None) -> None:
        self._step, self._size, self._n_rows = counter.step, counter.samples, n_rows
        self._turn = counter.modulus and counter.modulus // counter.step
        most = counter.turn_samples / 3  # or what is ahead could not be told from what is behind
        self._reach = int(min(max(_MIN_REACH, round(REORDER_S * sfreq)), most))
        self._far = int(min(2 * self._reach, most)) // self._size + 1
        self._memory = round(REMEMBER_S * sfreq)
        # A slot is one value of the counter, unwrapped. `_filled` of the current one's samples have gone out.
        self._slot, self._filled = (first or 0) // self._step, 0
        self._opening: list[Floats] | None = [] if first is None else None
        self._held: dict[int, list[Floats]] = {}
        self._last_held: int | None = None
        self._recent: deque[Floats] = deque()
        self._n_recent = 0
        self._n_to_repeat = 0  # how many recent samples follow the one that was just repeated

    @property
    def n_held(self) -> int:
        """Samples that have arrived, and wait for earlier ones."""
        return sum(map(len, self._held.values())) + sum(block.shape[1] for block in self._opening or ())

    def take(self, packets: Floats) -> Iterator[Floats | int]:
        if self._opening is None:
            yield from self._sort(packets)
        elif packets.size:
            self._opening.append(packets)
            if self.n_held > self._reach:
                yield from self._open()

    def flush(self) -> Iterator[Floats | int]:
        """Wait no longer for what is missing."""
        if self._opening:
            yield from self._open()
        while self._held:
            yield from self._give_up()

    def _slots(self, counts: Floats) -> np.ndarray:
        return np.where(abs(counts) < 2.0**52, counts, 0).astype(np.int64) // self._step

    def _open(self) -> Iterator[Floats | int]:
        """The first sample to arrive need not be the first that was taken."""
        packets, self._opening = np.hstack(self._opening or []), None
        slots = self._slots(packets[0, : self._reach])
        behind = (slots[0] - slots) % self._turn if self._turn else np.zeros_like(slots)
        furthest = behind[behind * self._size <= self._reach].max()
        self._slot = int(slots[0] - furthest)
        self._filled = max(0, self._size - int((behind == furthest).sum()))
        yield from self._sort(packets)

    def _sort(self, packets: Floats) -> Iterator[Floats | int]:
        slots, at = self._slots(packets[0]), 0
        while at < len(slots):
            n_ordered = 0 if self._held or self._n_to_repeat else self._n_in_order(slots[at : at + _BLOCK])
            if n_ordered:
                n_slots, rest = divmod(self._filled + n_ordered - 1, self._size)
                self._slot, self._filled = self._slot + n_slots, rest + 1
                yield self._remembered(packets[:, at : at + n_ordered])
            else:
                yield from self._place(packets[:, at : at + 1], int(slots[at]))
            at += n_ordered or 1

    def _n_in_order(self, slots: np.ndarray) -> int:
        wrong = self._wrapped(slots - self._slot - (self._filled + np.arange(len(slots))) // self._size) != 0
        return int(wrong.argmax()) if wrong.any() else len(slots)

    def _wrapped(self, rise: np.ndarray | int) -> np.ndarray:
        return np.asarray(rise % self._turn if self._turn else rise)

    def _place(self, sample: Floats, count: int) -> Iterator[Floats | int]:
        """One sample that is not simply the next."""
        slot = self._slot + int(self._wrapped(count - self._slot))
        if self._last_held is not None and (rise := int(self._wrapped(count - self._last_held))) in (0, 1):
            slot = self._last_held + rise  # a long loss brings the counter round to where it was
        is_next = slot == self._slot + (self._filled == self._size)
        if (self._n_to_repeat or not is_next) and self._is_repeat(sample, slot, is_next):
            return
        if slot < self._slot:  # a counter of unknown width has wrapped
            yield from self.flush()
            self._slot, self._filled = slot, 0
        if slot > self._slot and not is_next:
            self._held.setdefault(slot, []).append(sample)
            self._last_held = slot
            if self.n_held > self._reach:
                yield from self._give_up()
            return
        # The stream goes on from here, so what seemed to be far ahead of it came too late, or is damaged.
        far = slot + self._far
        self._held, self._last_held = {key: kept for key, kept in self._held.items() if key <= far}, None
        self._held.setdefault(slot, []).append(sample)
        yield from self._release()

    def _is_repeat(self, sample: Floats, slot: int, is_next: bool) -> bool:
        """A sample that has the next count is one only in a run of repeats, which may be longer than a turn."""
        waiting, n_to_repeat, self._n_to_repeat = self._held.get(slot, []), self._n_to_repeat, 0
        if 0 < len(waiting) < self._size:
            return False  # one packet may well hold equal samples
        earlier = np.hstack([*self._recent, *waiting, sample])[: self._n_rows]
        same = (earlier[:, :-1] == earlier[:, -1:]) | (np.isnan(earlier[:, :-1]) & np.isnan(earlier[:, -1:]))
        if same[1:].all() and self._turn:  # a flat signal equals itself of a turn ago
            same = same[:, -(self._turn * self._size // 2) :]
        ages = np.flatnonzero(same.all(axis=0)[::-1]) - len(waiting)
        if not ages.size or (is_next and ages[0] >= n_to_repeat):
            return False
        self._n_to_repeat = max(int(ages[0]), 0)
        return True

    def _release(self) -> Iterator[Floats]:
        """Send on the held samples that now follow without a hole."""
        while True:
            slot = self._slot + (self._slot not in self._held and self._filled == self._size)
            if slot not in self._held:
                return
            samples = self._held.pop(slot)
            self._filled = min(self._size, len(samples) + (self._filled if slot == self._slot else 0))
            self._slot = slot
            self._last_held = None if self._last_held == slot else self._last_held
            yield self._remembered(np.hstack(samples))

    def _give_up(self) -> Iterator[Floats | int]:
        slot = min(self._held)
        yield (slot - self._slot) * self._size - self._filled
        self._slot, self._filled = slot, 0
        yield from self._release()

    def _remembered(self, block: Floats) -> Floats:
        self._recent.append(block)
        self._n_recent += block.shape[1]
        while self._n_recent - self._recent[0].shape[1] >= self._memory:
            self._n_recent -= self._recent.popleft().shape[1]
        return block
