"""A patient's own factor from signal to the device's power, from runs in which both were streamed at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edge.arrays import Floats
from firmware_params.implants.formats.percept import band_at
from firmware_params.implants.power import magnitudes, window_ends
from firmware_params.implants.profile import load_profile
from firmware_params.implants.program import Channel, Sensing
from trainer.readers.percept.logs import INVALID_POWER, _is_single_mode
from trainer.readers.percept.report import SFREQ, Report, Section, inner, positive, records, side_in
from trainer.readers.percept.signals import STREAMING, channel_of, power_stream, stream_seconds
from trainer.recording import Recording

BLOCK_S = 6.0  # longer than the device's usual averages, whose lag then matters little
MIN_BLOCKS = 4
_UNEXPLAINED = 0.75  # of the spread that the ratio would have if signal and power were unrelated
_STEADY = 0.03  # a ratio this steady needs no variation to prove it


@dataclass(frozen=True)
class Scale:
    """Power units for each squared peak microvolt. `fold_error` is a block's median departure, as a factor."""

    power_per_uv2: float
    seconds: float
    fold_error: float
    freqs_hz: tuple[float, ...]


def _blocks(recording: Recording, stream: Section, side: str) -> Iterator[tuple[float, float, float]]:
    snapshot, points = inner(stream, "TherapySnapshot", side), records(stream.get("LfpData"))
    centre_hz, profile = positive(snapshot.get("FrequencyInHertz")), load_profile("percept")
    is_single = _is_single_mode(snapshot)  # another FFT, with another scale
    if not points or is_single or not centre_hz or not 3 <= centre_hz <= 100 or recording.sfreq != SFREQ:
        return
    channels = (Channel(name="", slot=0),)
    sensing = Sensing.on(profile, profile.dual.fft_size, sfreq=SFREQ, interval_ms=250, channels=channels)
    band, signal_uv = band_at(centre_hz, sensing.bin_hz, profile), recording.on_time_axis()
    ends = window_ends(sensing, np.arange(int(signal_uv.shape[1] / sensing.hop_samples)))
    ends = ends[ends <= signal_uv.shape[1]]
    own_uv2 = (magnitudes(signal_uv, ends, sensing, band.last_bin + 1)[:, 0, band.bins] ** 2).sum(axis=1)
    stated = (inner(point, side).get("LFP") for point in points)
    logged = np.array([x if isinstance(x, int | float) and 0 < x < INVALID_POWER else np.nan for x in stated])
    # A reading is the mean over the time before it.
    span_s = (positive(snapshot.get("AveragingDurationInMilliSeconds")) or 0) / 1000
    logged_s, block_s = stream_seconds(points, recording.duration_s) - span_s / 2, max(BLOCK_S, span_s)
    own_blocks, logged_blocks = (ends - sensing.window_samples / 2) / SFREQ // block_s, logged_s // block_s
    for block in np.intersect1d(own_blocks, logged_blocks):
        own, device = own_uv2[own_blocks == block], logged[logged_blocks == block]
        if (own > 0).all() and np.isfinite(device).all():
            yield centre_hz, float(own.mean()), float(device.mean())


def simultaneous_power(path: Path, report: Report) -> list[tuple[float, float, float]]:
    """For each block of a few seconds: the band's centre, its squared microvolts, and the device's reading."""
    found: list[tuple[float, float, float]] = []
    for record in records(report.document.get(STREAMING)):
        stream, side = power_stream(report, record.get("FirstPacketDateTime")), side_in(record.get("Channel"))
        if stream and side and "TimeDomainData" in record and (own := channel_of(path, report, STREAMING, record)):
            found += _blocks(own, stream, side.title())
    return found


def _spread(values: Floats) -> float:
    return float(np.median(np.abs(values - np.median(values))))


def measure_scale(blocks: Sequence[tuple[float, float, float]]) -> Scale | None:
    """The median ratio, which the device's spikes do not move. None unless the readings follow the signal."""
    if len(blocks := sorted(set(blocks))) < MIN_BLOCKS:
        return None
    freqs_hz, own, logged = np.transpose(blocks)
    ratios = np.log(logged / own)
    if _spread(ratios) > max(_STEADY, _UNEXPLAINED * max(_spread(np.log(own)), _spread(np.log(logged)))):
        return None
    factor, error = np.exp([np.median(ratios), _spread(ratios)]).tolist()
    return Scale(round(factor, 2), BLOCK_S * len(blocks), round(error, 3), tuple(np.unique(freqs_hz).tolist()))
