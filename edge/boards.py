"""A BrainFlow board as a source of signal, with a watchdog: BrainFlow itself says nothing when a board stops."""

import contextlib
import logging
import time
from collections.abc import Iterator
from datetime import datetime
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
from edge.errors import InputError
from edge.playback import count_playback_samples
from edge.stream import Signal, Silence
from edge.watchdog import Watchdog

POLL_S = 0.02
RECONNECT_AFTER_S = 10.0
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
        attempted, n_received = time.monotonic(), 0
        watchdog = Watchdog(self.sfreq, self._counter, attempted, live=self._n_to_play is None)
        while self._n_to_play is None or n_received < self._n_to_play:
            packets, now = self._read(), time.monotonic()
            n_received += packets.shape[1]
            yield from watchdog.poll(packets, now)
            if watchdog.is_silent and self._n_to_play is None and self._mend(now - max(attempted, watchdog.heard)):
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

    def _read(self) -> Floats:
        """What has arrived, with the packet counter first."""
        with contextlib.suppress(BrainFlowError):
            if shim := self._shim:
                return shim.get_board_data()[[self._counter_row, *self._rows]]
        return np.empty((1 + len(self._rows), 0))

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
