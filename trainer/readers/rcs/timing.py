"""Puts a stream's packets in order, on one unbroken clock."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from edge.arrays import Floats, Ints
from edge.errors import InputError
from trainer.readers.channels import microvolts_per
from trainer.readers.rcs.files import SIGNAL_FILE, load_records, with_numbers

Stream = Literal["time", "power", "fft", "adaptive"]

TICK_S = 1e-4
TICK_PERIOD_S = 65_536 * TICK_S
SEQUENCE_PERIOD = 256

_FILES: dict[Stream, tuple[str, str | None]] = {
    "time": (SIGNAL_FILE, "TimeDomainData"),
    "power": ("RawDataPower.json", "PowerDomainData"),
    "fft": ("RawDataFFT.json", "FftData"),
    "adaptive": ("AdaptiveLog.json", None),
}
_STAMPS = np.dtype([(name, float) for name in ("sequence", "tick_s", "whole_s", "made_s", "received_s")])
_CLOCK_SET_S = 30  # the device's clock and the host's part by more than this only if one of them was set

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Packets:
    """One stream's packets in the order the device made them, each once.

    records: as in the file; for `adaptive`, the `AdaptiveUpdate`. `time` packets hold `keys` and `samples_mv`
        (channels, samples) in place of `ChannelSamples`.
    device_s: the time of each packet's last sample, by the device's tick, from an arbitrary zero.
    """

    records: tuple[dict[str, Any], ...]
    device_s: Floats
    stamps: Any

    def __len__(self) -> int:
        return len(self.records)

    @property
    def host_ms(self) -> Floats:
        """When each packet reached the host: the clock of `SettingsHistory`."""
        return self.stamps["received_s"] * 1000

    @property
    def sequence_steps(self) -> Ints:
        """From each packet to the next: 1 unless packets were lost, or the counter was reset."""
        return np.diff(self.stamps["sequence"]).astype(int) % SEQUENCE_PERIOD


def _stamp(record: dict[str, Any]) -> tuple[float, ...]:
    header, made_ms = record["Header"], float(record.get("PacketGenTime", -1))
    stamp = (
        float(header["dataTypeSequence"]),
        header["systemTick"] * TICK_S,
        float(header["timestamp"]["seconds"]),
        max(made_ms, 0) / 1000,  # the first packets carry the year 1
        record.get("PacketRxUnixTime", made_ms) / 1000,
    )
    if not all(abs(value) < 1e11 for value in stamp):
        raise ValueError
    return stamp


def _with_arrays(record: dict[str, Any]) -> dict[str, Any]:
    """Lists of Python floats would take four times the memory."""
    listed = record.pop("ChannelSamples")
    channels = sorted([listed] if isinstance(listed, dict) else listed, key=lambda channel: channel["Key"])
    samples_mv = np.array([channel["Value"] for channel in channels], dtype=float).reshape(len(channels), -1)
    keys = tuple(channel["Key"] for channel in channels)
    if not samples_mv.size or len(set(keys) & {0, 1, 2, 3}) < len(keys) or record["SampleRate"] not in (0, 1, 2):
        raise ValueError
    if (unit := record.get("Units")) != "millivolts":
        samples_mv *= (microvolts_per(str(unit)) or 1000) / 1000
    return record | {"keys": tuple(map(int, keys)), "samples_mv": samples_mv}


def elapsed_s(earlier: Any, later: Any) -> Floats:
    """Seconds between packets. The tick is exact but wraps every 6.55 s; the whole seconds say how often it did."""
    coarse_s = later["whole_s"] - earlier["whole_s"]
    host_s = later["received_s"] - earlier["received_s"]
    made_s = later["made_s"] - earlier["made_s"]
    # A leap that neither of the host's times shows is no pause: the device's clock was set, or the stamp is corrupt.
    was_set = (np.abs(coarse_s - host_s) > _CLOCK_SET_S) & (np.abs(coarse_s - made_s) > _CLOCK_SET_S)
    was_set &= np.abs(host_s) < np.abs(coarse_s)
    follows = (later["sequence"] - earlier["sequence"] + 8) % SEQUENCE_PERIOD <= 16
    coarse_s = np.where(was_set & (follows | (np.abs(coarse_s) > 3000)), host_s, coarse_s)
    fine_s = later["tick_s"] - earlier["tick_s"]
    fine_s += np.round((coarse_s - fine_s) / TICK_PERIOD_S) * TICK_PERIOD_S
    # A tick that restarted fits neither of the other clocks.
    restarted = (
        (np.abs(fine_s - coarse_s) > 1.05) & (np.abs(made_s - coarse_s) <= 1.2) & (np.abs(fine_s - made_s) > 0.5)
    )
    return np.where(restarted & (later["made_s"] > 0) & (earlier["made_s"] > 0), made_s, fine_s)


def read_packets(folder: Path, stream: Stream, clock: Packets | None = None) -> Packets:
    """A stream's packets; none if its file is missing. With `clock`, `device_s` shares that stream's zero."""
    name, key = _FILES[stream]
    records, stamped, n_incomplete = [], [], 0
    for record in load_records(folder / name, key):
        try:
            packet = record["AdaptiveUpdate"] if stream == "adaptive" else record
            if isinstance(packet["Header"]["systemTick"], str):
                packet = with_numbers(packet)
            stamp, packet = _stamp(packet), _with_arrays(packet) if stream == "time" else packet
        except (KeyError, TypeError, ValueError, OverflowError):
            n_incomplete += 1
            continue
        records.append(packet)
        stamped.append(stamp)
    if n_incomplete and not records and stream == "time":
        raise InputError(f"{folder / name}: all {n_incomplete} packets lack their header or samples. Copy it again.")
    if n_incomplete:
        log.warning("%s: %d incomplete packets are left out.", folder / name, n_incomplete)
    stamps = np.array(stamped, dtype=_STAMPS)
    if not records:
        return Packets((), np.empty(0), stamps)
    if clock:
        arrivals = np.maximum.accumulate(clock.stamps["received_s"])
        near = np.searchsorted(arrivals, stamps["received_s"]).clip(max=len(clock) - 1)
        device_s = clock.device_s[near] + elapsed_s(clock.stamps[near], stamps)
    else:
        device_s = np.r_[0, elapsed_s(stamps[:-1], stamps[1:]).cumsum()]
    # Packets of one tick go by their counter, which may wrap between them.
    half = SEQUENCE_PERIOD // 2
    counts = np.r_[0, ((np.diff(stamps["sequence"]) + half) % SEQUENCE_PERIOD - half).cumsum()]
    order = np.lexsort((counts, np.round(device_s / TICK_S)))
    repeated = (np.diff(device_s[order]) < TICK_S / 2) & (np.diff(stamps["sequence"][order]) == 0)
    order = order[np.r_[True, ~repeated]]
    return Packets(tuple(records[index] for index in order), device_s[order], stamps[order])
