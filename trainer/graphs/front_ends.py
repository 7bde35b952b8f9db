"""The two feature definitions as ONNX nodes, from the input `signal` (1, channels, samples) to (1, features).

Fourier transforms are matrix products: they are quicker than the DFT operator, and older runtimes have them.
"""

import numpy as np

from edge.arrays import Floats
from edge.features._bandpower import band_weights, hann
from edge.features._front_end import FrontEnd
from edge.stages._gate import Gate
from trainer.features.multitaper import N_TAPERS, SpectrumScale, band_means, tapers
from trainer.graphs import validity
from trainer.graphs._whole_window import whole_window
from trainer.graphs.builder import Graph


def _centred(graph: Graph, tensor: str) -> str:
    for _ in range(2):  # the second pass removes what float32 left of a large electrode offset
        tensor = graph.op("Sub", tensor, graph.op("ReduceMean", tensor, axes=[-1]))
    return tensor


def _angles(n_rows: int, n_columns: int, period: int) -> Floats:
    return 2 * np.pi * np.outer(np.arange(n_rows), np.arange(n_columns)) / period


def _log_band_power(graph: Graph, front_end: FrontEnd, frames: str) -> str:
    """(..., samples) to (..., bands)."""
    weights, length = band_weights(front_end), front_end.frame_samples
    angles = _angles(length, len(weights), front_end.n_fft)
    basis = hann(length)[:, None] * np.hstack([np.cos(angles), np.sin(angles)])
    parts = graph.op("MatMul", _centred(graph, frames), basis)
    return validity.log10(graph, graph.op("MatMul", graph.op("Mul", parts, parts), np.vstack([weights, weights])))


def deployed_features(graph: Graph, front_end: FrontEnd, gate: Gate | None = None) -> str:
    """The window's features, from its clean frames. It also makes the tensor `valid`."""
    frames = validity.framed(graph, front_end)
    values, clean = _log_band_power(graph, front_end, frames), validity.usable_frames(graph, front_end, frames)
    if gate:
        values = validity.frame_measures(graph, front_end, frames, values)
        clean = graph.op("And", clean, validity.within(graph, values, gate.frame_bounds(front_end)))
    n_clean = graph.op("ReduceSum", validity.as_float(graph, clean), graph.ints(0))
    totals = graph.op("ReduceSum", graph.op("Where", clean, values, 0.0), graph.ints(0))
    means = graph.op("Div", totals, graph.op("Max", n_clean, 1.0))
    valid = graph.op("GreaterOrEqual", n_clean, front_end.min_clean_frames)
    if gate:
        window = validity.window_measures(graph, front_end, means)
        valid = graph.op("And", valid, validity.within(graph, window, gate.window_bounds(front_end)))
    graph.reshape(validity.as_float(graph, valid), 1, out="valid")
    summary = means if front_end.summary == "mean" else graph.op("Where", clean, values, means)
    return graph.reshape(validity.part(graph, summary, 0, len(front_end.bands)), 1, -1)


def study_features(graph: Graph, front_end: FrontEnd, scale: SpectrumScale) -> str:
    """The whole window's transform is split in two, across frames and then within them, to keep the matrices small.

    With n = a * length + b and k = q * n_frames + r, the kernel of (n, k) is the product of those of (a, r),
    (b, r) and (b, q). It also makes the tensor `valid`.
    """
    whole_window(graph, front_end)
    n_frames, length, n_channels = front_end.window_frames, front_end.frame_samples, len(front_end.channels)
    means = band_means(front_end, front_end.window_samples)
    n_coarse = -(-len(means) // n_frames)
    signal = _centred(graph, graph.reshape("signal", n_channels, 1, -1))
    tapered = graph.op("Mul", signal, tapers(front_end.window_samples, front_end.sfreq))
    tapered = graph.reshape(tapered, n_channels * N_TAPERS, n_frames, length)

    def rotated(kind: str, real: str, imaginary: str, angles: Floats) -> tuple[str, str]:
        cos, sin = graph.constant(np.cos(angles)), graph.constant(np.sin(angles))
        return (
            graph.op("Sub", graph.op(kind, real, cos), graph.op(kind, imaginary, sin)),
            graph.op("Add", graph.op(kind, real, sin), graph.op(kind, imaginary, cos)),
        )

    across = _angles(n_frames, n_frames, n_frames)
    parts = graph.op("MatMul", np.cos(across), tapered), graph.op("MatMul", np.sin(across), tapered)
    parts = rotated("Mul", *parts, _angles(n_frames, length, front_end.window_samples))
    real, imaginary = rotated("MatMul", *parts, _angles(length, n_coarse, length))
    power = graph.op("Add", graph.op("Mul", real, real), graph.op("Mul", imaginary, imaginary))
    power = graph.reshape(graph.op("Transpose", power, perm=[0, 2, 1]), n_channels, N_TAPERS, -1)
    power = graph.op("ReduceSum", power, graph.ints(1), keepdims=0)
    power = graph.op("Slice", power, graph.ints(0), graph.ints(len(means)), graph.ints(1))
    z = graph.op("Div", graph.op("Sub", validity.log10(graph, power), scale.mean), scale.sd)
    return graph.reshape(graph.op("MatMul", z, means), 1, -1)
