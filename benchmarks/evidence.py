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
    seeds, target = range(N_PATIENTS), "at most 6%"
    outcomes = [
        ("No link: any cell", [bool(marks(patient(seed))) for seed in seeds], target),
        (
            "No link, both drift and follow the hour: any cell",
            [bool(marks(patient(s, slow=True))) for s in seeds],
            target,
        ),
        *((f"No link, {name}'s features: any cell", list(_marked_on_real(name)), target) for name in ("CP1", "CP2")),
    ]
    for size in PLANTED_SDS:
        planted = [marks(patient(seed, size)) for seed in range(N_PLANTED)]
        outcomes.append((f"Band planted at {size}: that band", list(map(any, planted)), ""))
        outcomes.append((f"Band planted at {size}: a cell outside it", [not all(cells) for cells in planted], ""))
    return section(
        "The report's map",
        f"Simulated patients give {N_CLIPS} reports, each with a 4-channel clip of {CLIP_S} s, from which the map is "
        "made as in training. A planted band moves by so many of its clip-to-clip SDs for each SD of pain. Clips this "
        "short add more noise of their own than that SD, so a weak link is harder to find than in clips of 30 s. "
        "CP1 and CP2 are the real features and report times of Shirvalkar et al. 2023, with simulated slow pain.",
        ["What is marked", "Patients", "Share", "Target"],
        [[title, len(each), f"{np.mean(each):.1%}", aim] for title, each, aim in outcomes],
    )


if __name__ == "__main__":
    print(main())
