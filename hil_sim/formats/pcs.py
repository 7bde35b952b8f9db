"""Activa PC+S pairs of `.txt` and `.xml`, in a folder for each side."""

from pathlib import Path

import numpy as np

from hil_sim.formats.implant import by_side, start_of
from trainer.recording import Recording

_SETTINGS = """<?xml version="1.0" encoding="utf-8"?>
<RecordingItem>
  <Simulated>true</Simulated>
  <INSTimeStamp>{start:%m/%d/%Y %I:%M:%S} {half}</INSTimeStamp>
  <RecordingDuration>00:{minutes:02}:{seconds:02}</RecordingDuration>
  <SenseChannelConfig>
    <TDSampleRate>{sfreq:g}Hz</TDSampleRate>
    <Channel1><ChannelType>TD</ChannelType><PlusInput>E3</PlusInput><MinusInput>E1</MinusInput></Channel1>
    <Channel3><ChannelType>{third}</ChannelType><PlusInput>E11</PlusInput><MinusInput>E9</MinusInput></Channel3>
  </SenseChannelConfig>
</RecordingItem>
"""


def write_pcs(recording: Recording, folder: Path) -> None:
    start = start_of(recording)
    minutes, seconds = divmod(round(recording.duration_s), 60)
    for side, own in by_side(recording, 2).items():
        path = folder / side / f"simulated_{start:%Y_%m_%d_%H_%M_%S}__MR_0.txt"
        path.parent.mkdir(parents=True, exist_ok=True)
        columns_mv = np.zeros((own.n_samples, 2))
        columns_mv[:, : len(own.channels)] = own.data_uv.T / 1000
        path.write_text("%.6f,0,%.6f,0,0,0\n" * own.n_samples % tuple(columns_mv.ravel().tolist()))
        third, half = "TD" if len(own.channels) == 2 else "Disabled", "AM" if start.hour < 12 else "PM"
        path.with_suffix(".xml").write_text(
            _SETTINGS.format(start=start, half=half, minutes=minutes, seconds=seconds, sfreq=own.sfreq, third=third)
        )
