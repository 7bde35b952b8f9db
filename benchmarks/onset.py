"""What the onset detector costs: a bin through ONNX and NumPy, and the firmware on each emulated core."""

import tempfile
import time
from pathlib import Path

import numpy as np

from edge.errors import has_extra
from edge.front_end import DEFAULT_BANDS
from edge.onset.decoder import OnsetDecoder
from hil_sim.lfp import synthesise
from hil_sim.onset import run_hil
from trainer.onset.options import DetectorOptions, SpaceOptions, TrialOptions
from trainer.onset.session import from_recordings
from trainer.onset.train import train
from trainer.recording import Recording

CHANNELS, SFREQ, DURATION_S = ("Cz", "C3", "C4", "Fz", "Pz", "Fp1", "Fp2"), 250.0, 120


def _microseconds_a_bin(decoder: OnsetDecoder, signal_uv: np.ndarray) -> float:
    bins = np.split(signal_uv, 10 * DURATION_S, axis=1)
    start = time.process_time()
    for samples in bins:
        decoder.push(samples)
    return 1e6 * (time.process_time() - start) / len(bins)


def main() -> str:
    gains = np.full((len(CHANNELS), len(DEFAULT_BANDS)), -1.0)
    signal_uv = synthesise(np.random.default_rng(0), gains, round(SFREQ * DURATION_S), SFREQ)
    recording = Recording(signal_uv, SFREQ, CHANNELS, "simulated", simulated=True)
    session = from_recordings([recording], TrialOptions(), "simulated")
    with tempfile.TemporaryDirectory() as folder:
        bundle = train(session, Path(folder) / "bundle", TrialOptions(), SpaceOptions(), DetectorOptions())
    graph = OnsetDecoder.load(bundle)
    rows = [
        f"| a bin through {name} | {_microseconds_a_bin(decoder, signal_uv):.0f} µs | under 100,000, which is one bin |"
        for name, decoder in (("ONNX", graph), ("NumPy", OnsetDecoder(graph.detector)))
    ]
    for core in ("cortex-m4", "cortex-m0plus") if has_extra("hil") else ():
        found = run_hil(bundle, core)
        rows += [
            f"| {core}: instructions for each second of signal | {found.instructions_per_second:,} | |",
            f"| {core}: flash, RAM | {found.flash_bytes:,} B, {found.ram_bytes:,} B | |",
            f"| {core}: mismatches in {found.decisions} decisions | {found.mismatches} | 0 |",
        ]
    method = (
        f"{len(CHANNELS)} channels of simulated EEG at {SFREQ:g} Hz, pushed one 100 ms bin at a time. Times are of "
        "the CPU. The cores are emulated, and count instructions, not cycles."
    )
    return "\n".join(
        ["## Onset detector", "", method, "", "| figure | measured | target |", "|---|---|---|", *rows, ""]
    )


if __name__ == "__main__":
    print(main())
