"""What a Cyton writes to its SD card. Built from the firmware's source and OpenBCI's manual; no real file was seen.

A line holds a counter and each channel's signed 24-bit count, in hexadecimal, and at times the accelerometer. Lines
such as `%STOP AT` are followed by the board's milliseconds. The card has no calendar, and past the footer holds
whatever was there before.
"""

import re
from pathlib import Path

import numpy as np

from edge.errors import InputError
from edge.sources._board_table import traits_of
from firmware_params.options import CYTON_UV_PER_COUNT
from trainer.readers.options import ReadOptions
from trainer.readers.sample_times import as_gaps
from trainer.recording import Recording
from trainer.tables._content import opened

_RATES_HZ = (250, 500, 1000, 2000, 4000, 8000, 16_000)
_STAMP = re.compile(rb"%(STOP|START) AT\s+([0-9A-F]{1,8})\s")


def read_sd_card(path: Path, options: ReadOptions) -> list[Recording]:
    with opened(path) as stream:
        content, _, _ = stream.read().partition(b"%Total time")
    stated = re.search(rb"%SamplingFreq:\s+([0-9A-F]{1,8})\s", content[-100:])
    sfreq = options.sfreq or float(rate if stated and (rate := int(stated[1], 16)) in _RATES_HZ else _RATES_HZ[0])
    n_channels = 16 if re.search(rb"(,[0-9A-F]{6}){16}", content[:4096]) else 8
    line = re.compile(rb"(?m)^[0-9A-F]{2}(?:,[0-9A-F]{6}){%d}(?![0-9A-F])" % n_channels)
    parts, stamps = _STAMP.split(content)[::3], _STAMP.findall(content)
    runs = [line.findall(part) for part in parts]
    if not any(runs):
        raise InputError(f"{path} holds no samples. Copy it again.")
    packed = bytes.fromhex(b"".join(map(b"".join, runs)).replace(b",", b"").decode())
    rows = np.frombuffer(packed, np.uint8).reshape(-1, 1 + 3 * n_channels)
    high, middle, low = rows[:, 1:].reshape(len(rows), n_channels, 3).T
    counts = high.astype(np.int8) * 65_536.0 + middle * 256.0 + low

    traits = traits_of("CYTON_BOARD")
    assert traits.counter
    missing = traits.counter.lost_before(rows[:, 0].astype(float), None)[1:].astype(float)
    n_before, times_ms = np.cumsum([len(run) for run in runs]), [int(ms, 16) for _, ms in stamps]
    for at in range(1, len(stamps)):
        if (stamps[at - 1][0], stamps[at][0]) == (b"STOP", b"START") and 0 < n_before[at] < len(rows):
            missing[n_before[at] - 1] = max(1, round((times_ms[at] - times_ms[at - 1]) / 1000 * sfreq))
    names = tuple(f"EXG Channel {number}" for number in range(n_channels))
    data_uv = np.ascontiguousarray(counts * CYTON_UV_PER_COUNT)  # at the default gain; the file does not state it
    return [Recording(data_uv, sfreq, names, "openbci", gaps=as_gaps(missing), device={"rail_uv": traits.rail_uv})]
