"""How often the report's map marks a cell where there is no link, and whether it finds a planted band."""

from functools import partial

import numpy as np

from benchmarks.markdown import section
from edge.features._front_end import DEFAULT_BANDS, FrontEnd
from hil_sim.lfp import synthesise
from hil_sim.patient import CHANNELS, CLIP_SD, SFREQ, pain_course, report_days, wander
from tests.support import DATA, STUDY_FEATURES
from trainer.chronic.evidence import band_grid, frequency_grid, link_map
from trainer.data.dataset import Clip, Dataset
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.features.clips import measure
from trainer.recording import Recording
from trainer.validation.known import Known

N_PATIENTS, N_PLANTED, N_CLIPS, CLIP_S = 200, 50, 100, 3
CHANNEL, BAND = 1, 3  # left OFC beta
PLANTED_SDS = (0.8, 2.0)


def patient(seed, planted_sd=0.0, slow=False, n_clips=N_CLIPS):
    """Simulated clips and ratings. With `slow`, pain and every band also drift and follow the hour, unrelated."""
    rng = np.random.default_rng([seed, slow])
    days, shape = report_days(rng, n_clips), (n_clips, len(CHANNELS), len(DEFAULT_BANDS))
    pain, gain = pain_course(rng, days), rng.normal(size=shape)
    if slow:
        pain += wander(rng, days, 7)[:, 0]
        gain += wander(rng, days, 7, gain[0].size).reshape(shape)
        gain += np.cos(2 * np.pi * (days[:, None, None] + rng.uniform(size=shape[1:])))
    gain[:, CHANNEL, BAND] += planted_sd * pain

    def clip(row):
        signal_uv = synthesise(np.random.default_rng([seed, row, 2]), CLIP_SD * gain[row], int(CLIP_S * SFREQ), SFREQ)
        return Recording(signal_uv, SFREQ, CHANNELS, "simulated", simulated=True)

    clips = tuple(Clip(str(row), str(row), partial(clip, row)) for row in range(n_clips))
    about = {"clips": clips, "channels": CHANNELS, "sfreq": SFREQ, "simulated": True}
    return Dataset("simulated", np.arange(n_clips), _rated(rng, pain), days % 1 * 24, days, **about)


def _rated(rng, pain):
    return np.clip(np.round(5 + 1.5 * pain + rng.normal(0, 0.4, len(pain))), 0, 10)


def marks(data):
    """For each cell that the map marks, whether it overlaps the planted band."""
    spectra = measure(data, FrontEnd(channels=CHANNELS, sfreq=SFREQ, window_frames=CLIP_S), cache=False).spectra
    found, band = link_map(frequency_grid(spectra), data.ratings, Known(data.hours, data.days, {})), DEFAULT_BANDS[BAND]
    edges = found["edges_hz"]
    return [c == CHANNEL and edges[i + 1] > band.low_hz and edges[i] < band.high_hz for c, i in found["marked"]]


def _marked_on_real(name):
    data = load_dataset(DATA / "study" / f"{name}_bndpwrbl.json", DataOptions(target="nrs", features=STUDY_FEATURES))
    grid, known = band_grid(data.feature_names, data.features), Known(data.hours, data.days, {})
    for rng in map(np.random.default_rng, range(N_PATIENTS)):
        pain = pain_course(rng, data.days) + wander(rng, data.days, 7)[:, 0]
        yield len(link_map(grid, _rated(rng, pain), known)["marked"]) > 0


def main() -> str:
    false = [np.mean([bool(marks(patient(seed, slow=slow))) for seed in range(N_PATIENTS)]) for slow in (False, True)]
    false += [np.mean(list(_marked_on_real(name))) for name in ("CP1", "CP2")]
    rows = []
    for size in PLANTED_SDS:
        planted = [marks(patient(seed, size)) for seed in range(N_PLANTED)]
        rows.append([size, *(f"{np.mean(list(map(test, planted))):.0%}" for test in (any, lambda own: not all(own)))])
    return section(
        "The report's map",
        f"With no link, it marks some cell in {min(false):.1%} to {max(false):.1%} of {N_PATIENTS} patients "
        "(target: 6%): simulated, with and without drift, or CP1's and CP2's features with simulated pain. Below, one "
        f"band follows pain in {N_PLANTED} simulated patients with {N_CLIPS} clips of {CLIP_S} s, which are noisier "
        "than 30 s.",
        ["SDs per SD of pain", "Band marked", "Another marked"],
        rows,
    )


if __name__ == "__main__":
    print(main())
