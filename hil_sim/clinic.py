"""A virtual patient's files: recordings, a clip list and a diary; and a patient who follows a real table."""

from pathlib import Path

import numpy as np

from edge.errors import InputError
from edge.features._front_end import DEFAULT_BANDS
from edge.files._atomic import new_folder
from edge.progress import track
from hil_sim.formats import Format
from hil_sim.formats.pcs import write_pcs
from hil_sim.formats.percept import PerceptMemory, write_percept
from hil_sim.formats.plain import write_edf, write_npz
from hil_sim.formats.rcs import write_rcs
from hil_sim.patient import Patient
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.data.rows import Rows
from trainer.features.names import split_feature_name
from trainer.report.tidy import tidy_csv
from trainer.tables import read_table

CLIPS = "clips"
CLIP_LIST = "clips.csv"
DIARY = "diary.csv"
MARKER = "SIMULATED.txt"
_WHAT = "Simulating clips"
CLIPS_PER_REPORT = 20
TABLE_SD = 0.25  # log10 power for one standard deviation of a table's feature


def write_patient(
    patient: Patient, out: Path, target: str = "nrs", force: bool = False, format: Format = "edf"
) -> Path:
    """Write the folder atomically, and return the DATA to train on.

    That is a clip list for `edf` and `npz`. For an implant it is the folder of recordings, which goes with the diary.
    """
    with new_folder(out, MARKER, force) as draft:
        (draft / CLIPS).mkdir()
        names = _write_clips(patient, draft / CLIPS, format)
        reports = [
            {"time": time.isoformat(sep=" "), target: float(rating), "simulated": "true"}
            for time, rating in zip(patient.times, patient.ratings, strict=True)
        ]
        (draft / DIARY).write_text(tidy_csv(reports), encoding="utf-8")
        if names:
            listed = [{"file": f"{CLIPS}/{name}"} | report for name, report in zip(names, reports, strict=True)]
            (draft / CLIP_LIST).write_text(tidy_csv(listed), encoding="utf-8")
        (draft / MARKER).write_text("Every signal in this folder was simulated by painedge.\n")
    return out / (CLIP_LIST if names else CLIPS)


def _write_clips(patient: Patient, folder: Path, format: Format) -> list[str]:
    """The files' names, if each clip is one file."""
    indices = range(len(patient))
    if format == "percept":
        memory = PerceptMemory()
        for first in track(indices[::CLIPS_PER_REPORT], _WHAT):
            path = folder / f"Report_Json_Session_Report_simulated_{first // CLIPS_PER_REPORT:03d}.json"
            write_percept(map(patient.clip, indices[first : first + CLIPS_PER_REPORT]), path, memory)
        return []
    if format in ("rcs", "pcs"):
        for index in track(indices, _WHAT):
            (write_rcs if format == "rcs" else write_pcs)(patient.clip(index), folder)
        return []
    names = [f"simulated_{index:04d}.{format}" for index in indices]
    for index, name in enumerate(track(names, _WHAT)):
        (write_edf if format == "edf" else write_npz)(patient.clip(index), folder / name)
    return names


def patient_from_table(path: Path, options: DataOptions, seed: int = 0) -> Patient:
    """Clips whose band power follows a table's features, with its times and ratings."""
    table = load_dataset(path, options)
    if table.features is None or table.days is None:
        raise InputError(f"{path}: --from-table needs a feature table with times. Name their column with --time.")
    places = [split_feature_name(name) for name in table.feature_names]
    channels = tuple(dict.fromkeys(channel for channel, _ in places))
    band_names = [band.name for band in DEFAULT_BANDS]
    log_gain = np.zeros((len(table), len(channels), len(band_names)))
    for name, (channel, band), values in zip(table.feature_names, places, table.features.T, strict=True):
        if band is None or not (0 < len(channel) <= 16 and channel.isascii()):
            raise InputError(
                f"{table.source}: column '{name}' is not a channel (up to 16 ASCII characters) followed by a band "
                f"({', '.join(band_names)}). Choose the band power columns with --features."
            )
        scaled = (values - values.mean()) / (values.std() or 1)
        log_gain[:, channels.index(channel), band_names.index(band)] = TABLE_SD * scaled
    rows = Rows.of(read_table(path, encoding=options.encoding, sheet=options.sheet), options)
    local = {
        row: time.replace(tzinfo=None) for row, time in zip(rows.table.rows, rows.times or (), strict=True) if time
    }
    times = tuple(local[row] for row in table.rows)
    return Patient(times, table.ratings, log_gain, channels=channels, seed=seed)
