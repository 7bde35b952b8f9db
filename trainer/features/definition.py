"""Choosing the front end for a data set."""

import contextlib
import logging
import math
import re
from collections.abc import Iterator

import numpy as np
from pydantic import ValidationError

from edge.errors import InputError, first_problem
from edge.features._bandpower import band_bins, last_window
from edge.features._front_end import DEFAULT_BANDS, Band, FrontEnd, QualityLimits
from edge.stages._quality import clean_frames
from edge.stages._resample import PASSBAND_FRACTION
from trainer.data.dataset import Dataset
from trainer.features._mains import mains_lines, range_to_exclude
from trainer.options import TrainOptions
from trainer.recording import Recording

DEFAULT_WINDOW_S = 30
_N_PROBED = 7
_NARROWEST_HZ = 4  # of a shortened band: the main lobe of a one-second Hann window
_RANGE = re.compile(r"\s*(\d+\.?\d*)\s*[-:]\s*(\d+\.?\d*)\s*")

log = logging.getLogger(__name__)


def parse_range_hz(text: str, flag: str) -> tuple[float, float]:
    match = _RANGE.fullmatch(text)
    if not match or float(match[1]) >= float(match[2]):
        raise InputError(f"{flag}: '{text}' is not a range in Hz. Write LOW-HIGH, such as 58-62.")
    return float(match[1]), float(match[2])


def _bands(specs: tuple[str, ...], sfreq: float) -> tuple[Band, ...]:
    wanted = []
    for spec in specs:
        name, _, span = spec.rpartition("=")
        low_hz, high_hz = parse_range_hz(span, "--band")
        wanted.append(Band(name=name.strip() or f"{low_hz:g}-{high_hz:g}Hz", low_hz=low_hz, high_hz=high_hz))
    # Between this and the Nyquist frequency, an anti-alias filter shapes the signal and a resampler cannot follow it.
    usable_hz = math.floor(PASSBAND_FRACTION * sfreq)
    kept = []
    for band in wanted or DEFAULT_BANDS:
        if band.high_hz <= sfreq / 2:
            kept.append(band)
        elif usable_hz - band.low_hz >= _NARROWEST_HZ:
            kept.append(Band(name=band.name, low_hz=band.low_hz, high_hz=usable_hz))
            log.warning(
                "Band %s is shortened to %g-%g Hz, for a rate of %g Hz.", band.name, band.low_hz, usable_hz, sfreq
            )
        else:
            log.warning("Band %s is dropped: it reaches above the Nyquist frequency, %g Hz.", band.name, sfreq / 2)
    if not kept:
        raise InputError(f"No band lies below the Nyquist frequency, {sfreq / 2:g} Hz. Give lower ones with --band.")
    return tuple(kept)


def _probed(dataset: Dataset) -> Iterator[Recording]:
    """A few clips, spread over the data set."""
    assert dataset.clips is not None
    for position in np.unique(np.linspace(0, len(dataset) - 1, _N_PROBED).astype(int)):
        with contextlib.suppress(InputError):  # reported when the clip is measured
            yield dataset.clips[position].load()


def _without_mains(front_end: FrontEnd, dataset: Dataset) -> FrontEnd:
    """With each line of the mains that a probed clip shows excluded, unless that would leave a band empty.

    No rating is read: like the rate and the rail, mains is a fact about the equipment and the room.
    """
    lines: dict[float, float] = {}
    for recording in _probed(dataset):
        frames = last_window(recording.on_time_axis(), front_end)
        if (clean := clean_frames(frames, front_end.quality)).any():
            for line_hz, prominence in mains_lines(frames[clean], front_end.sfreq).items():
                lines[line_hz] = max(prominence, lines.get(line_hz, 0))
    left_out = []
    for line_hz, prominence in sorted(lines.items()):
        low_hz, high_hz = range_to_exclude(line_hz, prominence)
        if any(low <= low_hz and high_hz <= high for low, high in front_end.exclude_hz):
            continue
        narrower = front_end.model_copy(update={"exclude_hz": (*front_end.exclude_hz, (low_hz, high_hz))})
        try:
            band_bins(narrower, narrower.n_fft)
        except InputError:
            log.warning("Mains at %g Hz stays in, as a band would be empty without it. Move it with --band.", line_hz)
            continue
        front_end = narrower
        left_out.append(f"{low_hz:g}-{high_hz:g} Hz")
    if left_out:
        log.warning("The clips show mains, so the bands leave out %s. --keep-mains keeps it.", ", ".join(left_out))
    return front_end


def _window_frames(dataset: Dataset) -> int:
    """The default window, or the clips' usual length if that is shorter."""
    assert dataset.clips is not None and dataset.sfreq is not None
    durations_s = [clip.duration_s for clip in dataset.clips if clip.duration_s is not None]
    if not durations_s:  # clips made in memory need not say
        durations_s = [recording.duration_s for recording in _probed(dataset)]
    lengths = [round(seconds * dataset.sfreq) // round(dataset.sfreq) for seconds in durations_s]
    usual = max(1, int(np.median(lengths or [DEFAULT_WINDOW_S])))
    if usual < DEFAULT_WINDOW_S and dataset.blocks is not None:
        log.info("The blocks are cut into windows of %d s. Set another length with --window.", usual)
    elif usual < DEFAULT_WINDOW_S:
        log.warning("The clips last about %d s, so the window is that long. `train --window` sets another.", usual)
    return min(usual, DEFAULT_WINDOW_S)


def _limits(dataset: Dataset, rail_uv: float | None) -> QualityLimits:
    """The rail is the one given, or else the lowest that a clip's device states."""
    stated = (clip.device["rail_uv"] for clip in dataset.clips or () if "rail_uv" in clip.device)
    rail_uv = rail_uv or min(stated, default=None)
    return QualityLimits(rail_uv=rail_uv) if rail_uv else QualityLimits()


def choose_front_end(dataset: Dataset, options: TrainOptions) -> FrontEnd:
    assert dataset.sfreq is not None
    sequence = options._reads_frames  # such a model reads band power second by second, in the study's recipe too
    if sequence and options.preset not in ("deployed", "study"):
        raise InputError(f"--model {options.model} reads only band power. Leave out --preset {options.preset}.")
    try:
        front_end = FrontEnd(
            channels=dataset.channels,
            sfreq=dataset.sfreq,
            bands=_bands(options.band, dataset.sfreq),
            exclude_hz=tuple(parse_range_hz(text, "--exclude") for text in options.exclude),
            window_frames=options.window or _window_frames(dataset),
            definition="deployed" if sequence else options.preset,
            summary="sequence" if sequence else "mean",
            quality=_limits(dataset, options.rail_uv),
        )
    except ValidationError as error:
        key, reason = first_problem(error)
        raise InputError(f"{dataset.source}: {key} {reason}. Check --sfreq, --channels and --band.") from None
    return front_end if options.keep_mains or options.is_study else _without_mains(front_end, dataset)
