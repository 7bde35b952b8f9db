"""The central alpha component of Furman et al. 2018, chosen by rule where the authors chose by eye."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from mne import use_log_level
from mne.preprocessing import infomax
from scipy import signal

from edge.arrays import Floats
from edge.errors import InputError
from trainer.resting.electrodes import SENSORIMOTOR, position_m
from trainer.resting.epochs import bandpass, screen
from trainer.resting.peak import epoch_spectra, find_peak

FIT_HZ = (5.0, 16.0)
MIN_ELECTRODES = 8
MIN_MATCH = 0.5
_TEMPLATE_WIDTH_M = 0.05
_SAMPLES_PER_WEIGHT = 10


@dataclass(frozen=True)
class Component:
    """`weights` give the component in microvolts at its strongest electrode; `match` is r with the template."""

    weights: dict[str, float]
    topography: dict[str, float]
    match: float

    @property
    def strongest(self) -> str:
        return max(self.topography, key=self.topography.__getitem__)

    @property
    def is_central(self) -> bool:
        return _is_central(self.strongest, self.match)


def _is_central(strongest: str, match: float) -> bool:
    """Strongest on the C row, or on one of the rows between it and the F and P rows."""
    return match >= MIN_MATCH and bool(re.fullmatch(r"(C|FC|CP|FCC|CCP)([1-6]h?|z)", strongest))


def central_match(topographies: Floats, electrodes: Sequence[str]) -> Floats:
    """How well each of (components, electrodes) matches, in size, a patch around C3, Cz, C4 or all three."""
    where = np.array([position_m(name) for name in electrodes])
    distances = np.array([np.linalg.norm(where - position_m(name), axis=1) for name in SENSORIMOTOR])
    patches = np.exp(-0.5 * (distances / _TEMPLATE_WIDTH_M) ** 2)
    templates = np.vstack([patches, patches.max(axis=0)])
    return np.corrcoef(np.abs(topographies), templates)[: len(topographies), len(topographies) :].max(axis=1)


def _unmix(samples: Floats, seed: int) -> Floats:
    """Extended Infomax after whitening, with no more components than the rank and the samples support."""
    variances, axes = np.linalg.eigh(np.cov(samples))
    rank = int((variances > 1e-6 * variances[-1]).sum())
    count = min(rank, int(np.sqrt(samples.shape[1] / _SAMPLES_PER_WEIGHT)))
    if count < 2:
        raise InputError("its channels all carry one signal, so ICA cannot separate them. Leave out --ica.")
    whitener = (axes[:, -count:] / np.sqrt(variances[-count:])).T
    with use_log_level("error"):
        return infomax((whitener @ samples).T, extended=True, random_state=seed) @ whitener


def central_component(
    epochs_uv: Floats, sfreq: float, electrodes: Sequence[str], limit_uv: float | None, seed: int = 0
) -> Component:
    """Of (electrodes, epochs, samples), the component most like the template among central ones with an alpha peak."""
    screening = screen(epochs_uv, sfreq, limit_uv)
    good, clean = screening.good_channels, screening.shared_epochs()
    names = list(compress(electrodes, good))
    if len(names) < MIN_ELECTRODES:
        raise InputError(
            f"ICA needs {MIN_ELECTRODES} good channels with 10-20 names, and it has {len(names)}. Leave out --ica."
        )
    epochs = epochs_uv[good][:, clean]
    step = max(1, int(sfreq // (4 * FIT_HZ[1])))
    samples = np.array([bandpass(signal.detrend(channel), sfreq, FIT_HZ)[:, ::step].ravel() for channel in epochs])
    unmixing = _unmix(samples, seed)
    topographies = np.linalg.pinv(unmixing).T
    matches = central_match(topographies, names)
    peaked = np.array(
        [find_peak(*epoch_spectra(np.tensordot(weights, epochs, 1), sfreq)).hz is not None for weights in unmixing]
    )
    central = [_is_central(names[row], r) for row, r in zip(np.abs(topographies).argmax(axis=1), matches, strict=True)]
    best = max(range(len(matches)), key=lambda i: (central[i] and peaked[i], central[i], matches[i]))
    scale = topographies[best][np.abs(topographies[best]).argmax()]
    return Component(
        weights=dict(zip(names, (unmixing[best] * scale).tolist(), strict=True)),
        topography=dict(zip(names, (topographies[best] / scale).tolist(), strict=True)),
        match=float(matches[best]),
    )
