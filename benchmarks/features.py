"""Clip features beside MNE's multitaper."""

import time

import numpy as np
from mne.time_frequency import psd_array_multitaper

from benchmarks.markdown import section
from edge.features._bandpower import BandPower, window_features
from edge.features._front_end import FrontEnd
from hil_sim.patient import CHANNELS, CLIP_S, SFREQ, PatientOptions, simulate_patient
from trainer.features.multitaper import HALF_BANDWIDTH, log_spectrum

N_CLIPS, BATCH = 450, 50


def main() -> str:
    patient, front_end = simulate_patient(PatientOptions(clips=N_CLIPS)), FrontEnd(channels=CHANNELS, sfreq=SFREQ)
    band_power = BandPower(front_end)
    settings = {"fmax": 100, "bandwidth": 2 * HALF_BANDWIDTH / CLIP_S, "normalization": "full", "verbose": "error"}
    contenders = {
        "MNE": lambda clips: np.log10(psd_array_multitaper(clips, SFREQ, **settings)[0]),
        "deployed": lambda clips: [window_features(clip, front_end, band_power) for clip in clips],
        "study": lambda clips: [log_spectrum(clip, front_end) for clip in clips],
    }
    seconds, error = dict.fromkeys(contenders, 0.0), 0.0
    for first in range(0, N_CLIPS, BATCH):
        clips, results = np.array([patient.clip(index).data_uv for index in range(first, first + BATCH)]), {}
        for name, compute in contenders.items():
            start = time.process_time()
            results[name] = compute(clips)
            seconds[name] += time.process_time() - start
        ours = np.array(results["study"])
        error = max(error, np.abs(ours - results["MNE"][..., : ours.shape[-1]])[..., 1:].max())
    return section(
        "Clip features",
        f"{N_CLIPS} simulated clips of 4 channels and 30 s at 422 Hz, interleaved on one thread.",
        ["", "CPU seconds", "Times faster than MNE", "Target"],
        [
            [title, f"{seconds[name]:.2f}", f"{seconds['MNE'] / seconds[name]:.1f}", target]
            for name, title, target in (
                ("MNE", "MNE's `psd_array_multitaper`", ""),
                ("deployed", "Default features, with quality checks", 8),
                ("study", "Study features", 1.5),
            )
        ],
        f"The study's log10 spectra differ from MNE's by at most {error:.0e}.",
    )


if __name__ == "__main__":
    print(main())
