"""Summit RC+S session folders.

folder = session_folder(path)
settings = SettingsHistory.load(folder)
signal = read_packets(folder, "time")
power = read_packets(folder, "power", clock=signal)
for run in runs(signal, settings):
    inside = run.holds(power.device_s)
    ends = run.positions(power.device_s[inside])  # columns of run.recording.on_time_axis()
"""

from trainer.readers.rcs.files import load_records, session_folder
from trainer.readers.rcs.settings import SettingsHistory
from trainer.readers.rcs.signals import Run, runs
from trainer.readers.rcs.timing import Packets, read_packets

__all__ = ["Packets", "Run", "SettingsHistory", "load_records", "read_packets", "runs", "session_folder"]
