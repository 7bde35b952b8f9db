"""A data set of clips, measured as the implant would have measured it."""

import contextlib
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edge.arrays import Bools
from edge.errors import InputError
from edge.features._front_end import FrontEnd
from firmware_params.implants._notes import rate_note
from firmware_params.implants.manifest import Source
from firmware_params.implants.profile import Profile
from firmware_params.implants.program import Band, Program, Sensing
from trainer.chronic.problem import Problem, pose
from trainer.data.dataset import Clip, Dataset
from trainer.implant._hold_zone import RatedTrend
from trainer.implant._lead import on_therapy_pairs, stated_rates_hz
from trainer.implant.candidates import Candidates, candidate_bands, clear_bins
from trainer.implant.channels import Wiring, side_of
from trainer.implant.clips import each_clip
from trainer.implant.options import DeviceOptions
from trainer.implant.setup import blank_program
from trainer.options import TrainOptions

MAX_CHANNELS = 64
MAX_SPECTRA_BYTES = 2 * 2**30

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sensed:
    """What the search starts from. `unconstrained` is the ordinary decoder's problem on the same rows."""

    source: Source
    unconstrained: Problem
    wiring: Wiring
    blank: Program
    candidates: Candidates
    window_s: int
    assumptions: tuple[str, ...]
    trend_columns: Mapping[str, str] = field(default_factory=dict)  # by channel
    stim_hz: tuple[float, ...] = ()
    records: Mapping[Band, RatedTrend] = field(default_factory=dict)


def require_bands(bands: list[Band], dataset: Dataset) -> list[Band]:
    if not bands:
        raise InputError(
            f"{dataset.source}: no band of the device is left once artefacts, --band and --exclude are allowed for. "
            "Widen --band, drop an --exclude, or use narrower bins with --fft-size."
        )
    return bands


def _allowed_bands(
    clear: Bools, sensing: Sensing, dataset: Dataset, profile: Profile, device: DeviceOptions
) -> list[Band]:
    bands = candidate_bands(clear, sensing, profile, device.adaptive_only)
    return on_therapy_pairs(bands, sensing, dataset, profile) if device.adaptive_only else bands


def artefact_note(stim_rates_hz: Sequence[float]) -> str:
    return rate_note(stim_rates_hz)


def refuse_copy(dataset: Dataset, names: Sequence[str], device: DeviceOptions) -> None:
    """Say why a side has no channel, if its log was only a copy of the other's."""
    if not device.implant or device.implant in map(side_of, names) or not dataset.device_logs:
        return
    if device.implant.upper() in (logs := dataset.device_logs.logs).ganged:
        raise InputError(
            f"{dataset.source}: no detector can be trained for --implant {device.implant}.{logs.why_absent()} "
            "Train on the other side, which drives both."
        )


def _settings(clip: Clip) -> Mapping[str, Any]:
    if clip.device or clip.duration_s is not None:
        return clip.device
    with contextlib.suppress(InputError):  # a clip made by hand tells them only through its recording
        return clip.load().device
    return {}


def _other_rate(dataset: Dataset, sensing: Sensing) -> float | None:
    """The clips' rate, if it is not the device's."""
    return None if np.isclose(dataset.sfreq or 0, sensing.sfreq, rtol=1e-4) else dataset.sfreq


def clip_candidates(
    dataset: Dataset,
    blank: Program,
    front_end: FrontEnd,
    profile: Profile,
    options: TrainOptions,
    device: DeviceOptions,
) -> tuple[Candidates, dict[int, str], list[float]]:
    """The bands' power in each usable clip, why each other clip is left out, and the stimulation rates avoided."""
    sensing, source_sfreq = blank.sensing, _other_rate(dataset, blank.sensing)
    everywhere = options.model_copy(update={"band": ()}) if device.veto else options  # the veto reads any band
    anywhere = candidate_bands(clear_bins(sensing, profile, source_sfreq, (), everywhere), sensing, profile, False)
    n_bins = max(band.last_bin for band in require_bands(anywhere, dataset)) + 1
    shape = (len(dataset), blank.detectors[0].update_rate, len(sensing.channels), n_bins)
    if 4 * np.prod(shape, dtype=float) > MAX_SPECTRA_BYTES:
        raise InputError(
            f"{dataset.source}: the clips' spectra would pass the limit of {MAX_SPECTRA_BYTES >> 30} GiB. "
            "Use fewer --channels, a shorter --window or a longer --fft-interval-ms."
        )
    spectra, stim_rates_hz = np.empty(shape, np.float32), {device.stim_hz, *stated_rates_hz(dataset)}
    reasons: dict[int, str] = {}
    for row, (clip, settings) in enumerate(
        each_clip(dataset, blank, front_end.window_frames, front_end.quality, reasons)
    ):
        spectra[row] = clip[..., :n_bins]
        stim_rates_hz.update(np.atleast_1d(settings.get("stim_hz") or ()).tolist())
    rates_hz = sorted(filter(None, stim_rates_hz))
    clear = clear_bins(sensing, profile, source_sfreq, rates_hz, options)
    bands = require_bands(_allowed_bands(clear, sensing, dataset, profile, device), dataset)
    return Candidates.of_spectra(spectra[: len(dataset) - len(reasons)], bands, sensing), reasons, rates_hz


def sense_clips(
    dataset: Dataset, profile: Profile, options: TrainOptions, device: DeviceOptions, target: str
) -> Sensed:
    refuse_copy(dataset, dataset.channels, device)
    # Clips are in microvolts whatever recorded them, so only the device in use now matters.
    latest = _settings(dataset.clips[-1]) if dataset.clips else {}
    wiring = Wiring(dataset.channels, latest, profile, device)
    if len(wiring.names) > MAX_CHANNELS:
        raise InputError(f"{dataset.source}: the search takes at most {MAX_CHANNELS} channels. Choose with --channels.")
    problem = pose(dataset, options, target)
    assert problem.front_end is not None
    dataset, window_s = problem.dataset, problem.front_end.window_frames
    blank, assumptions = blank_program(profile, wiring.channels(), dataset.sfreq, window_s, options, device), []
    if source_sfreq := _other_rate(dataset, blank.sensing):
        log.info("Resampling the clips from %g Hz to the implant's %g Hz", source_sfreq, blank.sensing.sfreq)
        assumptions.append(
            f"The clips were resampled from {source_sfreq:g} Hz to {blank.sensing.sfreq:g} Hz, and are taken to hold "
            "what this implant would sense. Its own filters and noise are not modelled."
        )
    montages = [clip.device.get("montage") for clip in dataset.clips or ()]
    if n_other := sum(own not in (None, latest.get("montage")) for own in montages):
        assumptions.append(f"{n_other} clips were recorded with other filters than the latest, which the export sets.")
        log.warning("%s", assumptions[-1])
    candidates, reasons, rates_hz = clip_candidates(dataset, blank, problem.front_end, profile, options, device)
    if reasons:
        problem = pose(dataset.without(reasons), options.model_copy(update={"window": window_s}), target)
    return Sensed(
        "clips",
        problem,
        wiring,
        blank,
        candidates,
        window_s,
        (*assumptions, artefact_note(rates_hz)),
        stim_hz=tuple(rates_hz),
    )
