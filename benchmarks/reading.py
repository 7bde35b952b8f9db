"""Memory against a recording's length, and the CPU that text takes beside pandas."""

import os
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import edfio
import numpy as np
import pandas as pd

from benchmarks.markdown import section
from trainer.readers import read_recording

SFREQ, N_CHANNELS, N_CLIPS, CLIP_S = 256, 19, 48, 30
START = datetime(2025, 3, 3)
RNG = np.random.default_rng(0)


def _write_days(folder: Path, n_days: int) -> Path:
    """Noise under each report. The rest of the file is a hole, which takes no disk."""
    path, n_records, diary = folder / "long.edf", 86_400 * n_days, ["time,nrs"]
    signals = [
        edfio.EdfSignal(np.zeros(SFREQ), SFREQ, label=f"E{n}", physical_dimension="uV", physical_range=(-3276, 3276))
        for n in range(N_CHANNELS)
    ]
    header = edfio.Edf(signals, recording=edfio.Recording(startdate=START.date())).to_bytes()[: 256 * (N_CHANNELS + 1)]
    with path.open("wb") as stream:
        stream.write(header[:236] + b"%-8d" % n_records + header[244:])
        for end_s in range(n_records // N_CLIPS, n_records + 1, n_records // N_CLIPS):
            stream.seek(len(header) + (end_s - CLIP_S) * N_CHANNELS * SFREQ * 2)
            stream.write(RNG.normal(0, 200, CLIP_S * N_CHANNELS * SFREQ).astype("<i2").tobytes())
            diary.append(f"{START + timedelta(seconds=end_s)},{RNG.integers(11)}")
    (folder / "diary.csv").write_text("\n".join(diary))
    return path


def _training_mb(folder: Path, n_days: int) -> float:
    flags = ["--reports", folder / "diary.csv", "--target", "nrs", "--no-cache", "--out", folder / str(n_days)]
    command = [sys.executable, "-m", "painedge", "train", _write_days(folder, n_days), *flags]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL).pid, 0)
    assert status == 0
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def _texts() -> dict[str, tuple[str, dict]]:
    """About 7 MB in each layout, and what pandas must be told of it."""

    def text(n_rows: int, names: list[str], **how) -> str:
        frame = pd.DataFrame(RNG.normal(0, 20, (n_rows, len(names))).round(6), columns=names)
        n = np.arange(n_rows)
        known = {
            "Sample Index": n % 256,
            "Timestamp": 1.7e9 + n / 250,
            "timestamps": (1.7e9 + n / 256).round(3),
            "TimeStamp": pd.to_datetime((1.7e12 + n / 0.256).round(), unit="ms"),
            "time": pd.to_datetime(1.7e12 + 4 * n, unit="ms"),
            "Elements": "",
        }
        return frame.assign(**{name: known[name] for name in names if name in known}).to_csv(index=False, **how)

    muse, exg = ["TP9", "AF7", "AF8", "TP10"], [f"EXG Channel {n}" for n in range(8)]
    monitor = ["TimeStamp", *(f"Alpha_{n}" for n in range(20)), *(f"RAW_{name}" for name in muse)]
    gui = ["Sample Index", *exg, *(f"Other {n}" for n in range(13)), "Timestamp", "Marker"]
    return {
        "Mind Monitor": (text(17_000, [*monitor, *(f"HSI_{n}" for n in range(14)), "Elements"]), {}),
        "muse-lsl": (text(110_000, ["timestamps", *muse, "Right AUX"]), {}),
        "OpenBCI GUI": ("%OpenBCI Raw EXG Data\n%Sample Rate = 250 Hz\n" + text(29_000, gui), {"skiprows": 2}),
        "BrainFlow": (text(29_000, gui, header=False, sep="\t"), {"sep": "\t"}),
        "CSV with dates": (text(110_000, ["time", "C3", "C4", "O1", "O2"]), {}),
    }


def _ratio(path: Path, how: dict) -> float:
    least = [np.inf, np.inf]
    for _ in range(5):
        for index, read in enumerate((read_recording, lambda path: pd.read_csv(path, **how))):
            began = time.process_time()
            read(path)
            least[index] = min(least[index], time.process_time() - began)
    return least[0] / least[1]


def main() -> str:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        day_mb, ten_mb = _training_mb(folder, 1), _training_mb(folder, 10)
        ratios = {}
        for name, (text, how) in _texts().items():
            (folder / "a.csv").write_text(text)
            ratios[name] = _ratio(folder / "a.csv", how)
    return section(
        "Reading",
        f"Training on {N_CLIPS} clips of simulated {N_CHANNELS}-channel EDF peaks at {day_mb:.0f} MB resident for a "
        f"day (840 MB), and {ten_mb:.0f} MB for ten; the target is 600. Simulated text of 7 MB takes this multiple of "
        "`pandas.read_csv`'s CPU; the target is 3.",
        list(ratios),
        [[f"{ratio:.1f}" for ratio in ratios.values()]],
    )


if __name__ == "__main__":
    print(main())
