"""The step of the converter that feeds the C, where the user does not give it."""

import json

import numpy as np

from edge.bundle import Bundle
from edge.errors import InputError
from edge.features._bandpower import band_bins
from edge.manifest import Manifest
from firmware_params.options import CYTON_UV_PER_COUNT, FirmwareOptions
from firmware_params.qformat import largest

MAX_NOISE_SHARE = 1e-3  # of a band's power; it moves the feature by 0.0004
_BACKGROUND = "background.json"
_MARGIN = 8  # rounding noise also scatters a band's power, by the root of its share, and a large weight shows that
_OFFSET_HEADROOM = 4  # an electrode's offset differs from one wearing to the next
_RMS_HEADROOM = 100  # above a blink or a movement, which should be judged and not clipped


def chosen_uv_per_count(bundle: Bundle, options: FirmwareOptions) -> float:
    """The one given. Else a Cyton's, halved or doubled until 24 bits resolve the training signal and hold it.

    A bundle of format 1 or 2 does not describe its signal, so its C takes a Cyton's counts as it always did.
    """
    if "uv_per_count" in options.model_fields_set or _BACKGROUND not in bundle.files:
        return options.uv_per_count
    manifest = bundle.manifest(Manifest)
    assert manifest.front_end is not None
    finest = min(_reach_uv(bundle), manifest.front_end.quality.rail_uv) / largest(24)
    step, coarsest = CYTON_UV_PER_COUNT, coarsest_uv_per_count(manifest) / _MARGIN
    while step > coarsest and step / 2 >= finest:
        step /= 2
    while step < finest:
        step *= 2
    return step


def coarsest_uv_per_count(manifest: Manifest) -> float:
    """The converter step at which rounding noise starts to matter in the weakest band seen in training."""
    front_end = manifest.front_end
    assert front_end is not None
    columns = np.array(manifest.brain_columns())
    share_of_spectrum = band_bins(front_end, front_end.n_fft).sum(axis=0) / (front_end.n_fft / 2)
    weakest_uv2 = 10.0 ** np.array(manifest.training_range.low[: len(columns)])
    white_uv2 = (weakest_uv2 / share_of_spectrum[columns % len(front_end.bands)]).min()
    return float(np.sqrt(12 * MAX_NOISE_SHARE * white_uv2))


def _reach_uv(bundle: Bundle) -> float:
    """The largest magnitude to leave room for."""
    try:
        background = json.loads(bundle.file(_BACKGROUND))
        bin_hz, channels = background["hz"][1] - background["hz"][0], background["channels"].values()
        rms_uv = np.sqrt([bin_hz * np.sum(10.0 ** np.array(channel["log_density"])) for channel in channels])
        offsets_uv = np.abs([channel["offset_uv"] for channel in channels])
        return float(np.max(_OFFSET_HEADROOM * offsets_uv + _RMS_HEADROOM * rms_uv))
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{bundle.path / _BACKGROUND} cannot be read. Give --uv-per-count, or train again.") from None
