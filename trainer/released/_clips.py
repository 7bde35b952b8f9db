"""Clips are now scored through the stream's own stages."""

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from edge.features._front_end import FrontEnd
from edge.stages._gate import Gate
from trainer.data.dataset import Dataset
from trainer.features.clips import measure


def measure_clips(
    dataset: Dataset, front_end: FrontEnd, cache: bool = True, gate: Gate | None = None
) -> tuple[Dataset, Floats]:
    """The rows whose clips are usable and pass the gate; and each one's window features, or log spectrum if `study`."""
    measured = measure(dataset, front_end, cache)
    if gate is None or measured.frames is None:
        return measured.dataset, measured.values
    gated = measured.frames.behind(gate)
    reasons = {row: measured.frames.why_rejected(row, gate) for row in np.flatnonzero(~gated.valid).tolist()}
    if not gated.valid.any():
        raise InputError(
            f"{dataset.source}: no clip is like the signal that the decoder was trained on. In row "
            f"{measured.dataset.rows[0]}, {reasons[0]}. Check --units and --channels."
        )
    return measured.dataset.without(reasons), gated.features[gated.valid]
