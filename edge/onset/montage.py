"""Finding a detector's channels in a recording that may name them differently, or lack some."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from edge.errors import InputError
from edge.onset.model import MAX_SFREQ, MIN_SFREQ, Detector, Sensor

log = logging.getLogger(__name__)

_DECORATION = re.compile(r"^eeg[ _-]*|[ _-]+(ref|le|avg|car|a[12]|m[12])$|[. ]+$")
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_FOREHEAD = ("fp1", "fp2", "fpz")


def electrode(name: str) -> str:
    """`EEG C3-REF`, `C3..` and `c3` are one electrode."""
    bare = _DECORATION.sub("", name.strip().lower())
    return _OLD_NAMES.get(bare, bare)


def find(name: str, available: Sequence[str]) -> str | None:
    """The recording's name for a channel."""
    if name in available:
        return name
    matches = [other for other in available if electrode(other) == electrode(name)]
    return matches[0] if len(matches) == 1 else None


def eye_channels(available: Sequence[str]) -> list[str]:
    """Where blinks are watched: the forehead, whose size of blink is known, or else EOG leads."""
    forehead = [name for name in available if electrode(name) in _FOREHEAD]
    return forehead or [name for name in available if "eog" in name.lower()]


def check_rate(sfreq: float, source: str) -> None:
    if not MIN_SFREQ <= sfreq <= MAX_SFREQ:
        raise InputError(
            f"{source} is sampled at {sfreq:g} Hz; the onset detector needs {MIN_SFREQ:g} to {MAX_SFREQ:g} Hz. "
            "Record or resample within that range."
        )


def adapt(detector: Detector, available: Sequence[str], sfreq: float, source: str = "The signal") -> Detector:
    """The detector for a signal with these channels and this rate.

    The model lives on 100 ms bins, so another rate changes only the filters. Missing eye channels give way to
    the signal's own. A sensor-space model can lose fewer than half of its channels, and any other none.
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
    return Detector(
        front_end=front_end.model_copy(update=changes), model=detector.model.subset(rows), rule=detector.rule
    )
