"""Which channels the detector reads, and the spatial matrices that need no head model."""

import logging

import numpy as np
from scipy import linalg, signal
from sklearn.covariance import oas

from edge.arrays import Floats
from edge.channels import electrodes
from edge.errors import InputError
from edge.features._front_end import MAX_CHANNELS
from edge.onset.filters import band_sections
from edge.onset.montage import eye_channels, find
from trainer.onset.options import DetectorOptions, SpaceOptions, Window
from trainer.onset.session import Session
from trainer.onset.training_set import TrainingSet
from trainer.resting.electrodes import position_m

log = logging.getLogger(__name__)

# The N2-P2 complex peaks at the vertex. These five surround it, and almost every cap has them.
VERTEX = ("Cz", "C3", "C4", "Fz", "Pz")
CENTRAL = (*VERTEX, "F3", "F4", "P3", "P4")
PATTERN_WIDTH_M = 0.072  # it falls off from Cz as a Gaussian, to 0.6 at C3


def named_channels(session: Session, names: tuple[str, ...], flag: str) -> tuple[str, ...]:
    found = [find(name, session.channels) for name in names]
    if missing := [name for name, match in zip(names, found, strict=True) if match is None]:
        raise InputError(
            f"{session.name} has no channel '{missing[0]}' that carries signal. "
            f"Give {flag} some of: {', '.join(session.channels)}."
        )
    return tuple(dict.fromkeys(filter(None, found)))


def signal_channels(session: Session, options: SpaceOptions, usual: tuple[str, ...] = VERTEX) -> tuple[str, ...]:
    """The channels that feed the spatial matrix. Only source space, which cleans them, reads the forehead's."""
    if options.channels:
        return named_channels(session, options.channels, "--channels")
    if options.space == "source":
        return session.brain
    vertex = tuple(filter(None, (find(name, session.brain) for name in usual)))
    eyes = eye_channels(session.channels)
    others = tuple(name for name in session.brain if name not in eyes) or session.brain
    return vertex if vertex and options.space == "sensor" else others


def input_channels(
    session: Session, channels: tuple[str, ...], options: DetectorOptions
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Every channel that the detector reads, with `channels` first; and those that are watched for blinks."""
    eyes = named_channels(session, options.eye_channels, "--eye-channels") or tuple(eye_channels(session.channels))
    if options.gate and not eyes:
        log.info("No channel is watched for blinks. For scalp EEG, name the most frontal with --eye-channels.")
    inputs = tuple(dict.fromkeys(channels + (eyes if options.gate else ())))
    if len(inputs) > MAX_CHANNELS:
        raise InputError(f"{session.name} has over the limit of {MAX_CHANNELS} channels. Choose some with --channels.")
    return inputs, eyes


def vertex_share(electrode: str | None) -> float | None:
    """The usual response's size at an electrode, as a share of that at Cz; None if it is not on the scalp."""
    try:
        offset_m = position_m(electrode or "") - position_m("Cz")
    except KeyError:
        return None
    return float(np.exp(-0.5 * (offset_m**2).sum() / PATTERN_WIDTH_M**2))


def vertex_pattern(session: Session, channels: tuple[str, ...]) -> Floats | None:
    """That share for each channel; None unless all are scalp electrodes."""
    names = dict(zip(session.channels, electrodes(session.channels), strict=True))
    shares = [vertex_share(names.get(channel)) for channel in channels]
    return None if None in shares else np.array(shares)


def band_passed(training: TrainingSet, channels: tuple[str, ...]) -> list[Floats]:
    """Each training stretch through the detector's filters. Lost samples are bridged by the channel's median."""
    sections, filtered = band_sections(training.session.sfreq), []
    for samples in training.signals(channels):
        centred = np.nan_to_num(samples - np.nanmedian(samples, axis=1, keepdims=True), posinf=0, neginf=0)
        filtered.append(signal.sosfilt(sections, centred))
    return filtered


def _signed(rows: Floats) -> Floats:
    """Each row with its largest weight positive, so that the result does not depend on the LAPACK build."""
    return rows * np.sign(np.take_along_axis(rows, np.abs(rows).argmax(axis=1, keepdims=True), axis=1))


def principal_axes(training: TrainingSet, channels: tuple[str, ...], count: int) -> Floats:
    """(components, channels), no more than the signal's rank."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(np.hstack(band_passed(training, channels)))))
    rank = int((variances > 1e-8 * variances[-1]).sum())
    return _signed(axes.T[::-1][: min(count, rank)])


def evoked_filter(training: TrainingSet, channels: tuple[str, ...], response: Window) -> Floats:
    """(1, channels): the filter with the most power in the average response, relative to all of the signal.

    This is the first xDAWN component (Rivet et al. 2009). Samples within a bin are far from independent, so the
    covariance is shrunk as for one sample a bin.
    """
    sfreq, filtered = training.session.sfreq, band_passed(training, channels)
    length, responses = round((response[1] - response[0]) * sfreq), []
    for stretch, samples in zip(training.stretches, filtered, strict=True):
        start = -1 if stretch.onset is None else stretch.onset - stretch.start + round(response[0] * sfreq)
        if 0 <= start <= samples.shape[1] - length:
            responses.append(samples[:, start : start + length])
    if len(responses) < 2:
        raise InputError(
            f"{training.session.name}: --space calibrated averages the response of at least 2 training trials. "
            "Give a recording with stimulus markers, raise --train-trials, or shorten --response-window."
        )
    evoked, everything = np.mean(responses, axis=0), np.hstack(filtered)
    covariance = np.atleast_2d(np.cov(everything))
    shrinkage = max(oas(everything[:, :: int(sfreq / 10)].T)[1], 1e-3)
    covariance = (1 - shrinkage) * covariance + shrinkage * np.diag(covariance).mean() * np.eye(len(channels))
    weights = linalg.eigh(evoked @ evoked.T, covariance)[1].T[-1:]
    return _signed(weights / np.linalg.norm(weights))
