"""A BrainFlow board as a source of signal, with a watchdog: BrainFlow itself says nothing when a board stops."""

import contextlib
import logging
import os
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
from edge.decision import NO_DATA
from edge.errors import InputError
from edge.sources._board_names import find_board, input_params, layout_of
from edge.sources._board_options import BoardOptions
from edge.sources._playback import count_playback_samples
from edge.sources._stream import Overdue, Piece, Silence, Source
from edge.sources._watchdog import Watchdog

POLL_S = 0.02
MAX_POLL_S = 0.5
_MARGIN_S = 0.005
_LEAST_PACE, _PACE_AFTER_S = 0.97, 60.0  # no board's clock is that slow
RECONNECT_AFTER_S = 10.0
BUFFER_SAMPLES = 450_000

log = logging.getLogger(__name__)


class Board(Source):
    """Use it in a `with` block, and iterate over it for the pieces of its stream. A playback ends with its file.

    With `overdue`, late samples are announced as `Overdue` and keep their place. Without it, they are a `Silence`.
    With `wait`, a board that cannot be opened counts as silent, and is tried again as one that was lost would be.
    """

    is_live = True

    def __init__(self, options: BoardOptions, overdue: bool = False, wait: bool = False) -> None:
        self._overdue, self._wait = overdue, wait
        self._id, self._params = find_board(options.board or ""), input_params(options)
        described, self._n_to_play = self._id, None
        if self._id.value < 0 and self._id != BoardIds.SYNTHETIC_BOARD:  # these relay another board's rows
            described = find_board(options.master_board, "--master-board")
            self._params.master_board = described.value
        self.name, self._commands = self._id.name.lower(), options.board_command
        self.simulated = described == BoardIds.SYNTHETIC_BOARD
        if (layout := layout_of(described)) is None:
            raise InputError(f"{described.name} has no EEG channels. Choose another --board or --master-board.")
        self._layout, self._rows = layout, [layout.counter_row, *layout.eeg_rows]
        self.channels, self.rail_uv = layout.channels, layout.traits.rail_uv
        self.is_wired_freely = layout.traits.is_wired_freely
        self.sfreq = options.sfreq or layout.sfreq
        self.start = datetime.now()
        self.is_playback = self._id == BoardIds.PLAYBACK_FILE_BOARD
        if self.is_playback:
            if options.file is None:
                raise InputError("--board playback needs the file to play. Give it with --file.")
            self._n_to_play = count_playback_samples(options.file, layout.n_rows, layout.timestamp_row, described.name)
            self._params.file, self._commands = str(options.file), ("old_timestamps", *self._commands)
        elif options.file:
            raise InputError("Give --board or --file. Only --board playback takes both.")
        if layout.traits.counter is None:
            log.warning("The packet counter of %s cannot be checked, so short losses will go unseen.", described.name)
        self._shim: BoardShim | None = None
        self._connecting: Thread | None = None

    def __enter__(self) -> Self:
        try:
            self._connect()
        except BrainFlowError as error:
            failure = f"Could not open {self.name} ({error}). {self._remedy()}"
            if not self._wait:
                raise InputError(failure) from None
            log.warning("%s Waiting for it.", failure)
        return self

    def _remedy(self) -> str:
        port, check = self._params.serial_port, "Check that it is on and that no other program holds it"
        if port.startswith("/") and not Path(port).exists():
            return f"There is no {port}: plug it in, or give another --serial-port."
        if port.startswith("/") and not os.access(port, os.R_OK | os.W_OK):
            return f"This user may not open {port}: join its group, which is usually dialout."
        return f"{check}." if port or self._params.mac_address else f"{check}, and give --serial-port or --mac-address."

    def __exit__(self, *_: object) -> None:
        if self._connecting:
            self._connecting.join()
        self._release()

    def __iter__(self) -> Iterator[Piece]:
        return self._live() if self._n_to_play is None else self._played(self._n_to_play)

    def _live(self) -> Iterator[Piece]:
        attempted = began = time.monotonic()
        watchdog = Watchdog(self.sfreq, self._layout.traits.counter, began, overdue=self._overdue)
        has_warned = False
        while True:
            packets, now = self._packets(self._read()), time.monotonic()
            was_silent, heard = watchdog.is_silent, watchdog.heard
            yield from watchdog.poll(packets, now)
            if watchdog.is_silent and not was_silent:
                log.warning("%s: no signal from %s.", _local_time(), self.name)
            elif was_silent and not watchdog.is_silent:
                log.info("%s: %s is back, after %.0f s.", _local_time(), self.name, now - heard)
            if watchdog.is_silent and self._mend(now - max(attempted, watchdog.heard)):
                attempted = now
            stream_s = watchdog.n_samples / self.sfreq
            pace = stream_s / max(now - began, POLL_S)
            if pace < _LEAST_PACE and stream_s > _PACE_AFTER_S and watchdog.patience_s and not has_warned:
                has_warned = True
                log.warning(
                    "%s delivers %.0f samples a second, not %g. If that is its rate, give --sfreq. If not, its link "
                    "is too slow, and decisions fall ever further behind.",
                    *(self.name, pace * self.sfreq, self.sfreq),
                )
            speed = max(1.0, pace)  # an emulated board may outrun the clock
            due_s = (self.hop_s - stream_s % self.hop_s) / speed if self.hop_s else 0.0
            time.sleep(max(min(due_s + _MARGIN_S, watchdog.patience_s - 2 * _MARGIN_S, MAX_POLL_S), POLL_S))

    def _played(self, n_left: int) -> Iterator[Piece]:
        """The file's own timestamps serve as the clock, so that a busy computer cannot change the decisions."""
        watchdog, now = None, -np.inf
        while n_left > 0:
            time.sleep(POLL_S)
            rows = self._read()
            n_left -= rows.shape[1]
            if not rows.size:
                yield (Overdue if self._overdue else Silence)(0, NO_DATA)  # lets the consumer stop during a pause
                continue
            times = np.maximum.accumulate(np.maximum(np.nan_to_num(rows[self._layout.timestamp_row]), now))
            watchdog = watchdog or Watchdog(self.sfreq, self._layout.traits.counter, times[0], live=False)
            edges = np.flatnonzero(np.diff(times // POLL_S)) + 1
            for packets, stamps in zip(np.hsplit(self._packets(rows), edges), np.split(times, edges), strict=True):
                now = stamps[-1]
                yield from watchdog.poll(packets, now)
        if watchdog:
            yield from watchdog.flush(now)

    def _connect(self) -> None:
        shim = BoardShim(self._id.value, self._params)
        try:
            shim.prepare_session()
            for command in self._commands:  # before the stream starts, or its bytes get into the answer
                self._send(shim, command)
            shim.start_stream(max(BUFFER_SAMPLES, self._n_to_play or 0))
        except BaseException:
            with contextlib.suppress(BrainFlowError):
                shim.release_session()
            raise
        self._shim = shim

    def _send(self, shim: BoardShim, command: str) -> None:
        try:
            shim.config_board(command)
        except UnicodeDecodeError:
            pass  # the command has taken effect; only its answer is garbled
        except BrainFlowError as error:
            raise InputError(f"--board-command: {self.name} refused '{command}' ({error}). See its manual.") from None

    def _release(self) -> None:
        shim, self._shim = self._shim, None
        if shim:
            for step in (shim.stop_stream, shim.release_session):  # stopping fails once the port is gone
                with contextlib.suppress(BrainFlowError):
                    step()

    def _read(self) -> Floats:
        """What has arrived, in BrainFlow's rows."""
        with contextlib.suppress(BrainFlowError):
            if shim := self._shim:
                return shim.get_board_data()
        return np.empty((self._layout.n_rows, 0))

    def _packets(self, rows: Floats) -> Floats:
        """The packet counter, then microvolts."""
        packets = rows[self._rows]
        packets[1:] *= self._layout.traits.uv_per_unit
        return packets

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
        with contextlib.suppress(BrainFlowError, InputError):
            self._connect()


def _local_time() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")
