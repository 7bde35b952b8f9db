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
    f"Simulated EEG at {SFREQ:g} Hz, bin by bin, on emulated cores. The live target is {MOST_ON_M4:,} instructions "
    "on the M4. [Accuracy](onset.md#accuracy) is elsewhere."
)


def _milliseconds_a_second(decoder: OnsetDecoder, recording: Recording) -> float:
    bins = np.split(recording.pick(decoder.channels).data_uv, round(DURATION_S / decoder.hop_s), axis=1)
    start = time.process_time()
    for samples in bins:
        decoder.push(samples)
    return 1e3 * (time.process_time() - start) / DURATION_S


def _costs(bundle: Bundle, recording: Recording) -> dict[str, str]:
    graph = OnsetDecoder.load(bundle)
    times_ms = (_milliseconds_a_second(each, recording) for each in (graph, OnsetDecoder(graph.detector)))
    costs = {
        "channels": str(len(graph.channels)),
        "CPU ms a second: ONNX, NumPy": ", ".join(f"{ms:.1f}" for ms in times_ms),
    }
    if not has_extra("hil"):
        return costs
    runs = {core: run_hil(bundle, core, "evoked") for core in ("cortex-m4", "cortex-m0plus")}
    for core, found in runs.items():
        costs[f"{core}: instructions a second"] = f"{found.instructions_per_second:,}"
        costs[f"{core}: flash, RAM bytes"] = f"{found.flash_bytes:,}, {found.ram_bytes:,}"
    costs["decisions unlike the reference's"] = str(sum(found.mismatches for found in runs.values()))
    *_, delay, set_off = run_hil(bundle, scenario="closed-loop").checks
    return costs | {"closed loop: delay, bursts set off": f"{delay.value:.0f} ms, {set_off.value:.0%}"}


def main() -> str:
    gains = np.full((len(CHANNELS), len(DEFAULT_BANDS)), -1.0)
    signal_uv = synthesise(np.random.default_rng(0), gains, round(SFREQ * DURATION_S), SFREQ)
    recording = Recording(signal_uv, SFREQ, CHANNELS, "simulated", simulated=True)
    session = from_recordings([recording], TrialOptions(), "simulated")
    live, paper = (
        _costs(trained(session, TrialOptions(), SpaceOptions(), DetectorOptions(false_alarms=each)), recording)
        for each in (1, None)
    )
    rows = [(name, live[name], paper[name]) for name in live]
    return section("Onset detectors", METHOD, ("figure", "live", "the paper's"), rows)


if __name__ == "__main__":
    print(main())
