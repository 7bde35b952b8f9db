"""Envelope correlation against mne-connectivity, on 63 channels and 5 minutes of simulated EEG at 1000 Hz."""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from trainer.resting.connectivity import BANDS_HZ, analytic_segments, connectivity_features, envelope_correlation

N_CHANNELS, SFREQ, DURATION_S = 63, 1000.0, 300


def _peak_bytes() -> int:
    if sys.platform == "linux":  # getrusage would carry over the peak of the parent process
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _measure() -> dict[str, float]:
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(N_CHANNELS, N_CHANNELS))
    data_uv = mixing @ rng.normal(size=(N_CHANNELS, round(SFREQ * DURATION_S)))

    start = time.process_time()
    features, _ = connectivity_features(data_uv, SFREQ, [f"E{row}" for row in range(N_CHANNELS)], 200.0)
    whole_s = time.process_time() - start

    segments = analytic_segments(data_uv, SFREQ, BANDS_HZ["alpha"])
    start = time.process_time()
    ours = envelope_correlation(segments)
    ours_s = time.process_time() - start
    peak_bytes = _peak_bytes()

    from mne_connectivity import envelope_correlation as peer  # only now, to keep it out of our peak memory

    start = time.process_time()
    theirs = peer(segments, verbose="error").combine().get_data("dense")[..., 0]
    theirs_s = time.process_time() - start

    difference = float(np.abs(ours - theirs).max())
    return {
        "ours": ours_s,
        "theirs": theirs_s,
        "whole": whole_s,
        "n": len(features),
        "peak": peak_bytes,
        "difference": difference,
    }


def main() -> str:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:  # a process of its own, for its peak memory
        found = pool.submit(_measure).result()
    return f"""## Envelope correlation

{N_CHANNELS} channels and {DURATION_S // 60} minutes of simulated EEG at {SFREQ:g} Hz. Both libraries get the same
analytic 3 s segments of the alpha band. Times are of the CPU; memory is the process's peak, with the input.

| figure | measured | target |
|---|---|---|
| painedge, one band | {found["ours"]:.2f} s | |
| mne-connectivity, one band | {found["theirs"]:.2f} s | |
| speed-up | {found["theirs"] / found["ours"]:.1f} times | at least 3 |
| largest difference | {found["difference"]:.0e} | under 1e-6 |
| all {found["n"]:,} features from raw signal | {found["whole"]:.1f} s | |
| peak memory | {found["peak"] / 1e9:.2f} GB | under 2 |
"""


if __name__ == "__main__":
    print(main())
