"""Scoring new rows through an implant's twin."""

from pathlib import Path

import numpy as np

from edge.arrays import Floats, Ints
from edge.bundle import Bundle
from edge.errors import InputError
from edge.front_end import QualityLimits
from firmware_params.implants.detector import INPUT_OVER_RANGE, OUTPUT_OVER_RANGE
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.program import Program
from firmware_params.implants.twin import Trace, Twin
from trainer.chronic.predict import in_input_order
from trainer.data.dataset import Dataset
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.implant.clips import check_rate, each_clip
from trainer.implant.logged import logged_power


def predict(bundle: str | Path | Bundle, data: str | Path, options: DataOptions | None = None) -> dict[str, Floats]:
    """`row`, `score`, `probability`, the detector's `output`, and `state`, in the input's row order.

    Each row is one update of a fresh detector. `state` is 1 over the threshold, as it would be if the row
    lasted through the onset. A row that cannot be scored keeps its place, as NaN.
    """
    manifest = Bundle.load(bundle).manifest(ImplantManifest)
    options = (options or DataOptions()).model_copy(update={"target": None})
    dataset, output = detector_outputs(manifest, Path(data), options)
    result = in_input_order(dataset, *manifest.score(output))
    outputs = np.full(len(result["row"]), np.nan)
    outputs[np.searchsorted(result["row"], dataset.rows)] = output
    detected = outputs > manifest.program.detectors[0].thresholds[-1]
    return result | {"state": np.where(np.isnan(outputs), np.nan, detected), "output": outputs}


def detector_outputs(manifest: ImplantManifest, data: Path, options: DataOptions) -> tuple[Dataset, Ints]:
    """The rows that the detector can score, and its output for each."""
    detector = manifest.program.detectors[0].model_copy(update={"holdoff": 0})
    program = manifest.program.model_copy(update={"detectors": (detector,)})
    if not options.channels:
        options = options.model_copy(update={"channels": tuple(channel.name for channel in program.sensing.channels)})
    if manifest.source != "clips" and options.percept_data == "auto":
        options = options.model_copy(update={"percept_data": manifest.source})
    dataset = load_dataset(data, options)
    trends = [column.name for column in dataset.logged if column.unit == "LSB"]
    if trends and manifest.trend_column not in (None, *trends):  # the reports may hold several frequencies
        dataset = load_dataset(data, options, columns=[str(manifest.trend_column)])
    if dataset.clips is None:
        power = logged_power(dataset, manifest)
        updates = [_last(Twin(program).push_power(np.tile(row, (detector.update_rate, 1)))) for row in power]
    else:
        dataset, updates = _clip_updates(dataset, program, manifest)

    output, status = np.array(updates).T
    over_range = (status & (INPUT_OVER_RANGE | OUTPUT_OVER_RANGE)) > 0
    dataset = dataset.without(
        dict.fromkeys(np.flatnonzero(over_range).tolist(), "its power is over the device's range")
    )
    return dataset, output[~over_range]


def _last(trace: Trace) -> tuple[int, int]:
    return int(trace.output[-1, 0]), int(trace.status[-1, 0])


def _clip_updates(
    dataset: Dataset, program: Program, manifest: ImplantManifest
) -> tuple[Dataset, list[tuple[int, int]]]:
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
