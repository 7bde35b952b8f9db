"""Scoring new rows through an implant's twin."""

from pathlib import Path

import numpy as np

from edge.arrays import Floats, Ints
from edge.bundle import Bundle
from edge.errors import InputError
from edge.features._front_end import QualityLimits
from firmware_params.implants.detector import INPUT_OVER_RANGE, OUTPUT_OVER_RANGE
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.program import Program
from firmware_params.implants.twin import Trace, Twin
from trainer.chronic.predict import in_input_order
from trainer.data.dataset import Dataset
from trainer.data.load import Data, load_dataset
from trainer.data.options import DataOptions
from trainer.data.trends import minutes_in
from trainer.implant._choice import trained_on
from trainer.implant.clips import check_rate, each_clip
from trainer.implant.logged import logged_power


def predict(bundle: str | Path | Bundle, data: Data, options: DataOptions | None = None) -> dict[str, Floats]:
    """`row`, `score`, `probability`, the detector's `output`, and `state`, in the input's row order.

    Each row is one update of a fresh detector. `state` is 1 over the threshold, as it would be if the row
    lasted through the onset. With a second detector, `veto` is its state, and `state` is 0 wherever that is 1.
    A row that cannot be scored keeps its place, as NaN.
    """
    manifest = Bundle.load(bundle).manifest(ImplantManifest)
    options = (options or DataOptions()).model_copy(update={"target": None})
    dataset, counts = _outputs(manifest, data, options)
    result = in_input_order(dataset, *manifest.score(counts[:, 0]))
    outputs = np.full((len(result["row"]), counts.shape[1]), np.nan)
    outputs[np.searchsorted(result["row"], dataset.rows)] = counts
    thresholds = [detector.thresholds[-1] for detector in manifest.program.detectors]
    state, *vetoes = np.where(np.isnan(outputs), np.nan, outputs > thresholds).T
    result |= {"state": state, "output": outputs[:, 0]}
    return result | ({"state": state * (1 - vetoes[0]), "veto": vetoes[0]} if vetoes else {})


def detector_outputs(manifest: ImplantManifest, data: Data, options: DataOptions) -> tuple[Dataset, Ints]:
    """The rows that the pain detector can score, and its output for each."""
    dataset, outputs = _outputs(manifest, data, options)
    return dataset, outputs[:, 0]


def _outputs(manifest: ImplantManifest, data: Data, options: DataOptions) -> tuple[Dataset, Ints]:
    """The rows that can be scored, and their outputs (rows, detectors)."""
    detectors = tuple(each.model_copy(update={"holdoff": 0, "blanking": 0}) for each in manifest.program.detectors)
    program = manifest.program.model_copy(update={"detectors": detectors})
    if manifest.source != "clips" and options.percept_data == "auto":
        options = options.model_copy(update={"percept_data": manifest.source})
    options = trained_on(options, manifest)
    if manifest.trend_column and options.percept_data == "trends" and not options.channels:
        dataset = load_dataset(data, options, columns=[manifest.trend_column])  # the reports may hold several bands
    else:
        options = options.model_copy(update={"trend_minutes": minutes_in([manifest.trend_column or ""])})
        dataset = load_dataset(data, options, channels=[channel.name for channel in program.sensing.channels])
    if dataset.clips is None:  # a Percept's one weight is a sign, and a logged value is in range
        return dataset, logged_power(dataset, manifest) * detectors[0].inputs[0].weight
    dataset, updates = _clip_updates(dataset, program, manifest)
    outputs, status = np.array(updates).swapaxes(0, 1)
    over_range = (status & (INPUT_OVER_RANGE | OUTPUT_OVER_RANGE)).any(axis=1)
    reasons = dict.fromkeys(np.flatnonzero(over_range).tolist(), "its power is over the device's range")
    return dataset.without(reasons), outputs[~over_range]


def _last(trace: Trace) -> tuple[Ints, Ints]:
    return trace.output[-1], trace.status[-1]


def _clip_updates(
    dataset: Dataset, program: Program, manifest: ImplantManifest
) -> tuple[Dataset, list[tuple[Ints, Ints]]]:
    sensing = program.sensing
    if len(dataset.channels) != len(sensing.channels):
        names = ", ".join(channel.name for channel in sensing.channels)
        raise InputError(f"--channels must name {len(sensing.channels)}, for {names}.")
    check_rate(sensing, dataset.sfreq or 0, dataset.source)
    channels = tuple(c.model_copy(update={"name": n}) for c, n in zip(sensing.channels, dataset.channels, strict=True))
    program = program.model_copy(update={"sensing": sensing.model_copy(update={"channels": channels})})
    rail_uv = manifest.options.get("rail_uv")
    quality = QualityLimits(rail_uv=rail_uv) if isinstance(rail_uv, float) else QualityLimits()
    reasons: dict[int, str] = {}
    clips = each_clip(dataset, program, manifest.window_s, quality, reasons)
    updates = [_last(Twin(program).push_spectra(spectra)) for spectra, _ in clips]
    return dataset.without(reasons), updates
