"""A virtual patient's files: EDF clips, a clip list and a diary; and a patient who follows a real table."""

import logging
from pathlib import Path

import edfio
import numpy as np

from edge.atomic import new_folder
from edge.errors import InputError
from edge.front_end import DEFAULT_BANDS
from hil_sim.patient import Patient
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.data.rows import Rows
from trainer.features.names import split_feature_name
from trainer.recording import Recording
from trainer.report.tidy import tidy_csv
from trainer.tables import read_table

CLIP_LIST = "clips.csv"
DIARY = "diary.csv"
MARKER = "SIMULATED.txt"
TABLE_SD = 0.25  # log10 power for one standard deviation of a table's feature

log = logging.getLogger(__name__)


def write_patient(patient: Patient, out: Path, target: str = "nrs", force: bool = False) -> Path:
    """Write the folder atomically, and return the path of its clip list."""
    log.info("Simulating %d clips", len(patient))
    with new_folder(out, MARKER, force) as draft:
        (draft / "clips").mkdir()
        names = [f"clips/simulated_{index:04d}.edf" for index in range(len(patient))]
        for index, name in enumerate(names):
            write_edf(patient.clip(index), draft / name)
        reports = [
            {"time": time.isoformat(sep=" "), target: float(rating), "simulated": "true"}
            for time, rating in zip(patient.times, patient.ratings, strict=True)
        ]
        listed = [{"file": name} | report for name, report in zip(names, reports, strict=True)]
        (draft / DIARY).write_text(tidy_csv(reports), encoding="utf-8")
        (draft / CLIP_LIST).write_text(tidy_csv(listed), encoding="utf-8")
        (draft / MARKER).write_text("Every signal in this folder was simulated by painedge.\n")
    return out / CLIP_LIST


def write_edf(recording: Recording, path: Path) -> None:
    assert recording.start is not None
    signals = [
        edfio.EdfSignal(data, recording.sfreq, label=channel, physical_dimension="uV")
        for channel, data in zip(recording.channels, recording.data_uv, strict=True)
    ]
    origin = edfio.Recording(startdate=recording.start.date(), equipment_code="simulated")
    edfio.Edf(signals, recording=origin, starttime=recording.start.time()).write(path)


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
