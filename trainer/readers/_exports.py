"""The layouts in which headsets' own programs save text. `_headsets` reads them all by one set of rules."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Export:
    """One program's layout. Patterns for columns match whole names, in any case.

    opening: a pattern for the file's name, a line break and the start of its text.
    boards: the rates that it records at, the usual one first. Each has BrainFlow's name for the board, if that board's
        counter and rail apply.
    eeg: its columns of brain signal, in microvolts. A first group is the channel's name.
    others: the columns that are kept beside them, for `--channels`.
    valid: a column that is 0 where the program repeated a sample in place of a lost one.
    notes: a column of text whose rows are events, and no samples.
    unnamed: the columns of a file that has no header. `...` stands for as many numbered channels as it has.
        Its times, if it has any, are found among the last columns.
    """

    format: str
    opening: str
    boards: Mapping[float, str]
    eeg: str
    counter: str = ""
    time: str = ""
    marker: str = ""
    others: str = ""
    valid: str = ""
    notes: str = ""
    unnamed: tuple[str, ...] = ()


_MUSE = "(TP9|AF7|AF8|TP10)"
_CELL = r'"? *[,;\t] *"?'
_CROWN = ("CP3", "C3", "F5", "PO3", "PO4", "F6", "C4", "CP4")

EXPORTS = (
    # Its values lie around 800 uV, so a live Muse's rail does not apply. The first Muse sampled at 220 Hz.
    Export(
        "mind-monitor",
        rf'.*\n(.*\n){{0,5}}"?TimeStamp{_CELL}(.*{_CELL})?RAW_TP9{_CELL}RAW_AF7',
        {256: "", 220: "", 500: ""},
        eeg=f"RAW_{_MUSE}",
        time="TimeStamp",
        marker="Marker",
        others=r"AUX\w*",
        notes="Elements",
    ),
    Export(
        "muse-lsl",
        rf'.*\n(.*\n){{0,5}}(\w*{_CELL})?"?timestamps?{_CELL}TP9{_CELL}AF7{_CELL}AF8{_CELL}TP10'
        rf'({_CELL}(\w* ?AUX\w*|Marker\w*|stim|))*"? *\n',
        {256: "MUSE_2_BOARD"},
        eeg=_MUSE,
        time="timestamps?",
        marker=r"Marker\w*|stim",
        others=r".*AUX\w*",
    ),
    Export(
        "unicorn",
        rf"Unicorn\w*Recorder|.*\n(.*\n){{0,5}}.*EEG ?\d{_CELL}.*(Validation Indicator|CNT{_CELL}VALID|Battery Level)",
        {250: "UNICORN_BOARD"},
        eeg=r"EEG ?\d|F[zZ]|C[34zZ]|P[zZ]|PO[78]|O[zZ]",
        counter="Counter|CNT",
        marker="Trig(ger)?|Status",
        others="(Acc|Gyr|Bat).*",
        valid="Validation Indicator|VALID",
        unnamed=(
            *(f"EEG {number}" for number in range(1, 9)),
            *(f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ"),
            *("Battery Level", "Counter", "Validation Indicator"),
        ),
    ),
    # The maker states 256 Hz, and the times in its own sample file give 250.
    Export(
        "neurosity",
        rf'.*\n("?Sample ?Count{_CELL}CP[356]\b'
        rf"|(\d\d?({_CELL}-?\d+([.,]\d+)?(e-?\d+)?){{8}}{_CELL}([^\W\d][\w -]*)?{_CELL}1\d{{12}}(\.\d*)?\n){{2}})",
        {256: "CROWN_BOARD", 250: "CROWN_BOARD"},
        eeg=r"(?:CP|C|F|PO)\d",
        counter="Sample ?Count",
        time="Timestamp",
        marker=r"Marker.*",
        unnamed=("Sample Count", *_CROWN, "Marker"),
    ),
    # Version 5 and later name their columns. Older files end in motion, a time of day, and Unix time.
    Export(
        "openbci",
        rf'.*\n"?(%\s*OpenBCI|Sample Index(\s+|{_CELL})EXG)',
        {250: "CYTON_BOARD", 125: "CYTON_DAISY_BOARD", 200: "GANGLION_BOARD"},
        eeg="EXG.*",
        counter="Sample Index",
        time=r"Timestamp|Timestamp \(Formatted\)",
        marker="Marker.*",
        unnamed=("Sample Index", "..."),
    ),
    # What the GUI made of a Cyton's SD card. The date in it is that of the conversion.
    Export(
        "openbci",
        r".*\n%\s*OBCI (SD|Data Log)",
        {250: "CYTON_BOARD"},
        eeg="EXG.*",
        counter="Sample Index",
        unnamed=("Sample Index", "..."),
    ),
)


def export_of(path: Path, head: str) -> Export | None:
    """The layout of a file whose text begins with `head`."""
    opening = path.name + "\n" + re.sub(r"\r+\n?", "\n", head[:4096]).lstrip("\ufeff \n")
    return next((export for export in EXPORTS if re.match(export.opening, opening)), None)
