"""What the onset detectors cost: a second of signal through ONNX and NumPy, and the firmware on each emulated core."""

import time

import numpy as np

from benchmarks.markdown import section
from edge.bundle import Bundle
from edge.errors import has_extra
from edge.features._front_end import DEFAULT_BANDS
from edge.onset.decoder import OnsetDecoder
from hil_sim.lfp import synthesise
from hil_sim.onset import run_hil
from trainer.onset.options import DetectorOptions, SpaceOptions, TrialOptions
from trainer.onset.session import from_recordings
from trainer.onset.spatial import CENTRAL
from trainer.onset.train import trained
from trainer.recording import Recording

CHANNELS, SFREQ, DURATION_S = (*CENTRAL, "Fp1", "Fp2"), 250.0, 60
MOST_ON_M4 = 313_000
METHOD = (
    f"Simulated EEG at {SFREQ:g} Hz on each detector's default channels, pushed one bin at a time. Times are of the "
    "CPU. The cores are emulated, and count instructions, not cycles. Accuracy is in [onset](onset.md#accuracy)."
)


def _milliseconds_a_second(decoder: OnsetDecoder, recording: Recording) -> float:
    bins = np.split(recording.pick(decoder.channels).data_uv, round(DURATION_S / decoder.hop_s), axis=1)
    start = time.process_time()
    for samples in bins:
        decoder.push(samples)
    return 1e3 * (time.process_time() - start) / DURATION_S


def _costs(bundle: Bundle, recording: Recording) -> dict[str, str]:
    graph = OnsetDecoder.load(bundle)
    costs = {"channels, and a decision every": f"{len(graph.channels)}, {1000 * graph.hop_s:.0f} ms"}
    for name, decoder in (("ONNX", graph), ("NumPy", OnsetDecoder(graph.detector))):
        costs[f"a second of signal through {name}"] = f"{_milliseconds_a_second(decoder, recording):.1f} ms"
    for core in ("cortex-m4", "cortex-m0plus") if has_extra("hil") else ():
        found = run_hil(bundle, core, "evoked")
        costs[f"{core}: instructions for each second of signal"] = f"{found.instructions_per_second:,}"
        costs[f"{core}: flash, RAM"] = f"{found.flash_bytes:,} B, {found.ram_bytes:,} B"
        costs[f"{core}: decisions unlike the reference's"] = f"{found.mismatches} of {found.decisions:,}"
    return costs


def main() -> str:
    gains = np.full((len(CHANNELS), len(DEFAULT_BANDS)), -1.0)
    signal_uv = synthesise(np.random.default_rng(0), gains, round(SFREQ * DURATION_S), SFREQ)
    recording = Recording(signal_uv, SFREQ, CHANNELS, "simulated", simulated=True)
    session = from_recordings([recording], TrialOptions(), "simulated")
    live, paper = (
        _costs(trained(session, TrialOptions(), SpaceOptions(), DetectorOptions(false_alarms=each)), recording)
        for each in (1, None)
    )
    target = f"The live detector's target is at most {MOST_ON_M4:,} instructions a second on Cortex-M4."
    rows = [(name, live[name], paper[name]) for name in live]
    return section("Onset detectors", METHOD, ("figure", "live", "the paper's"), rows, target)


if __name__ == "__main__":
    print(main())
