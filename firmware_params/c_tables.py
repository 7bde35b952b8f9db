"""The decoder's constants, laid out as `c/pe_kernels.h` has them. What no weight or bound reads is left out."""

import numpy as np

from edge.arrays import Ints
from edge.manifest import Manifest
from edge.stages._gate import FRAME_MEASURES, WINDOW_MEASURES
from firmware_params.c_constants import Fields, Table
from firmware_params.c_project import Parts
from firmware_params.params import FirmwareParams
from firmware_params.reference.golden import SECOND_OF_DAY, golden_rows, trial_params


def decoder_parts(manifest: Manifest, params: FirmwareParams) -> Parts:
    front_end, trial = params.front_end, trial_params(params)
    return Parts(
        params.fingerprint,
        len(front_end.channels),
        front_end.frame_samples,
        front_end.sfreq,
        constants={"params": _fields(params, ""), "trial_params": _fields(trial, "trial_")},
        values={
            "n_columns": _n_columns(params),
            "second_of_day": SECOND_OF_DAY,
            "golden": {"golden": golden_rows(params, is_trial=False), "trial": golden_rows(trial, is_trial=True)},
        },
        bundle_id=params.bundle_id,
    )


def _n_columns(params: FirmwareParams) -> int:
    return int(params.kept.sum() + params.watched.sum())


def _fields(params: FirmwareParams, label: str) -> Fields:
    front_end = params.front_end
    channels = np.column_stack([params.kept.sum(axis=1), params.watched])
    return {
        "channels": Table("channels", "pe_channel", channels, 16, labels=front_end.channels),
        "fingerprint": params.fingerprint,
        "n_columns": _n_columns(params),
        "window_frames": front_end.window_frames,
        "min_clean_frames": front_end.min_clean_frames,
        **_within("bands", _band_fields(params)),
        **_within("quality", vars(params.quality)),
        **_within("gate", _gate_fields(params, label)),
        **_within("model", _model_fields(params)),
        **_within("policy", vars(params.policy)),
    }


def _within(struct: str, fields: Fields) -> Fields:
    return {f"{struct}.{name}": value for name, value in fields.items()}


def _band_fields(params: FirmwareParams) -> Fields:
    front_end, bands, n_fft = params.front_end, params.bands, params.front_end.n_fft

    def turned(angle: Ints) -> list[Ints]:
        return [bands.sine_q31[angle + n_fft // 4], bands.sine_q31[angle]]

    used: list[int] = []
    rows = {}
    for band in np.flatnonzero(params.kept.any(axis=0)).tolist():
        first = len(used)
        used += [index for at, begin, stop in bands.runs.tolist() if at == band for index in range(begin, stop)]
        rows[band] = (first, len(used))
    bins, angle, places = np.array(used), 2 * np.arange(n_fft // 8), np.argwhere(params.kept).tolist()
    labels = [
        f"{front_end.channels[row]}: {band.name}, {band.low_hz:g}-{band.high_hz:g} Hz"
        for row, band in ((row, front_end.bands[index]) for row, index in places)
    ]
    untangling = np.column_stack([2 * bands.order[bins], 2 * bands.order[-bins], *turned(bins)])
    twiddles = np.column_stack([*turned(2 * angle), *turned(angle), *turned(3 * angle)])
    return {
        "twiddles": Table("twiddles", "pe_twiddle", twiddles),
        "taper": Table("taper", "int32_t", bands.taper),
        "bins": Table("bins", "pe_bin", untangling),
        "bands": Table("bands", "pe_band", [rows[band] for _, band in places], labels=labels),
        "n_fft": n_fft,
        "reciprocal_q32": bands.reciprocal_q32,
        "log2_scale_q16": bands.log2_scale_q16,
    }


def _gate_fields(params: FirmwareParams, label: str) -> Fields:
    scalars = ("lag", "top_band", "log2_square_q16", "log2_mean_square_q16")
    if (gate := params.gate) is None:
        return {"frame": None, "window": None, **dict.fromkeys(scalars, 0)}
    channels = np.array(params.front_end.channels)[gate.watched]

    def table(name: str, bounds_q11: Ints, measures: tuple[str, ...]) -> Table:
        names = [*(band.name for band in params.front_end.bands), *measures]
        labels = [f"{channel}: {measure}" for channel in channels for measure in names]
        return Table(label + name, "pe_bounds", bounds_q11[:, gate.watched].reshape(2, -1).T, 16, labels=labels)

    return {
        "frame": table("frame_bounds", gate.frame_q11, FRAME_MEASURES),
        "window": table("window_bounds", gate.window_q11, WINDOW_MEASURES),
        **{name: getattr(gate, name) for name in scalars},
    }


def _model_fields(params: FirmwareParams) -> Fields:
    model, fields = params.model, dict[str, int | Table | None]()
    for name, weights, subject in (("now", model.now, "the window"), ("past", model.past, "the past clips")):
        table = None if weights is None else _weight_table(params, f"weights_{name}", weights, subject)
        fields[f"{name}.narrow"], fields[f"{name}.wide"] = (table, None) if model.bits == 16 else (None, table)
    fields["hour_scores"] = None if model.hour_scores is None else Table("hour_scores", "int32_t", model.hour_scores)
    scalars = ("bias", "history_frames", "frame_phase", "history_clips", "shift", "is_sequence")
    return fields | {name: getattr(model, name) for name in scalars}


def _weight_table(params: FirmwareParams, name: str, weights: Ints, subject: str) -> Table:
    """A row for each lag and channel. The gate's spikiness has a column in the ring, and so a weight of 0."""
    model, rows, labels = params.model, [], []
    for lag, by_channel in enumerate(weights.reshape(len(weights), *params.kept.shape)):
        for row in np.flatnonzero(params.kept.any(axis=1)):
            rows.append([*by_channel[row, params.kept[row]], *([0] if params.watched[row] else [])])
            ago = f", {len(weights) - 1 - lag} s ago" if model.is_sequence else ""
            labels.append(params.front_end.channels[row] + ago)
    comment = f"Weights of {subject}, with {model.weight_frac_bits} fractional bits."
    return Table(name, f"int{model.bits}_t", rows, model.bits, comment, labels)
