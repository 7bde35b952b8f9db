"""The RC+S twin's speed and its agreement with a device, and the search for bands on simulated patients."""

import logging
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.markdown import section
from edge.features._front_end import Band as Range
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.profile import Device, load_profile
from firmware_params.implants.program import Band, Channel, Detector, Input, Program, Sensing, Therapy
from firmware_params.implants.twin import Twin
from hil_sim.patient import Patient, PatientOptions, simulate_patient
from hil_sim.twin.compare import compare
from hil_sim.twin.replay import replay_session
from tests.support import DATA, patient_dataset
from tests.trainer.implant.patients import train

CHUNK_S = 600
# Name, rate, FFT size, interval in ms, FFTs in an update, hours.
SPEED_CASES = (
    ("default", 250, 256, 500, 59, 24),
    ("bench", 500, 256, 100, 1, 24),
    ("heaviest settings", 500, 1024, 50, 1, 1),
)
PLANTED = Range(name="planted", low_hz=21, high_hz=24)
N_PLANTED_SEEDS, N_NULL_SEEDS = 3, 20


def times_real_time(sfreq: int, fft_size: int, interval_ms: int, update_rate: int, hours: int) -> float:
    channels = tuple(Channel(name=f"ch{slot}", slot=slot, trim=236) for slot in range(4))
    bands = tuple(Band(channel=n // 2, slot=n % 2, first_bin=4 + 5 * n, last_bin=9 + 5 * n) for n in range(8))
    sensing = Sensing.on(
        load_profile("rcs"), fft_size, sfreq=sfreq, interval_ms=interval_ms, shift=7, channels=channels, bands=bands
    )
    detectors = tuple(
        Detector(
            inputs=tuple(Input(band=first + n, weight=(-1) ** n) for n in range(4)),
            thresholds=(-100, 100),
            update_rate=update_rate,
        )
        for first in (0, 4)
    )
    therapy = Therapy(state_ma=(0, 1, 2) * 3, rise_ma_per_s=1, fall_ma_per_s=1)
    twin = Twin(Program(sensing=sensing, detectors=detectors, therapy=therapy))
    chunk_uv = np.random.default_rng(0).normal(0, 20, (4, CHUNK_S * sfreq))
    start = time.process_time()
    for _ in range(3600 * hours // CHUNK_S):
        twin.push(chunk_uv)
    return 3600 * hours / (time.process_time() - start)


def planted_patient(seed: int) -> Patient:
    """One band of the second channel follows the ratings, with a standard deviation of 0.1 log units besides."""
    patient = simulate_patient(PatientOptions(seed=seed, clips=100))
    log_gain = np.random.default_rng(seed).normal(0, 0.1, (len(patient), len(patient.channels), 1))
    log_gain[:, 1, 0] += 0.1 * (patient.ratings - patient.ratings.mean())
    return replace(patient, log_gain=log_gain, bands=(PLANTED,))


def trained(patient: Patient, device: Device, window_s: int) -> ImplantManifest:
    with tempfile.TemporaryDirectory() as folder:
        bundle = train(patient_dataset(patient), Path(folder) / "b", device, window=window_s)
    return bundle.manifest(ImplantManifest)


def is_planted(sensing: Sensing) -> bool:
    centre_hz = sensing.centre_hz(sensing.bands[0])
    return len(sensing.bands) == 1 and sensing.channels[0].name == "leftofc" and 21 <= centre_hz <= 24


def against_device() -> str:
    found = {folder.name: compare(replay_session(folder)) for folder in sorted((DATA / "rcs").iterdir())}
    rows = [
        [
            name,
            band["label"],
            band["n"],
            f"{band['r']:.5f}",
            f"{band['median_error']:.2%}, {band['p95_error']:.1%}",
            f"{band['fft_exact']:.0%} of {band['n_fft']}" if band["n_fft"] else "not streamed",
        ]
        for name, result in found.items()
        for band in result["bands"]
    ]
    detector = found["powercalc_500hz"]
    return section(
        "RC+S twin against a device",
        "`painedge twin` on the OpenMind bench recordings of one device (openmind-consortium/Analysis-rcs-data, "
        "doi:10.3389/fnhum.2021.714256). The arithmetic was worked out on these same recordings, which hold no "
        "patient's signal.",
        ["Recording", "Band", "FFTs", "r", "Error: median, 95th percentile", "Exact from the device's FFT"],
        rows,
        f"The first's large errors are at its noise floor. Its state agrees on "
        f"{detector['state_agreement']:.1%} of {detector['n_states']} records, with {detector['n_switches']} switches, "
        f"and its amplitude on {detector['amplitude_agreement']:.1%}. That is a weak test: the detector has one input, "
        "and no averaging, onset or blanking. FFTs that go over range while sensing starts up are reproduced from the "
        "FFT stream, but not from the signal.",
    )


def main() -> str:
    logging.getLogger("trainer").setLevel(logging.ERROR)
    return "\n\n".join([speed_and_search(), *([against_device()] if DATA.is_dir() else [])])


def speed_and_search() -> str:
    speeds = "; ".join(f"{times_real_time(*case):,.0f}" for _, *case in SPEED_CASES)
    names = "; ".join(name for name, *_ in SPEED_CASES)
    devices: tuple[Device, ...] = ("rcs", "pcs", "percept")
    found = [trained(planted_patient(seed), device, 30) for device in devices for seed in range(N_PLANTED_SEEDS)]
    cost = max(each.validation["auc_constrained"] - each.validation["auc_quantised"] for each in found)
    nulls = [simulate_patient(PatientOptions(seed=seed, clips=80, effect=0)) for seed in range(N_NULL_SEEDS)]
    aucs = [trained(patient, "rcs", 10).validation["auc"] for patient in nulls]
    return "\n".join(
        [
            "## Implant twin and search",
            "",
            "Speed is in CPU time, through 8 bands and both RC+S detectors. The search runs on simulated patients.",
            "",
            "| Measure | Result | Target |",
            "|---|---|---|",
            f"| Times real time: {names} | {speeds} | at least 1,000 |",
            f"| Planted band found, on 3 devices | {sum(is_planted(each.program.sensing) for each in found)} "
            f"of {len(found)} | all |",
            f"| Largest AUC lost to quantising | {cost:.4f} | at most 0.005 |",
            f"| Mean RC+S AUC with nothing planted, {len(aucs)} seeds | {np.mean(aucs):.3f} "
            f"(SD {np.std(aucs):.3f}) | 0.45 to 0.55 |",
        ]
    )


if __name__ == "__main__":
    print(main())
