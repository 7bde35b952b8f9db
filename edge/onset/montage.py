"""Finding a detector's channels in a recording that may name them differently, or lack some."""

import logging
from collections.abc import Sequence
from typing import TypeVar, cast

import numpy as np

from edge.arrays import Floats
from edge.channels import electrodes, find_channel
from edge.errors import InputError
from edge.onset.model import MAX_SFREQ, MIN_SFREQ, AnyDetector, LiveDetector, Sensor, live_bin_samples

log = logging.getLogger(__name__)

_FOREHEAD = ("fp1", "fp2", "fpz")

D = TypeVar("D", bound=AnyDetector)


def find(name: str, available: Sequence[str]) -> str | None:
    """The recording's name for a channel."""
    row = find_channel(name, available)
    return None if row is None else available[row]


def eye_channels(available: Sequence[str]) -> list[str]:
    """Where blinks are watched: the forehead, whose size of blink is known, or else EOG leads."""
    forehead = [name for name, place in zip(available, electrodes(available), strict=True) if place in _FOREHEAD]
    return forehead or [name for name in available if "eog" in name.lower()]


def check_rate(sfreq: float, source: str) -> None:
    if not MIN_SFREQ <= sfreq <= MAX_SFREQ:
        raise InputError(
            f"{source} is sampled at {sfreq:g} Hz; the onset detector needs {MIN_SFREQ:g} to {MAX_SFREQ:g} Hz. "
            "Record or resample within that range."
        )


def adapt(detector: D, available: Sequence[str], sfreq: float, source: str = "The signal") -> D:
    """The detector for a signal with these channels and this rate.

    A model lives on bins, so another rate changes only the filters. Missing eye channels give way to the signal's
    own. A sensor-space model can lose fewer than half of its channels, and any other none.
    """
    check_rate(sfreq, source)
    front_end = detector.front_end
    spatial = np.array(front_end.spatial)
    names = [find(name, available) for name in front_end.channels]
    absent = np.array([name is None for name in names])
    rows = np.flatnonzero(~spatial[:, absent].any(axis=1)).tolist()
    if lost := np.array(front_end.channels)[absent & spatial.any(axis=0)].tolist():
        problem = f"{source} has no usable {', '.join(lost)}, which the detector reads"
        if front_end.space != "sensor" or 2 * len(rows) <= len(spatial):
            raise InputError(f"{problem}; it has {', '.join(available)}. Train with --channels that both have.")
        log.warning("%s. Going on with the model's other channels.", problem)

    sensors = [s.model_copy(update={"name": name}) for s, name in zip(front_end.sensors, names, strict=True) if name]
    spatial = spatial[rows][:, ~absent]
    if any(sensor.eye for sensor in front_end.sensors) and not any(sensor.eye for sensor in sensors):
        eyes = [name for name in eye_channels(available) if name not in names]
        log.warning(
            "%s lacks the detector's eye channels. Blinks are watched on: %s.", source, ", ".join(eyes) or "none"
        )
        sensors += [Sensor(name=name, eye=True) for name in eyes]
        spatial = np.pad(spatial, ((0, 0), (0, len(eyes))))
    changes = {
        "sfreq": sfreq,
        "sensors": tuple(sensors),
        "sources": tuple(front_end.sources[row] for row in rows),
        "spatial": tuple(map(tuple, spatial.tolist())),
    }
    moved = detector.model_copy(update={"front_end": front_end.model_copy(update=changes)})
    if isinstance(moved, LiveDetector):
        rest = _on_other_bins(moved, front_end.bin_s * sfreq / live_bin_samples(sfreq))
    else:
        rest = {"model": moved.model.subset(rows)}
    return cast(D, moved.model_copy(update=rest))


def _on_other_bins(detector: LiveDetector, ratio: float) -> dict[str, object]:
    """The fields that count bins, for a rate that has `ratio` times as many of them in a second."""
    if abs(ratio - 1) < 1e-9:
        return {}
    matcher, rule, front_end = detector.matcher, detector.rule, detector.front_end
    whitening, template = _resampled(matcher.whitening, ratio), _resampled(matcher.template, ratio)
    norm = float(np.linalg.norm(template))
    filters = {
        "whitening": tuple(whitening.tolist()),
        "template": tuple((template / norm).tolist()),
        "spike_bins": max(len(template), round(matcher.spike_bins * ratio)),
    }
    counts = {name: round(getattr(rule, name) * ratio) for name in ("refractory_bins", "memory_bins", "skip_bins")}
    gate = front_end.gate and front_end.gate.model_copy(update={"hold_bins": round(front_end.hold_bins * ratio)})
    return {
        "front_end": front_end.model_copy(update={"gate": gate}),
        "matcher": matcher.model_copy(update=filters),
        "rule": rule.model_copy(update=counts | {"sd": rule.sd / norm}),
    }


def _resampled(taps: Sequence[float], ratio: float) -> Floats:
    """A filter of the same duration, whose frequency response is nearest to this one's where both rates have one."""
    turns = np.linspace(0, 0.5 * min(1, ratio), 128)[:, None]
    old, new = (np.exp(-2j * np.pi * turns * times) for times in (np.arange(len(taps)), _times(len(taps), ratio)))
    weights = 1 / (1 + (turns / 0.2) ** 2)  # the response, and most of the noise, is at low frequencies
    rows, wanted = weights * new, (weights * old) @ taps
    gram = (rows.conj().T @ rows).real
    return np.linalg.solve(gram + 1e-4 * gram[0, 0] * np.eye(len(gram)), (rows.conj().T @ wanted).real)


def _times(n_taps: int, ratio: float) -> Floats:
    return np.arange(max(2, round((n_taps - 1) * ratio) + 1)) / ratio
