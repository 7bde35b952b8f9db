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
from trainer.data.trends import POINT_MINUTES, minutes_in
from trainer.features.definition import DEFAULT_WINDOW_S
from trainer.implant.candidates import Candidates, candidate_bands, clear_bins
from trainer.implant.channels import Wiring
from trainer.implant.options import DeviceOptions
from trainer.implant.sensed import Sensed, artefact_note, refuse_copy, require_bands
from trainer.implant.setup import blank_program, is_dual
from trainer.options import TrainOptions

_SNAPSHOT_NOTE = (
    "Snapshots show where to sense, but their scale against the device's power was composed from two fits in one "
    "person, and may be far off. "
    "Sense this band, then set the thresholds by training again with --percept-data trends."
)
_TREND_NOTE = (
    "Thresholds are in the device's own units, but come from 10-minute means. The detector's shorter average is "
    "noisier, so it will switch more often. Sensing must stay on these contacts and this frequency."
)
_SPAN_NOTE = (
    "Each report's power is a mean over up to {:g} minutes, without spikes. The device cannot average so long or leave "
    "spikes out, so the held-out figures flatter it."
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
    if not implant(profile.device).logs_power:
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
    if not is_dual(profile, device):
        raise InputError(
            f"{dataset.source}: logged power is on the scale of dual threshold mode, and single threshold mode has "
            "another FFT. Leave out --no-dual-threshold, or train on signal."
        )
    refuse_copy(dataset, [column.channel for column in dataset.logged], device)
    wiring = Wiring(list(dict.fromkeys(column.channel for column in dataset.logged)), {}, profile, device)
    problem = pose(dataset, options.model_copy(update={"band": (), "exclude": (), "window": None}), target)
    dataset, window_s = problem.dataset, options.window or DEFAULT_WINDOW_S
    blank = blank_program(profile, wiring.channels(), None, window_s, options, device)
    sensing = blank.sensing
    columns = [column for column in dataset.logged if column.channel in wiring.names]
    rates_hz = sorted(filter(None, {device.stim_hz, *(rate for column in columns for rate in column.stim_hz)}))
    clear = clear_bins(sensing, profile, None, rates_hz, options)
    if not _is_trend(dataset):
        spectra = _spectra(dataset, sensing, wiring.names, profile)
        clear &= ~np.isnan(spectra).any(axis=(0, 1, 2))
        bands = require_bands(candidate_bands(clear, sensing, profile, device.adaptive_only), dataset)
        candidates = Candidates.of_spectra(np.nan_to_num(spectra), bands, sensing)
        assumptions = (_SNAPSHOT_NOTE, artefact_note(rates_hz))
        return Sensed("snapshots", problem, wiring, blank, candidates, window_s, assumptions, stim_hz=tuple(rates_hz))

    # A trend's band was set on the tablet, so there is only the side to choose.
    logged = {_trend_band(column, wiring, sensing, profile, device, dataset.source): column for column in columns}
    allowed = set(candidate_bands(clear, sensing, profile, device.adaptive_only))
    bands, note = [band for band in logged if band in allowed], artefact_note(rates_hz)
    if not bands:
        unspoiled = clear_bins(sensing, profile, None, (), options)
        allowed = set(candidate_bands(unspoiled, sensing, profile, device.adaptive_only))
        if not (bands := [band for band in logged if band in allowed]):
            raise InputError(
                f"{dataset.source}: the trends hold only {', '.join(map(sensing.label, logged))}, which the device's "
                "range, --adaptive-only, --band or --exclude rules out. Search others with --percept-data snapshots."
            )
        note = "The logged band lies on a line that stimulation can make, so the detector may react to stimulation."
        log.warning("%s", note)
    power = np.column_stack([dataset.logged[logged[band]] for band in bands])
    notes: tuple[str, ...] = (_TREND_NOTE, note)
    if (minutes := minutes_in([column.name for column in columns])) != POINT_MINUTES:
        notes += (_SPAN_NOTE.format(minutes),)
    names = {wiring.names[band.channel]: logged[band].name for band in bands}
    return Sensed("trends", problem, wiring, blank, Candidates(tuple(bands), power), window_s, notes, names)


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
    return band_at(centre_hz, sensing.bin_hz, profile, wiring.names.index(column.channel))


def logged_power(dataset: Dataset, manifest: ImplantManifest) -> Ints:
    """The power of the detector's band in each logged row, (rows, 1)."""
    sensing, profile = manifest.program.sensing, manifest.profile
    _require_logs(dataset, profile, manifest.classes.target)
    names, band = list(dict.fromkeys(column.channel for column in dataset.logged)), sensing.bands[0]
    if len(names) != 1 or sensing.fft_size != profile.dual.fft_size:
        raise InputError(
            f"{dataset.source}: logged power suits only a dual threshold detector, on one channel. "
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
