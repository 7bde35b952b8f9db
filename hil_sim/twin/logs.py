"""An RC+S's power, FFT and detector packets, placed on one row for each FFT."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from edge.arrays import Bools, Floats, Ints
from firmware_params.implants.detector import BLANKED, HOLD_OFF
from firmware_params.implants.formats import rcs
from firmware_params.implants.power import band_power, counts_per_uv
from firmware_params.implants.program import LEVELS, Program
from hil_sim.twin.series import Series
from trainer.readers.rcs import Packets
from trainer.readers.rcs.timing import Stream

STREAMS: tuple[Stream, ...] = ("power", "fft", "adaptive")
_JITTER_S = 0.035  # between the ticks of two packets; 16 ms was seen
_INCOMPLETE = (LookupError, TypeError, ValueError, OverflowError)


@dataclass(frozen=True)
class Logs:
    """`device` is what was logged, and `from_fft` is what the twin makes of the device's own spectra.

    `power_source` is the stream behind `device.power`. `counting` marks hold-off, blanking, onset and termination.
    """

    device: Series
    from_fft: Series
    counting: Bools
    power_source: Stream


def fft_numbers(streams: Mapping[str, Packets], interval_s: float) -> tuple[dict[str, Ints], Floats, Ints]:
    """Each packet's row, each row's tick, and the rows at which the rhythm of the FFTs may have changed.

    Ticks jitter, so the counter of the fullest stream numbers its packets wherever the ticks bear it out.
    The other streams' packets go by the nearest of those.
    """
    leader = max(streams, key=lambda name: len(streams[name]))
    times_s = streams[leader].device_s
    steps_s, counted = np.diff(times_s), streams[leader].sequence_steps
    timed = np.maximum(np.rint(steps_s / interval_s), 1).astype(int)
    steps = np.where((counted > 0) & (np.abs(steps_s - counted * interval_s) < _JITTER_S), counted, timed)
    numbers = np.r_[0, steps.cumsum()]
    # A pause of unknown length can hide a restart, even where it happens to last whole intervals.
    doubtful = (np.abs(steps_s - steps * interval_s) >= _JITTER_S) | ((steps != counted) & (leader != "adaptive"))
    rows = {}
    for name, packets in streams.items():
        near = np.searchsorted((times_s[:-1] + times_s[1:]) / 2, packets.device_s)
        offsets = np.rint((packets.device_s - times_s[near]) / interval_s).astype(int)
        rows[name] = numbers if name == leader else numbers[near] + offsets
    everything = np.concatenate(list(rows.values()))
    rows = {name: own - everything.min() for name, own in rows.items()}
    stamped_s = np.full(np.ptp(everything) + 1, np.nan)
    for name, own in rows.items():
        stamped_s[own] = streams[name].device_s
    return rows, stamped_s, rows[leader][1:][doubtful]


def read_logs(
    streams: Mapping[str, Packets], rows: Mapping[str, Ints], program: Program, first_bin: int, n_ffts: int
) -> Logs:
    """A packet that lacks a field leaves that value unknown. `first_bin` is where streamed spectra begin."""
    device, from_fft, from_inputs = (Series.unknown(program, n_ffts) for _ in range(3))
    counting, bits = np.zeros(n_ffts, bool), rcs.band_bits(program.sensing)
    for row, packet in zip(rows["power"], streams["power"].records, strict=True):
        with contextlib.suppress(*_INCOMPLETE):
            sensed = packet.get("ValidDataMask", 255) & ~packet.get("ExternalValuesMask", 0)
            device.power[row] = [packet["Bands"][bit] if sensed >> bit & 1 else np.nan for bit in bits]
            device.over_range[row] = packet["IsPowerChannelOverrange"]
    _enter_spectra(from_fft, rows["fft"], streams["fft"], program, first_bin)
    for row, update in zip(rows["adaptive"], streams["adaptive"].records, strict=True) if program.detectors else ():
        with contextlib.suppress(*_INCOMPLETE):
            counting[row] = update.get("IsInHoldOffOnStartup") or any(
                status & (BLANKED | HOLD_OFF) or status & 0b11 != status >> 2 & 0b11
                for status in (update[f"Ld{index}DetectionStatus"] for index in range(len(program.detectors)))
            )
        with contextlib.suppress(*_INCOMPLETE):
            _enter_state(device, row, update, program)
        with contextlib.suppress(*_INCOMPLETE):
            _enter_outputs(device, from_inputs, row, update, program)
    source: Stream = "power"
    for name, other in zip(STREAMS[1:], (from_fft, from_inputs), strict=True):
        if np.isnan(device.power).all() and not np.isnan(other.power).all():
            device.power[:], device.over_range[:], source = other.power, other.over_range, name
    device.power[~((device.power >= 0) & (device.power < 2**32))] = np.nan
    return Logs(device, from_fft, counting, source)


def _enter_spectra(series: Series, rows: Ints, packets: Packets, program: Program, first_bin: int) -> None:
    """The device streams one channel's magnitudes in mV, and perhaps only some of its bins."""
    sensing = program.sensing
    slots, counts_per_mv = [channel.slot for channel in sensing.channels], 1000 * counts_per_uv(sensing)
    spectra = np.full((len(packets), len(slots), sensing.fft_size // 2), np.nan, np.float32)
    for spectrum, packet in zip(spectra, packets.records, strict=True):
        with contextlib.suppress(*_INCOMPLETE):
            channel, values_mv = slots.index(packet["Channel"]), np.array(packet["FftOutput"], float)
            start = first_bin if len(values_mv) < spectrum.shape[1] else 0
            spectrum[channel, start : start + len(values_mv)] = np.rint(values_mv * counts_per_mv[channel])
    streamed = np.abs(spectra) < 2**23
    power, over_range = band_power(np.where(streamed, spectra, 0), sensing)
    for index, band in enumerate(sensing.bands):
        complete = streamed[:, band.channel, band.bins].all(axis=1)
        series.power[rows[complete], index] = power[complete, index]
    # The device has one flag for all bands.
    series.over_range[rows] = np.where(np.isnan(series.power[rows]).any(axis=1), np.nan, over_range.any(axis=1))


def _enter_state(device: Series, row: int, update: Mapping[str, Any], program: Program) -> None:
    if update["CurrentAdaptiveState"] in range(LEVELS**2):
        device.state[row] = update["CurrentAdaptiveState"]
        if program.therapy:
            device.amplitude_ma[row] = update["CurrentProgramAmplitudesInMilliamps"][program.therapy.program]
    else:  # adaptive therapy is off, but each detector still reports which thresholds it has confirmed
        device.state[row] = sum(
            min(int.bit_count(update[f"Ld{index}DetectionStatus"] & 0b1100), len(detector.thresholds)) * LEVELS**index
            for index, detector in enumerate(program.detectors)
            if detector.inputs
        )


def _enter_outputs(device: Series, inputs: Series, row: int, update: Mapping[str, Any], program: Program) -> None:
    for index, detector in enumerate(program.detectors):
        if detector.inputs:
            status = update[f"Ld{index}Status"]
            device.output[row, index] = rcs.signed(status["output"])
            if detector.update_rate == 1:  # with no averaging, its inputs are the power itself
                bands = [term.band for term in detector.inputs]
                inputs.power[row, bands] = status["featureInputs"][: len(bands)]
