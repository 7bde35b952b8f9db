"""What readers share: units, kinds of channel, and the gaps between trials."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from trainer.recording import Event, Gap, Kind, Recording

MAX_VALUES = 500_000_000
MAX_LOST_VALUES = 50_000_000  # so that one corrupt time cannot make a small file fill the memory

_MICROVOLTS = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
_KINDS: tuple[tuple[Kind, str], ...] = (
    ("trigger", r"(status|trig(ger)?s?|sti ?\d+|stim|markers?|events?)$|markers?[ _]?(\d+|channel)$"),
    ("eog", r"(.*[ _-])?[hvlr]?eog|(le|re|[lr]oc)$"),
    ("ecg", r"(.*[ _-])?e[ck]g"),
    ("emg", r"(.*[ _-])?emg|chin\b"),
    ("other", r"gsr|eda\b|resp|spo2|sao2|pleth|temp(erature)?\b|accel|acc[ _]?[xyz]$|gyro|(ne|ma|ext)$"),
    ("other", r"photic|(ibi|bursts|suppr)$|pol (dc|\$)"),  # what clinical EEG machines add
    ("other", r"(erg|sound|light|event|meg|mcg|snore|pulse|position|airflow)(?![a-z])"),  # EDF+'s types, and sleep's
    # What the apps of Emotiv, Unicorn and Muse headsets add.
    ("other", r"(cq|eq|mot|pm|pow|mc|fe)\.|(counter|interpolated|rawcq|markerhardware|validation indicator)$"),
    ("other", r"hsi_|ppg|(headbandon|mellow|concentration|heart_rate)$|(delta|theta|alpha|beta|gamma)_(tp|af)\d"),
    ("other", r"(cnt|valid|dt|bat|gyr [xyz]|package.*|sample[ _]?(count(er)?|index|number))$"),
    # What is logged beside the signal in a table of samples.
    ("other", r"((left|right) )?aux(\b|_)|(analog|digital) channel|other\b|not used|batt|packet|.*sample[ _]?rate$"),
    ("other", r"(subject|patient|participant|record|session|trial|run)?[ _]?(id|no|number)$|stim[ _]?(ma|amp\w*)$"),
    ("other", r"(subject|patient|participant|session|trial|run|epoch|condition|label|class|target|mrn)$"),
    ("other", r"(nrs|vas|pain|rating|pain[ _]?(score|rating))$"),
)

log = logging.getLogger(__name__)


class NoSignalError(InputError):
    """A sound file of a known format in which no time-domain signal was recorded."""


def check_span(path: Path, recording: Recording) -> None:
    if recording.duration_s * recording.sfreq * len(recording.channels) > MAX_VALUES:
        raise InputError(f"{path} spans over the limit of {MAX_VALUES:,} values, gaps included. Split it.")
    n_lost = sum(gap.n_missing for gap in recording.gaps)
    if n_lost > recording.n_samples and n_lost * len(recording.channels) > MAX_LOST_VALUES:
        raise InputError(
            f"{path} is mostly gaps, of {n_lost / recording.sfreq:,.0f} s in all, over the limit of "
            f"{MAX_LOST_VALUES:,} lost values. Correct its times, or split it."
        )


def microvolts_per(unit: str) -> float | None:
    """None if `unit` is not a voltage. A program that writes ASCII makes `?` of the micro sign."""
    spelled = re.sub(r"^(\?|\u03bc|\u00e2\u03bc|\u00ee\u00bc|\x83\u00ea|\ufffd+|micro)", "u", unit.strip().casefold())
    return _MICROVOLTS.get(re.sub("volts?$", "v", spelled.replace("milli", "m").replace("nano", "n")))


def stated_scale(path: Path, unit: str, asked: str | None) -> float | None:
    """Microvolts for the `unit` that a file states. It overrules the one `asked` for, but never in silence."""
    scale = microvolts_per(unit)
    if scale and asked and scale != microvolts_per(asked):
        warn_of_unused_units(path.parent, path.suffix)
    return scale


@lru_cache(maxsize=1)  # once for a folder of them
def warn_of_unused_units(folder: Path, suffix: str) -> None:
    log.warning(
        "--units is not used for the %s recordings in %s, which state their own unit.", suffix or "RC+S", folder
    )


def kind_of(name: str) -> Kind:
    """What a channel's name says that it holds."""
    plain = re.sub(r"^eeg[ _.-]+|-ref$", "", name.strip().casefold())
    return next((kind for kind, pattern in _KINDS if re.match(pattern, plain)), "brain")


def _counts_packets(column: Floats) -> bool:
    """Whether whole numbers rise by one step every so many samples, but for wraps and losses. No signal does."""
    opening = column[:10_000]
    steps = np.diff(opening[np.isfinite(opening)])
    moves = steps[steps != 0]
    if len(moves) <= 16 or (moves % 1).any() or not 1 <= np.median(moves) <= 2:
        return False
    return bool(np.mean(moves == np.median(moves)) > 0.8)


def _kinds_of(names: Sequence[str], data: Floats) -> tuple[Kind, ...]:
    """By name, where a file has no types of its own. A counter is no brain channel, unless nothing else is."""
    kinds: list[Kind] = [
        "other" if np.isnan(row).all() else kind_of(name) for name, row in zip(names, data, strict=True)
    ]
    counters = [at for at, kind in enumerate(kinds) if kind == "brain" and _counts_packets(data[at])]
    is_only = len(counters) == kinds.count("brain")
    return tuple("other" if at in counters and not is_only else kind for at, kind in enumerate(kinds))


def distinct(names: Iterable[str]) -> tuple[str, ...]:
    """Number the blank and the repeated names."""
    filled = [name.strip() or f"ch{number}" for number, name in enumerate(names, 1)]
    counts = Counter(filled)
    return tuple(name if counts[name] == 1 else f"{name}-{number}" for number, name in enumerate(filled, 1))


def warn_of_scale(path: Path, data_uv: Floats) -> None:
    """Brain signal spreads over 0.1 to 1000 uV or so; far outside that, the file's unit is not what we took it for."""
    spread_uv = np.nanmax(np.nanstd(data_uv[:, :10_000], axis=1), initial=0)
    if 0 < spread_uv < 0.05:
        log.warning("%s varies by only %.2g uV. If it is in mV or V, give --units.", path.name, spread_uv)
    steps_uv = np.abs(np.diff(data_uv[:, :10_000]))  # not the spread, which an amplifier's drift can make large
    if steps_uv.size and (step_uv := np.nanmedian(steps_uv)) > 1000:
        log.warning("%s moves by %.0f uV from sample to sample. If it is in nV, give --units.", path.name, step_uv)


def as_trials(
    trials_uv: Floats, sfreq: float, channels: Sequence[str], format: str, first_s: float, labels: Sequence[str]
) -> list[Recording]:
    """One recording for each of (trials, channels, samples), with an event at its time zero."""
    device = {"epochs": {"n": 1, "n_samples": trials_uv.shape[2], "first_s": first_s}}
    return [
        Recording(trial_uv, sfreq, tuple(channels), format, events=(Event(0.0 - first_s, label),), device=device)
        for trial_uv, label in zip(trials_uv, labels, strict=True)
    ]


def end_to_end(recordings: list[Recording]) -> list[Recording]:
    """A file's trials as one stream, for what plays or measures a file whole. Other recordings stay as they are.

    One missing sample between trials keeps any frame from spanning two.
    """
    first = recordings[0]
    if "epochs" not in first.device or len(recordings) == 1:
        return recordings
    stride_s = (first.n_samples + 1) / first.sfreq
    stream = replace(
        first,
        data_uv=np.hstack([trial.data_uv for trial in recordings]),
        gaps=tuple(Gap(number * first.n_samples, 1) for number in range(1, len(recordings))),
        events=tuple(
            replace(event, onset_s=event.onset_s + number * stride_s)
            for number, trial in enumerate(recordings)
            for event in trial.events
        ),
        device={"epochs": {**first.device["epochs"], "n": len(recordings)}},
    )
    return [stream]
