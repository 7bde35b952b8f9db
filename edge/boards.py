"""A BrainFlow board as a source of signal, with a watchdog: BrainFlow itself says nothing when a board stops."""

import contextlib
import logging
import time
from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from threading import Thread
from typing import Self

import numpy as np
from brainflow.board_shim import BoardIds, BoardShim
from brainflow.exit_codes import BrainFlowError

from edge.arrays import Floats
from edge.board_names import find_board, input_params
from edge.board_options import BoardOptions
from edge.counters import counter_of
from edge.decision import LOST_PACKETS, NO_DATA
from edge.errors import InputError
from edge.playback import count_playback_samples
from edge.stream import Signal, Silence

POLL_S = 0.02
SILENT_AFTER_S = 0.5
LATE_AFTER_S = 1.0
RECONNECT_AFTER_S = 10.0
MAX_COUNTED_LOSS_S = 2.0  # a counter that restarts would otherwise look like a very long loss
BUFFER_SAMPLES = 450_000

log = logging.getLogger(__name__)


class Board:
    """Use it in a `with` block, and iterate over it for `Signal` and `Silence`. A playback ends with its file."""

    def __init__(self, options: BoardOptions) -> None:
        BoardShim.disable_board_logger()
        self._id, self._params = find_board(options.board or ""), input_params(options)
        described, self._n_to_play = self._id, None
        if self._id.value < 0 and self._id != BoardIds.SYNTHETIC_BOARD:  # these relay another board's rows
            described = find_board(options.master_board)
            self._params.master_board = described.value
        self.name = self._id.name.lower()
        self.simulated = described == BoardIds.SYNTHETIC_BOARD
        try:
            layout = BoardShim.get_board_descr(described.value)
        except BrainFlowError as error:
            raise InputError(f"BrainFlow does not describe {described.name} ({error}). Check --master-board.") from None
        self._rows = layout.get("eeg_channels") or layout.get("exg_channels")
        if not self._rows:
            raise InputError(f"{described.name} has no EEG channels. Choose another --board or --master-board.")
        names = layout.get("eeg_names", "").split(",")
        numbers = [f"ch{number + 1}" for number in range(len(self._rows))]
        self.channels = tuple(names if len(names) == len(numbers) and all(names) else numbers)
        self.sfreq = float(options.sfreq or layout["sampling_rate"])
        self.start: datetime | None = datetime.now()
        self._counter, self._counter_row = counter_of(described.name), layout.get("package_num_channel", 0)
        if self._id == BoardIds.PLAYBACK_FILE_BOARD:
            if options.file is None:
                raise InputError("--board playback needs the file to play. Give it with --file.")
            self._n_to_play = count_playback_samples(
                options.file, layout["num_rows"], layout["timestamp_channel"], described.name
            )
            self._params.file = str(options.file)
        elif options.file:
            raise InputError("Give --board or --file. Only --board playback takes both.")
        if self._counter is None:
            log.warning("The packet counter of %s cannot be checked, so lost packets will go unseen.", described.name)
        self._shim: BoardShim | None = None
        self._connecting: Thread | None = None
        self._last: Floats | None = None

    def __enter__(self) -> Self:
        try:
            self._connect()
        except BrainFlowError as error:
            raise InputError(
                f"Could not open {self.name} ({error}). Check that it is on and that no other program holds it, "
                "and give --serial-port or --mac-address."
            ) from None
        return self

    def __exit__(self, *_: object) -> None:
        if self._connecting:
            self._connecting.join()
        self._release()

    def __iter__(self) -> Iterator[Signal | Silence]:
        heard = attempted = time.monotonic()
        n_silent = n_received = 0
        while self._n_to_play is None or n_received < self._n_to_play:
            data, now = self._read(), time.monotonic()
            if data is not None and data.size:
                n_received += data.shape[1]
                if n_silent:
                    self._last = None  # the silence has been reported already
                fresh = self._without_repeats(data)
                if fresh.size:
                    yield from self._pieces(fresh)
                    heard, attempted, n_silent = now, now, 0
            if now - heard > SILENT_AFTER_S:
                due = int((now - heard) * self.sfreq)
                yield Silence(due - n_silent, NO_DATA)
                n_silent = due
                if self._n_to_play is None and self._mend(now - attempted):
                    attempted = now
            time.sleep(POLL_S)

    def _connect(self) -> None:
        shim = BoardShim(self._id.value, self._params)
        try:
            shim.prepare_session()
            shim.start_stream(max(BUFFER_SAMPLES, self._n_to_play or 0))
        except BaseException:
            with contextlib.suppress(BrainFlowError):
                shim.release_session()
            raise
        self._shim = shim

    def _release(self) -> None:
        shim, self._shim = self._shim, None
        if shim:
            for step in (shim.stop_stream, shim.release_session):  # stopping fails once the port is gone
                with contextlib.suppress(BrainFlowError):
                    step()

    def _read(self) -> Floats | None:
        with contextlib.suppress(BrainFlowError):
            return self._shim.get_board_data() if self._shim else None
        return None

    def _mend(self, waited_s: float) -> bool:
        """Let go of a vanished port, on which BrainFlow's reader spins, and reopen a board that stays silent."""
        if self._connecting and self._connecting.is_alive():
            return True
        port = self._params.serial_port
        if port.startswith("/") and not Path(port).exists():
            self._release()
            return False
        if waited_s < (RECONNECT_AFTER_S if self._shim else 1.0):
            return False
        self._connecting = Thread(target=self._reconnect)  # opening blocks for seconds; decisions must go on
        self._connecting.start()
        return True

    def _reconnect(self) -> None:
        self._release()
        with contextlib.suppress(BrainFlowError):
            self._connect()

    def _without_repeats(self, data: Floats) -> Floats:
        """A sample with the counter and the values of the one before it was sent twice."""
        if self._counter is None or self._counter.samples > 1:
            return data
        telling = data[[self._counter_row, *self._rows]]
        before = np.full(len(telling), np.nan) if self._last is None else self._last[[self._counter_row, *self._rows]]
        return data[:, (np.diff(telling, prepend=before[:, None]) != 0).any(axis=0)]

    def _pieces(self, data: Floats) -> Iterator[Signal | Silence]:
        lost = np.zeros(data.shape[1], dtype=int)
        if self._counter:
            previous = None if self._last is None else self._last[self._counter_row]
            lost = self._counter.lost_before(data[self._counter_row], previous)
        self._last = data[:, -1]
        n_late = 0 if self._n_to_play else max(0, data.shape[1] - round(LATE_AFTER_S * self.sfreq))
        edges = sorted({0, n_late, *np.flatnonzero(lost).tolist(), data.shape[1]})
        for begin, end in pairwise(edges):
            if lost[begin]:
                yield Silence(min(int(lost[begin]), round(MAX_COUNTED_LOSS_S * self.sfreq)), LOST_PACKETS)
            yield Signal(data[self._rows, begin:end], late=end <= n_late)
