"""Cleaning and dSPM through MNE (Sun et al. 2021, 2.2), folded into one matrix from channels to regions."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from mne.minimum_norm import apply_inverse_raw, make_inverse_operator
from scipy.stats import median_abs_deviation

from edge.arrays import Floats
from edge.channels import electrodes
from edge.errors import InputError
from trainer.onset.head import Head, find_template, load_head
from trainer.onset.options import SpaceOptions
from trainer.onset.spatial import band_passed
from trainer.onset.training_set import TrainingSet

MIN_ELECTRODES = 16
LAMBDA2 = 1.0  # MNE's advice for single trials: a signal-to-noise ratio of 1
NOISY_RATIO, DEAD_RATIO = 5.0, 0.04  # of the median channel's spread
OCULAR_CORRELATION = 0.7
MAX_COMPONENTS = 20


@contextmanager
def quiet_mne() -> Iterator[None]:
    with mne.use_log_level("critical"), warnings.catch_warnings(action="ignore"):
        yield


@dataclass(frozen=True)
class SourceChain:
    """MNE's fitted steps. `channels` are the recording's names of the electrodes in `info`."""

    channels: tuple[str, ...]
    info: Any
    ica: Any
    inverse: Any
    head: Head

    def time_courses(self, signal_uv: Floats) -> Floats:
        """(regions, samples), by running MNE on (channels, samples)."""
        with quiet_mne():
            raw = _cleaned(signal_uv, self.info, self.ica)
            estimate = apply_inverse_raw(raw, self.inverse, LAMBDA2, "dSPM", pick_ori="normal")
            return mne.extract_label_time_course(estimate, self.head.labels, self.inverse["src"], mode="mean_flip")

    def matrix(self, channels: tuple[str, ...]) -> Floats:
        """(regions, channels). Every step is linear, so its columns are the answers to one microvolt on each."""
        return self.time_courses(np.array([[float(ours == other) for other in channels] for ours in self.channels]))

    def summary(self) -> dict[str, list[str] | int | str]:
        names = dict(zip(self.info["ch_names"], self.channels, strict=True))
        return {
            "bad_channels": [names[name] for name in self.info["bads"]],
            "components_removed": len(self.ica.exclude) if self.ica else 0,
            "conductor": "three-layer BEM" if self.head.bem else "spheres",
        }


def _cleaned(signal_uv: Floats, info: Any, ica: Any) -> Any:
    raw = mne.io.RawArray(signal_uv * 1e-6, info.copy())
    if ica:
        ica.apply(raw)
    return raw.interpolate_bads().set_eeg_reference(projection=True)


def _scalp_info(training: TrainingSet, channels: tuple[str, ...]) -> tuple[tuple[str, ...], Any]:
    builtin = mne.channels.get_builtin_montages()
    montage = mne.channels.make_standard_montage("colin27_1005" if "colin27_1005" in builtin else "standard_1005")
    known = {name.lower(): name for name in montage.ch_names}
    placed = {known[place]: name for name, place in zip(channels, electrodes(channels), strict=True) if place in known}
    if len(placed) < MIN_ELECTRODES:
        raise InputError(
            f"{training.session.name}: source space needs {MIN_ELECTRODES} channels with 10-05 names, and it has "
            f"{len(placed)}. Use --space sensor or --space pca."
        )
    info = mne.create_info(list(placed), training.session.sfreq, "eeg")
    return tuple(placed.values()), info.set_montage(montage)


def _fit_ica(signal_uv: Floats, info: Any, ocular: Floats, seed: int) -> Any:
    """Components that follow an eye channel, or that MNE judges to be muscle, are marked for removal."""
    raw = mne.io.RawArray(signal_uv * 1e-6, info)
    good = [row for row, name in enumerate(info["ch_names"]) if name not in info["bads"]]
    variances = np.linalg.eigvalsh(np.cov(signal_uv[good]))
    count = min(MAX_COMPONENTS, int((variances > 1e-6 * variances[-1]).sum()))
    ica = mne.preprocessing.ICA(count, method="fastica", random_state=seed, max_iter=500)
    ica.fit(raw, decim=max(1, int(info["sfreq"] // 250)))
    ica.pca_mean_[:] = 0  # the signal is high-passed; without a mean, the cleaning is exactly linear
    components = ica.get_sources(raw).get_data()
    match = np.abs(np.corrcoef(components, ocular)[:count, count:]).max(axis=1, initial=0)
    muscle = ica.find_bads_muscle(raw, h_freq=min(45, 0.45 * info["sfreq"]))[0]
    ica.exclude = sorted({*np.flatnonzero(match > OCULAR_CORRELATION).tolist(), *map(int, muscle)})
    return ica


def fit_source_chain(
    training: TrainingSet, channels: tuple[str, ...], eyes: tuple[str, ...], options: SpaceOptions, seed: int
) -> SourceChain:
    """Fit every step to the training trials, after the detector's own band-pass and notches."""
    with quiet_mne():
        head = load_head(find_template(options))
        channels, info = _scalp_info(training, channels)
        filtered = np.hstack(band_passed(training, channels + eyes))
        signal_uv, ocular = filtered[: len(channels)], filtered[len(channels) :]
        spread = median_abs_deviation(signal_uv, axis=1)
        usual = np.median(spread)
        noisy = (spread > NOISY_RATIO * usual) & ~np.isin(channels, eyes)
        info["bads"] = np.array(info["ch_names"])[noisy | (spread < DEAD_RATIO * usual)].tolist()
        ica = _fit_ica(signal_uv, info, ocular, seed) if options.ica else None
        raw = _cleaned(signal_uv, info, ica)
        # As in the paper, the noise covariance comes from all of the cleaned signal, responses included.
        covariance = mne.Covariance(np.cov(raw.get_data()), raw.ch_names, [], [], raw.n_times)
        covariance = mne.cov.regularize(covariance, raw.info, eeg=0.1, rank="full")
        inverse = make_inverse_operator(raw.info, head.forward(raw.info), covariance)
    return SourceChain(channels, info, ica, inverse, head)
