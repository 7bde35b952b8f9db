"""Runs the twin on an RC+S session, with the session's own settings."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from edge.arrays import Bools, Floats
from firmware_params.implants.program import Program
from firmware_params.implants.twin import Twin
from hil_sim.twin.align import USUAL_LAG_S, align, power_at
from hil_sim.twin.logs import Logs
from hil_sim.twin.series import Replayed, Series
from hil_sim.twin.session import Segment, load_segments

SETTLING_S = 3  # the amplifier starts with a step of millivolts, which alone would make any correlation perfect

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
        if recording.duration_s > 2 * SETTLING_S:
            settled = alignment.ends - sensing.window_samples >= SETTLING_S * sensing.sfreq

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


def _read_bands(program: Program) -> list[int]:
    return [term.band for detector in program.detectors for term in detector.inputs]


def _detect(program: Program, logs: Logs, power: Floats, over_range: Floats) -> Series:
    """Join the running device at its first logged state after hold-off. From there on the log is not consulted."""
    device, series = logs.device, Series.unknown(program, len(power))
    if not program.detectors:
        return series
    joinable = np.flatnonzero(~np.isnan(device.state) & (logs.holding_off == 0))
    start, state, amplitude_ma = 0, 0, None
    if len(joinable):
        start, state = int(joinable[0]) + 1, int(device.state[joinable[0]])
        amplitude_ma = None if not np.isfinite(ma := device.amplitude_ma[joinable[0]]) else float(ma)
    first_updates = [
        (_update_row(device.output[:, index], detector.update_rate) - start) % detector.update_rate + 1
        for index, detector in enumerate(program.detectors)
    ]
    running = tuple(detector.model_copy(update={"holdoff": 0}) for detector in program.detectors)
    twin = Twin(
        program.model_copy(update={"detectors": running}),
        state=state,
        amplitude_ma=amplitude_ma,
        first_updates=first_updates,
    )
    has_signal = ~np.isnan(power[start:, _read_bands(program)]).any(axis=1)
    trace = twin.push_power(np.nan_to_num(power[start:]).astype(np.int64), over_range[start:] > 0, has_signal)
    series.put(slice(start, None), Series.of_trace(trace))
    return series


def _update_row(output: Floats, update_rate: int) -> int:
    """A row at which an average ended: the phase at which the logged output changes most often."""
    rows = np.flatnonzero(~np.isnan(output))
    changes = rows[1:][np.diff(output[rows]) != 0]
    return int(np.bincount(changes % update_rate).argmax()) if len(changes) else update_rate - 1
