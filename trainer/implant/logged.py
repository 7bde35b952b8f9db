"""Training on what a Percept logs at home: snapshot spectra, or one band's power every ten minutes."""

import logging
import shlex
from collections.abc import Sequence

import numpy as np

from edge.arrays import Floats, Ints
from edge.errors import InputError
from firmware_params.implants.devices import implant
from firmware_params.implants.formats.percept import band_at
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.power import band_power
from firmware_params.implants.profile import Profile
from firmware_params.implants.program import Band, Sensing
from trainer.chronic.problem import pose
from trainer.data.dataset import Dataset, Logged
from trainer.data.options import DataOptions
from trainer.data.trends import POINT_MINUTES, minutes_in
from trainer.features.definition import DEFAULT_WINDOW_S
from trainer.implant._choice import asked_for
from trainer.implant._lead import log_of, on_therapy_pairs, rated_trend, stated_rates_hz
from trainer.implant.candidates import Candidates, candidate_bands, clear_bins
from trainer.implant.channels import Wiring
from trainer.implant.options import DeviceOptions
from trainer.implant.sensed import Sensed, _allowed_bands, artefact_note, refuse_copy, require_bands
from trainer.implant.setup import blank_program, is_dual
from trainer.options import TrainOptions
from trainer.readers.percept.logs import BIN_HZ

_SNAPSHOT_NOTE = (
    "Snapshots show where to sense, but their scale against the device's power was composed from two fits in one "
    "person, and may be far off. "
    "Sense this band, then set the thresholds by training again with --percept-data trends."
)
_TREND_NOTE = "The thresholds are in the device's own units, and hold only for this pair, frequency, mode and filter."
_LINE_NOTE = "The logged band lies on a line that stimulation can make, so the detector may react to stimulation."
_SPAN_NOTE = (
    "Each report's power is a mean over up to {:g} minutes, without spikes. The device cannot average so long or leave "
    "spikes out, so the AUC flatters it."
)

log = logging.getLogger(__name__)


def _require_logs(dataset: Dataset, profile: Profile, target: str) -> None:
    command = shlex.join(
        ["painedge", "train", "CLIPS", "--target", target, "--device", profile.device, "--out", "BUNDLE"]
    )
    if not dataset.logged:
        raise InputError(
            f"{dataset.source} is a feature table. Its values (such as z-scores or log power) are not the power of the "
            f"{profile.name}, so no threshold on them can be programmed. Use a clip list or recordings:\n  {command}"
        )
    if not implant(profile.device).own_logs(dataset.device_logs or dataset.logged):
        raise InputError(
            f"{dataset.source} gives a Percept's logged power, which is not that of the {profile.name}. "
            "Use --device percept, or train on the reports' signal with --percept-data signal."
        )


def _is_trend(dataset: Dataset) -> bool:
    return all(column.unit == "LSB" for column in dataset.logged)


def _spectra(dataset: Dataset, sensing: Sensing, names: Sequence[str], profile: Profile) -> Floats:
    """Snapshots as (rows, 1, channels, bins) on the scale of the signal's FFT, with NaN where they have no bin."""
    spectra = np.full((len(dataset), 1, len(names), sensing.fft_size // 2), np.nan, np.float32)
    for column, values in dataset.logged.items():
        index = round((column.frequency_hz or 0) / sensing.bin_hz)
        if column.channel in names and index < spectra.shape[-1]:
            spectra[:, 0, names.index(column.channel), index] = values / np.sqrt(profile.snapshot_ratio)
    return spectra


def sense_logged(
    dataset: Dataset, profile: Profile, options: TrainOptions, device: DeviceOptions, target: str
) -> Sensed:
    _require_logs(dataset, profile, target)
    if not _is_trend(dataset) and not is_dual(profile, device):
        raise InputError(
            f"{dataset.source}: snapshots are on the scale of dual threshold mode, and single threshold mode has "
            "another FFT. Leave out --no-dual-threshold, or train on signal."
        )
    refuse_copy(dataset, [column.channel for column in dataset.logged], device)
    wiring = Wiring(list(dict.fromkeys(column.channel for column in dataset.logged)), {}, profile, device)
    problem = pose(dataset, options.model_copy(update={"band": (), "exclude": (), "window": None}), target)
    dataset, window_s = problem.dataset, options.window or DEFAULT_WINDOW_S
    blank = blank_program(profile, wiring.channels(), None, window_s, options, device)
    sensing = blank.sensing
    columns = [column for column in dataset.logged if column.channel in wiring.names]
    logged_hz = [rate for column in columns for rate in column.stim_hz]
    rates_hz = tuple(sorted(filter(None, {device.stim_hz, *logged_hz, *stated_rates_hz(dataset)})))
    if not _is_trend(dataset):
        clear = clear_bins(sensing, profile, None, rates_hz, options)
        spectra = _spectra(dataset, sensing, wiring.names, profile)
        clear &= ~np.isnan(spectra).any(axis=(0, 1, 2))
        bands = require_bands(_allowed_bands(clear, sensing, dataset, profile, device), dataset)
        candidates = Candidates.of_spectra(np.nan_to_num(spectra), bands, sensing)
        assumptions = (_SNAPSHOT_NOTE, artefact_note(rates_hz))
        return Sensed("snapshots", problem, wiring, blank, candidates, window_s, assumptions, stim_hz=rates_hz)

    # A trend's band was set on the tablet, so there is only the side to choose.
    logs = {column: source for column in columns if (source := log_of(dataset, column.channel))}
    wanted = (
        asked_for(DataOptions(), options, device, profile).trends(list(logs.values()), dataset.source) if logs else []
    )
    columns = [column for column in columns if not logs or logs[column] in wanted]
    logged = {_trend_band(column, wiring, sensing, profile, device, dataset.source): column for column in columns}
    bands, on_a_line = _trend_bands(list(logged), sensing, dataset, profile, options, device, rates_hz)
    notes: tuple[str, ...] = (_TREND_NOTE, _LINE_NOTE if on_a_line else artefact_note(rates_hz))
    if (minutes := minutes_in([column.name for column in columns])) != POINT_MINUTES:
        notes += (_SPAN_NOTE.format(minutes),)
    candidates = Candidates(tuple(bands), np.column_stack([dataset.logged[logged[band]] for band in bands]))
    names = {wiring.names[band.channel]: logged[band].name for band in bands}
    records = {band: own for band in bands if logs and (own := rated_trend(dataset, logs[logged[band]]))}
    return Sensed("trends", problem, wiring, blank, candidates, window_s, notes, names, rates_hz, records)


def _trend_bands(
    logged: list[Band],
    sensing: Sensing,
    dataset: Dataset,
    profile: Profile,
    options: TrainOptions,
    device: DeviceOptions,
    rates_hz: Sequence[float],
) -> tuple[list[Band], bool]:
    """The logged bands that may be used. Those on a line of stimulation serve only if no other does: then True."""
    options = options.model_copy(update={"band": ()})  # it has chosen among the trends already
    for avoided_hz in (rates_hz, ()):
        clear = clear_bins(sensing, profile, None, avoided_hz, options)
        allowed = set(candidate_bands(clear, sensing, profile, device.adaptive_only))
        if bands := [band for band in logged if band in allowed]:
            if on_a_line := avoided_hz != rates_hz:
                log.warning("%s", _LINE_NOTE)
            return on_therapy_pairs(bands, sensing, dataset, profile) if device.adaptive_only else bands, on_a_line
    raise InputError(
        f"{dataset.source}: the trends hold only {', '.join(map(sensing.label, logged))}, which the device's "
        "range, --adaptive-only or --exclude rules out. Search others with --percept-data snapshots."
    )


def _trend_band(
    column: Logged, wiring: Wiring, sensing: Sensing, profile: Profile, device: DeviceOptions, source: str
) -> Band:
    centre_hz = column.frequency_hz or device.trend_hz
    if centre_hz is None:
        raise InputError(f"{source} does not say at what frequency {column.channel} was sensed. Give --trend-hz.")
    lowest_hz = (profile.band_width_hz or 0) / 2
    if not lowest_hz < centre_hz <= profile.sensing_range_hz[1]:
        raise InputError(
            f"{source}: {column.channel} is said to be sensed at {centre_hz:g} Hz, outside the device's range. "
            "Choose the other side with --implant, or use --percept-data snapshots."
        )
    band = band_at(centre_hz, sensing.bin_hz, profile, wiring.names.index(column.channel))
    if abs(sensing.centre_hz(band) - centre_hz) > BIN_HZ / 2:
        raise InputError(
            f"{source}: {column.channel} was sensed at {centre_hz:g} Hz, which is no bin of single threshold mode's "
            f"FFT as painedge knows it. Sense at {sensing.centre_hz(band):.2f} Hz, or in dual threshold mode."
        )
    return band


def logged_power(dataset: Dataset, manifest: ImplantManifest) -> Ints:
    """The power of the detector's band in each logged row, (rows, 1)."""
    sensing, profile = manifest.program.sensing, manifest.profile
    _require_logs(dataset, profile, manifest.classes.target)
    names, band = list(dict.fromkeys(column.channel for column in dataset.logged)), sensing.bands[0]
    single_mode = bool((source := log_of(dataset, names[0])) and source.single_mode)
    if len(names) != 1 or sensing.fft_size != profile.mode(not single_mode).fft_size:
        raise InputError(
            f"{dataset.source}: logged power suits only a detector in its own threshold mode, on one channel. "
            "Name that with --channels, or score the signal with --percept-data signal."
        )
    if _is_trend(dataset):
        ((column, power),) = dataset.logged.items()
        centre = (column.frequency_hz or np.nan) / sensing.bin_hz
        if column.name == manifest.trend_column or abs(centre - (band.first_bin + band.last_bin) / 2) <= 0.5:
            return np.rint(power[:, None]).astype(np.int64)
    elif not np.isnan((spectra := _spectra(dataset, sensing, names, profile))[..., band.bins]).any():
        return band_power(np.nan_to_num(spectra[:, 0]), sensing)[0]
    raise InputError(f"{dataset.source} did not log {sensing.label(band)}. Try another --percept-data.")
