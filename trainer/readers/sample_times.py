"""The rate and the gaps that a column of times implies, be it a sample clock or the times of arrival."""

from pathlib import Path

import numpy as np

from edge.arrays import Bools, Floats
from edge.errors import InputError
from trainer.recording import Gap

UNIX_1990_S, UNIX_2100_S = 631_152_000, 4_102_444_800

_MOST_SKIPS = 0.01  # a clock that skips more often than this is rounded, or stamps whole packets


class NoRateError(InputError):
    """Numbers with no sampling rate, which may as well be a table."""


def unix_seconds(times: Floats) -> Floats | None:
    """Unix time in seconds, from seconds, ms, us or ns. None if these are no such times."""
    return next((times / per_s for per_s in (1, 1e3, 1e6, 1e9) if UNIX_1990_S < times[0] / per_s < UNIX_2100_S), None)


def usual_step(times: Floats) -> float:
    """The time from one sample to the next, over stretches that outlast a burst. A few pauses do not move it."""
    reach = int(np.clip(len(times) // 8, 1, 1000))
    return float(np.nanmedian(times[reach:] - times[:-reach])) / reach


def lost_in_silences(arrivals_s: Floats, sfreq: float, known: Floats, least_s: float = 1.0) -> Floats:
    """Samples lost at each step, beyond those `known`. A late burst catches up in a second or so; a loss never does."""
    behind = np.nan_to_num(arrivals_s - arrivals_s[0]) * sfreq - np.arange(len(arrivals_s)) - np.r_[0, known.cumsum()]
    reach, missing = max(1, round(sfreq)), np.zeros(len(known))
    for at in np.flatnonzero(np.diff(arrivals_s) > least_s):
        lost = behind[at + 1 : at + 1 + reach].min() - behind[max(0, at - reach) : at + 1].min()
        missing[at] = round(lost) if lost > 0.9 * least_s * sfreq else 0
    return missing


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
    if not (steps_s >= 0).all():
        sample = int(np.argmin(steps_s >= 0)) + 2 - int(np.isnan(times_s[0]))
        raise InputError(
            f"{path}: the time of sample {sample} is missing or goes backwards. Put the rows in time order."
        )
    # Rounded times wobble by one unit of their last decimal, which can be half a step.
    regular = steps_s < 1.75 * np.median(steps_s)
    if not _is_sample_clock(steps_s, regular, sfreq):
        if sfreq is None:
            raise NoRateError(
                f"{path}: its times repeat or step unevenly, so they do not give the sampling rate. Give --sfreq."
            )
        arrivals_s = times_s / 1000 if usual_step(times_s) * sfreq > 500 else times_s
        return sfreq, as_gaps(lost_in_silences(arrivals_s, sfreq, np.zeros(len(steps_s))))
    step_s = float(steps_s[regular].mean())
    gaps = as_gaps(np.where(regular, 0, np.maximum(np.round(steps_s / step_s) - 1, 1)))
    if sfreq is None:
        doubt = np.ptp(steps_s[regular]) * (len(gaps) + 1) / steps_s[regular].sum() + 1e-7
        sfreq = next(r for digits in range(12) if abs((r := round(1 / step_s, digits)) * step_s - 1) <= doubt)
        if sfreq < 10:
            raise NoRateError(
                f"{path}: its times, read as seconds, give {sfreq:g} Hz. Name the column `time_ms` if they are "
                "milliseconds, or give --sfreq."
            )
    return sfreq, gaps


def _is_sample_clock(steps_s: Floats, regular: Bools, sfreq: float | None) -> bool:
    """Whether a long step means lost samples, and not jitter, a packet's wait or too few decimals."""
    if regular.all():
        return bool(steps_s.min() > 0)
    if steps_s.min() <= 0.4 * np.median(steps_s):
        return False
    is_at_rate = sfreq is not None and abs(steps_s[regular].mean() * sfreq - 1) < 0.01
    return bool(is_at_rate or np.count_nonzero(~regular) <= max(3, _MOST_SKIPS * len(steps_s)))
