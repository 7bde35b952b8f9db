"""Choosing the front end for a data set."""

import logging
import re

from pydantic import ValidationError

from edge.errors import InputError, first_problem
from edge.front_end import DEFAULT_BANDS, Band, FrontEnd, QualityLimits
from trainer.data.dataset import Dataset
from trainer.options import TrainOptions

DEFAULT_WINDOW_S = 30
_RANGE = re.compile(r"\s*(\d+\.?\d*)\s*[-:]\s*(\d+\.?\d*)\s*")

log = logging.getLogger(__name__)


def parse_range_hz(text: str, flag: str) -> tuple[float, float]:
    match = _RANGE.fullmatch(text)
    if not match or float(match[1]) >= float(match[2]):
        raise InputError(f"{flag}: '{text}' is not a range in Hz. Write LOW-HIGH, such as 58-62.")
    return float(match[1]), float(match[2])


def _bands(specs: tuple[str, ...], sfreq: float) -> tuple[Band, ...]:
    wanted = []
    for spec in specs:
        name, _, span = spec.rpartition("=")
        low_hz, high_hz = parse_range_hz(span, "--band")
        wanted.append(Band(name=name.strip() or f"{low_hz:g}-{high_hz:g}Hz", low_hz=low_hz, high_hz=high_hz))
    kept = []
    for band in wanted or DEFAULT_BANDS:
        if band.high_hz <= sfreq / 2:
            kept.append(band)
        else:
            log.warning("Band %s is dropped: it reaches above the Nyquist frequency, %g Hz.", band.name, sfreq / 2)
    if not kept:
        raise InputError(f"No band lies below the Nyquist frequency, {sfreq / 2:g} Hz. Give lower ones with --band.")
    return tuple(kept)


def wanted_front_end(dataset: Dataset, options: TrainOptions) -> FrontEnd:
    """What the options ask for. Measuring the clips settles a window and a rail that they leave open."""
    assert dataset.sfreq is not None
    sequence = options.model == "lssm"  # it needs power second by second, whatever the preset
    try:
        return FrontEnd(
            channels=dataset.channels,
            sfreq=dataset.sfreq,
            bands=_bands(options.band, dataset.sfreq),
            exclude_hz=tuple(parse_range_hz(text, "--exclude") for text in options.exclude),
            window_frames=options.window or DEFAULT_WINDOW_S,
            definition="study" if options.preset == "study" and not sequence else "deployed",
            summary="sequence" if sequence else "mean",
            quality=QualityLimits(rail_uv=options.rail_uv) if options.rail_uv else QualityLimits(),
        )
    except ValidationError as error:
        key, reason = first_problem(error)
        raise InputError(f"{dataset.source}: {key} {reason}. Check --sfreq, --channels and --band.") from None
