"""The functions for scalp EEG that `import painedge` offers: acute pain onset, peak alpha frequency and sensitivity."""

import logging
import os
from typing import Any

from edge.errors import InputError
from edge.plain import storable
from painedge.given import as_path
from painedge.model import Model
from painedge.settings import from_keywords
from painedge.waiting import showing_progress
from trainer.onset.options import DetectorOptions, SpaceOptions, TrialOptions
from trainer.readers.options import ReadOptions
from trainer.resting.options import RestingOptions
from trainer.sensitivity.options import ModelOptions, SubjectOptions

_ONSET = (TrialOptions, SpaceOptions, DetectorOptions, ReadOptions)

log = logging.getLogger(__name__)


@showing_progress()
def train_onset(data: Any, **options: Any) -> Model:
    """Train a detector of acute pain onset on the start of a session, and judge it on the rest.

    Parameters
    ----------
    data : path, MNE Raw or Epochs, or a list of them
        A recording with markers, epochs, or rest alone. A path may also be a folder of clips or a clip list.
    **options
        Any flag of `painedge onset train`, with `_` for `-`: `event`, `channels`, `false_alarms` and so on.

    Returns
    -------
    Model
        Its `figures` include `auc`, `latency_ms` and `false_alarms_per_minute`.

    Examples
    --------
    >>> detector = painedge.train_onset(mne.read_epochs("S01-epo.fif"))
    >>> detector.export("c", "firmware")
    """
    from trainer.onset.session import load_session
    from trainer.onset.train import trained

    trials, space, detector, reading = from_keywords(options, *_ONSET)
    return Model(trained(load_session(as_path(data), trials, reading), trials, space, detector))


@showing_progress()
def evaluate_onset(data: Any, model: Model, **options: Any) -> dict[str, Any]:
    """Judge an onset detector on a session, leaving out whatever its training saw.

    Parameters
    ----------
    data : path, MNE Raw or Epochs, or a list of them
        As for `train_onset`.
    model : Model
        From `train_onset` or `load`.
    **options
        Any flag of `painedge onset evaluate`, such as `event`.

    Returns
    -------
    dict
        The keys of `painedge onset evaluate --json`, among them `auc`, `latency_ms` and `false_alarms_per_minute`.

    Examples
    --------
    >>> painedge.evaluate_onset("S02-epo.fif", detector)["auc"]
    """
    from trainer.onset.session import load_session
    from trainer.onset.train import judge

    trials, space, detector, reading = from_keywords(options, *_ONSET)
    return storable(judge(load_session(as_path(data), trials, reading), trials, space, detector, model.bundle).figures)


@showing_progress()
def paf(data: Any, second: Any = None, **options: Any) -> dict[str, Any]:
    """Measure peak alpha frequency in eyes-closed rest.

    Parameters
    ----------
    data : path, MNE Raw, or Recording
    second : path, MNE Raw, or Recording, optional
        A later recording of the same person, for the shift from the first.
    **options
        Any flag of `painedge paf` that applies to a recording, such as `band="8-12"` or `channels`.

    Returns
    -------
    dict
        The keys of `painedge paf --json`, among them `paf_hz` and `has_peak`; with two recordings, `shift_hz`.

    Examples
    --------
    >>> painedge.paf(mne.io.read_raw_edf("rest.edf"))["paf_hz"]
    """
    from trainer.data.memory import as_recordings
    from trainer.resting.measure import Rest, measure_paf, paf_figures

    resting, reading = from_keywords(options, RestingOptions, ReadOptions)
    rests = []
    for name, each in (("the recording", data), ("the second recording", second))[: 1 + (second is not None)]:
        if isinstance(each, str | os.PathLike):
            rests.append(Rest.read(as_path(each), resting, reading))
        elif len(found := as_recordings(each, reading)) == 1:
            rests.append(Rest.of(name, found[0].pick(found[0].brain_channels or found[0].channels), resting))
        else:
            raise InputError(f"{name} is in {len(found)} pieces. Give one continuous recording, or a file of epochs.")
    pafs = measure_paf(rests, resting)
    for rest, measured in zip(rests, pafs, strict=True):
        for warning in measured.warnings:
            log.warning("%s: %s", rest.source, warning)
    return storable(paf_figures(pafs))


@showing_progress()
def sensitivity(data: Any, target: str, **options: Any) -> Model:
    """Relate resting EEG to pain sensitivity across a cohort, and fit a model that scores new people.

    Parameters
    ----------
    data : path or DataFrame
        A row for each subject, with ready markers, or with a column `file` that names a recording.
    target : str
        The column of pain ratings, or of two classes.
    **options
        Any flag of `painedge sensitivity`, such as `paf`, `band` or `covariates`.

    Returns
    -------
    Model
        Its `figures` include `auc`, and its `predict` scores new people.

    Examples
    --------
    >>> painedge.sensitivity(subjects, "pain", paf="paf", band="9-11").verdict
    """
    from trainer.data.memory import frame_table
    from trainer.sensitivity.pipeline import analysed

    records = from_keywords(options | {"target": target}, SubjectOptions, ModelOptions, RestingOptions, ReadOptions)
    _, bundle = analysed(as_path(data) if isinstance(data, str | os.PathLike) else frame_table(data), *records)
    if bundle is None:
        raise InputError("The table does not say which band its PAF is from. Give band='9-11' or band='8-12'.")
    return Model(bundle)
