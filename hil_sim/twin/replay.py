"""Runs the twin on an RC+S session, with the session's own settings."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from edge.arrays import Bools, Floats, Ints
from firmware_params.implants.detector import NO_SIGNAL
from firmware_params.implants.program import Program
from firmware_params.implants.twin import Twin
from hil_sim.twin.align import USUAL_LAG_S, align, power_at
from hil_sim.twin.logs import Logs
from hil_sim.twin.series import Replayed, Series
from hil_sim.twin.session import Segment, load_segments
from trainer.recording import Recording

SETTLING_S = 2  # sensing starts with a step of millivolts, in which the device's FFT does not follow its own signal
RESTART_GAP_S = 0.5  # a gap this long may be a stop and start of sensing

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Replay:
    """One segment. `replayed.twin` starts from the signal, and `from_power` from the device's logged power."""

    replayed: Replayed
    logs: Logs
    from_power: Series
    settled: Bools
    lags_s: list[float]
    simulated: bool


def replay_session(path: str | Path) -> list[Replay]:
    replays = [_replay(segment) for segment in load_segments(Path(path))]
    if any(not each.lags_s and not np.isnan(each.replayed.twin.power).all() for each in replays):
        log.warning("Where too little power was logged to align by, the lag is taken as %.0f ms.", 1000 * USUAL_LAG_S)
    return replays


def _replay(segment: Segment) -> Replay:
    program, logs, run = segment.program, segment.logs, segment.run
    sensing, logged = program.sensing, logs.device.power
    power, over_range = np.full((2, *logged.shape), np.nan)
    settled, lags_s = np.ones(len(logged), bool), []
    if run and sensing.bands:
        recording = run.recording
        streamed, row_of = recording.on_time_axis(), list(recording.device["channel_index"].values())
        signal_uv = streamed[[row_of.index(c.slot) if c.slot in row_of else 0 for c in sensing.channels]]
        signal_uv[[channel.slot not in row_of for channel in sensing.channels]] = np.nan
        # The length of a gap is known only to a sample or so, so the lag is found again after each.
        restarts = np.append(segment.restarts, np.searchsorted(segment.t, run.starts_s[1:]))
        alignment = align(signal_uv, run.positions(segment.stamped_s), restarts, logged, sensing)
        power, over_range = power_at(signal_uv, alignment.ends, sensing)
        lags_s = alignment.lags_s
        settled = _settled(alignment.ends - sensing.window_samples, recording)

    # The implant lost no samples, so its logged power carries the detector across a gap. Those rows are not scored.
    flagged = np.broadcast_to(logs.device.over_range[:, None], logged.shape)
    lost = np.isnan(power)
    twin = _detect(program, logs, np.where(lost, logged, power), np.where(lost, flagged, over_range))
    unscored = lost[:, _read_bands(program)].any(axis=1)
    twin.output[unscored] = twin.state[unscored] = twin.amplitude_ma[unscored] = np.nan
    twin = replace(twin, power=power, over_range=over_range.max(axis=1, initial=0))
    from_power = _detect(program, logs, logged, flagged)
    simulated = bool(run and run.recording.simulated)
    return Replay(Replayed(program, segment.t, twin, logs.device), logs, from_power, settled, lags_s, simulated)


def _settled(window_starts: Ints, recording: Recording) -> Bools:
    missing = np.array([gap.n_missing for gap in recording.gaps], int)
    resumed = np.array([gap.index for gap in recording.gaps], int) + missing.cumsum()
    starts = np.r_[0, resumed[missing >= RESTART_GAP_S * recording.sfreq]]
    latest = starts[(np.searchsorted(starts, window_starts, side="right") - 1).clip(min=0)]
    return np.asarray(window_starts - latest >= SETTLING_S * recording.sfreq)


def _read_bands(program: Program) -> list[int]:
    return [term.band for detector in program.detectors for term in detector.inputs]


def _detect(program: Program, logs: Logs, power: Floats, over_range: Floats) -> Series:
    """Join the running device at one logged state. From there on the log is not consulted."""
    device, series = logs.device, Series.unknown(program, len(power))
    if not program.detectors:
        return series
    start, state, amplitude_ma = 0, 0, None
    if (row := _join_row(program, logs)) is not None:
        start, state = row + 1, int(device.state[row])
        amplitude_ma = float(device.amplitude_ma[row]) if np.isfinite(device.amplitude_ma[row]) else None
    started = tuple(detector.model_copy(update={"holdoff": 0}) for detector in program.detectors)
    twin = Twin(program.model_copy(update={"detectors": started}), state=state, amplitude_ma=amplitude_ma)
    has_signal = np.asarray(~np.isnan(power[:, _read_bands(program)]).any(axis=1))
    whole = np.nan_to_num(power).astype(np.int64)
    for running, output in zip(twin.detectors, device.output.T, strict=True):
        update_rate = running.detector.update_rate
        for earlier in range(start - (start - 1 - _update_row(output, update_rate)) % update_rate, start):
            # The average that is under way began before the join.
            running.add(whole[max(earlier, 0)].tolist(), 0 if earlier >= 0 and has_signal[earlier] else NO_SIGNAL)
    trace = twin.push_power(whole[start:], over_range[start:] > 0, has_signal[start:])
    series.put(slice(start, None), Series.of_trace(trace))
    return series


def _join_row(program: Program, logs: Logs) -> int | None:
    """The first record at which no counter is running, since the log shows none of their values."""
    rows = np.flatnonzero(~np.isnan(logs.device.state))
    switched = np.r_[-np.inf, rows[1:][np.diff(logs.device.state[rows]) != 0]]
    since_switch = rows - switched[np.searchsorted(switched, rows, side="right") - 1]
    quiet = ~logs.counting[rows] & (since_switch >= max(detector.blanking for detector in program.detectors))
    return int(rows[quiet.argmax()]) if len(rows) else None


def _update_row(output: Floats, update_rate: int) -> int:
    """A row at which an average ended: the phase at which the logged output changes most often."""
    rows = np.flatnonzero(~np.isnan(output))
    changes = rows[1:][np.diff(output[rows]) != 0]
    return int(np.bincount(changes % update_rate).argmax()) if len(changes) else update_rate - 1
