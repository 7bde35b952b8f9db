"""The rate and the gaps that a column of times implies, be it a sample clock or the times of arrival."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from edge.arrays import Bools, Floats
from edge.errors import InputError
from trainer.recording import Gap, Recording, _Drift

UNIX_1990_S, UNIX_2100_S = 631_152_000, 4_102_444_800

_NOMINAL_HZ = (
    *(100, 125, 128, 200, 220, 250, 256, 300, 400, 500, 512, 600),
    *(1000, 1024, 1200, 1600, 2000, 2048, 2400, 4000, 4096, 4800, 5000, 8000, 10_000, 16_000),
)
_NEAR_NOMINAL = 0.01  # 250 and 256 Hz lie 2.4% apart
_MOST_JITTER_S = 1.0
_LEAST_LOSS_S = 0.04  # a Muse's packet lasts 47 ms
_MOST_BACKLOG_S = 30
_DRIFT_STEP_S = 2 * _MOST_BACKLOG_S
_MOST_SKIPS = 0.01  # a clock that skips more often than this is rounded, or stamps whole packets


class NoRateError(InputError):
    """Numbers with no sampling rate, which may as well be a table."""


def unix_seconds(times: Floats) -> Floats | None:
    """Unix time in seconds, from seconds, ms, us or ns. None if these are no such times."""
    return next((times / per_s for per_s in (1, 1e3, 1e6, 1e9) if UNIX_1990_S < times[0] / per_s < UNIX_2100_S), None)


def _are_rounded(unix_s: Floats) -> bool:
    """Whether a spreadsheet saved the samples' times as `1.75138E+09`, which can be days from the truth."""
    return len(unix_s) > 100 and unix_s[0] > UNIX_1990_S and unix_s[0] % 100 == 0 and not (unix_s % 100).any()


def usual_step(times: Floats) -> float:
    """The time from one sample to the next, over stretches that outlast a burst. A few pauses do not move it."""
    reach = int(np.clip(len(times) // 8, 1, 1000))
    return float(np.nanmedian(times[reach:] - times[:-reach])) / reach


def lost_in_silences(arrivals_s: Floats, sfreq: float, known: Floats, least_s: float = 1.0) -> Floats:
    """Samples lost at each step, beyond those `known`. A late burst catches up with the clock; a loss never does."""
    behind = np.nan_to_num(arrivals_s - arrivals_s[0]) * sfreq - np.arange(len(arrivals_s)) - np.r_[0, known.cumsum()]
    reach, missing, steps_s, since = max(1, round(sfreq)), np.zeros(len(known)), np.diff(arrivals_s), 0
    for at in np.flatnonzero(steps_s > least_s).tolist():
        backlog = round(min(steps_s[at], _MOST_BACKLOG_S) * sfreq)
        before, after = behind[max(since, at - reach) : at + 1], behind[at + 1 : at + 1 + reach + backlog]
        lost = after.min() - before.min()
        # One packet that is stamped early lowers the minimum, but not the median.
        if lost > 0.9 * least_s * sfreq and np.median(after) - np.median(before) > lost / 2:
            missing[at], since = max(0, round(min(lost, steps_s[at] * sfreq - 1))), at + 1
    return missing


def _lost_by_arrival(arrivals_s: Floats, sfreq: float) -> Floats:
    """Samples lost at each step, where the loss stands clear of the jitter that these times show within a second."""
    length = max(2, min(round(sfreq), len(arrivals_s) // 4))
    lags_s = (arrivals_s - np.arange(len(arrivals_s)) / sfreq)[: len(arrivals_s) // length * length]
    jitter_s = np.median(np.ptp(lags_s.reshape(-1, length), axis=1)) if len(lags_s) else 0.0
    least_s = float(np.clip(2 * jitter_s, max(_LEAST_LOSS_S, 1.75 / sfreq), max(_MOST_JITTER_S, 1.75 / sfreq)))
    return lost_in_silences(arrivals_s, sfreq, np.zeros(len(arrivals_s) - 1), least_s)


def _with_drift(recording: Recording, arrivals_s: Floats) -> Recording:
    """A board that is read at 256 Hz and runs at 254 falls 28 s behind the clock each hour; so do unseen losses.

    Arrival only ever delays a sample, so the least lag of each minute is the true one.
    """
    per_step = max(1, round(_DRIFT_STEP_S * recording.sfreq))
    if len(arrivals_s) != recording.n_samples or len(arrivals_s) < 2 * per_step:
        return recording
    n_lost = np.zeros(len(arrivals_s))
    n_lost[[gap.index for gap in recording.gaps]] = [gap.n_missing for gap in recording.gaps]
    signal_s = (np.arange(len(arrivals_s)) + n_lost.cumsum()) / recording.sfreq
    firsts = np.arange(0, len(arrivals_s) - per_step // 2, per_step)

    def lag_steps_s(pace: float) -> Floats:
        steps_s = np.diff(np.fmin.reduceat(arrivals_s - pace * signal_s, firsts))
        return np.where(steps_s > -_MOST_BACKLOG_S, steps_s, 0)  # a clock that was set back

    # With the steady part taken out first, it does not matter where in its minute the least lag lies.
    pace = 1 + float(np.median(lag_steps_s(1) / np.diff(signal_s[firsts])))
    moments_s = np.r_[signal_s[firsts], recording.duration_s]
    clock_s = pace * moments_s + np.r_[0, lag_steps_s(pace), 0].cumsum()
    if np.abs(clock_s - moments_s).max() < _MOST_JITTER_S:
        return recording
    return replace(recording, _drift=_Drift(tuple(moments_s.tolist()), tuple(clock_s.tolist())))


def _fitted_rate(times_s: Floats) -> float:
    """Samples a second by times that may jitter and pause, over stretches long enough to outlast the jitter."""
    steps_s = np.diff(times_s)
    flowing_s = np.r_[0, np.where(steps_s > _MOST_JITTER_S + np.median(steps_s), 0, steps_s).cumsum()]
    reach = int(np.clip(len(times_s) // 3, 1, 5000))
    # The least-squares slope of each stretch; a burst at either end would tilt a line through the ends alone.
    stretches_s = np.lib.stride_tricks.sliding_window_view(flowing_s, reach + 1)[:: max(1, reach // 4)]
    centred = np.arange(reach + 1) - reach / 2
    step_s = np.median(stretches_s @ centred) / (centred @ centred)
    return float(1 / step_s) if step_s > 0 else np.nan


def _nominal(sfreq: float, rates: Sequence[float] = _NOMINAL_HZ, within: float = _NEAR_NOMINAL) -> float | None:
    nearest = min(rates, key=lambda rate: abs(sfreq / rate - 1))
    return float(nearest) if abs(sfreq / nearest - 1) <= within else None


def as_gaps(missing: Floats) -> tuple[Gap, ...]:
    return tuple(Gap(int(at) + 1, int(missing[at])) for at in np.flatnonzero(missing))


def rate_and_gaps(path: Path, times_s: Floats | None, sfreq: float | None) -> tuple[float, tuple[Gap, ...]]:
    """The rate that the samples' times imply, unless one is given, and the places where they skip."""
    if times_s is None or len(times_s) < 2:
        if sfreq is None:
            raise NoRateError(
                f"{path} does not state its sampling rate. Give --sfreq, or add a column `time` in seconds."
            )
        return sfreq, ()
    steps_s = np.diff(times_s)
    per_s = 1000 if sfreq and usual_step(times_s) * sfreq > 500 else 1  # milliseconds that no header names
    in_order = np.maximum.accumulate(times_s) - times_s <= _MOST_JITTER_S * per_s
    if not in_order.all() or times_s[-1] < times_s[0]:
        raise InputError(
            f"{path}: the time of sample {int(np.argmin(in_order)) + 1} is missing, or goes back by more than jitter "
            "explains. Correct it or, if recordings were joined there, split the file."
        )
    # Rounded times wobble by one unit of their last decimal, which can be half a step.
    regular = steps_s < 1.75 * np.median(steps_s)
    if not _is_sample_clock(steps_s, regular, sfreq):
        if not (sfreq := sfreq or _nominal(_fitted_rate(times_s))):
            raise NoRateError(
                f"{path}: its times repeat or step unevenly, so they do not give the sampling rate. Give --sfreq."
            )
        return sfreq, as_gaps(_lost_by_arrival(times_s / per_s, sfreq))
    step_s = float(steps_s[regular].mean())
    gaps = as_gaps(np.where(regular, 0, np.maximum(np.round(steps_s / step_s) - 1, 1)))
    if sfreq is None:
        doubt = np.ptp(steps_s[regular]) * (len(gaps) + 1) / steps_s[regular].sum() + 1e-7
        sfreq = next(r for digits in range(12) if abs((r := round(1 / step_s, digits)) * step_s - 1) <= doubt)
        if times_s[0] > 1:  # a computer's clock; times that count from zero were worked out from the true rate
            sfreq = _nominal(sfreq) or sfreq
        if sfreq < 10:
            raise NoRateError(
                f"{path}: its times, read as seconds, give {sfreq:g} Hz. Name the column `time_ms` if they are "
                "milliseconds, or give --sfreq."
            )
    return sfreq, gaps


def _is_sample_clock(steps_s: Floats, regular: Bools, sfreq: float | None) -> bool:
    """Whether a long step means lost samples, and not jitter, a packet's wait or too few decimals."""
    if steps_s.min() <= 0 or regular.all():
        return bool(steps_s.min() > 0)
    if steps_s.min() <= 0.4 * np.median(steps_s):
        return False
    is_at_rate = sfreq is not None and abs(steps_s[regular].mean() * sfreq - 1) < 0.01
    return bool(is_at_rate or np.count_nonzero(~regular) <= max(3, _MOST_SKIPS * len(steps_s)))
