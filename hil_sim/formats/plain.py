"""One file for each clip: EDF, or NumPy arrays."""

from pathlib import Path

import edfio
import numpy as np

from trainer.recording import Recording


def write_edf(recording: Recording, path: Path) -> None:
    assert recording.start is not None
    signals = [
        edfio.EdfSignal(data, recording.sfreq, label=channel, physical_dimension="uV")
        for channel, data in zip(recording.channels, recording.data_uv, strict=True)
    ]
    origin = edfio.Recording(startdate=recording.start.date(), equipment_code="simulated")
    edfio.Edf(signals, recording=origin, starttime=recording.start.time()).write(path)


def write_npz(recording: Recording, path: Path) -> None:
    assert recording.start is not None
    np.savez(
        path,
        data_uv=recording.data_uv.astype(np.float32),
        sfreq=recording.sfreq,
        channels=recording.channels,
        start=recording.start.isoformat(),
        simulated=True,
    )
