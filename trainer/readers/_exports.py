"""The layouts in which headsets' own programs save text. `_headsets` reads them all by one set of rules."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Export:
    """One program's layout. Patterns for columns match whole names, in any case.

    opening: a pattern for the start of one of its first lines, with commas between bare cells, or for its name.
    boards: the rates that it records at, the usual one first. Each has BrainFlow's name for the board, if that board's
        counter and rail apply.
    eeg: its columns of brain signal, in microvolts. A first group is the channel's name. Empty if it has none.
    others: the columns that are kept beside them, for `--channels`.
    valid: a column that is 0 where the program repeated a sample in place of a lost one.
    notes: a column of text, each entry an event. A row with nothing else is no sample.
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


_OPENING_LINES = 8
_MUSE = "(TP9|AF7|AF8|TP10)"
_NUMBER = r"[-+]?\d+(\.\d+)?(e[-+]?\d+)?"
_ELECTRODE = r"(?:Fp|AF|FC|FT|CP|TP|PO|[FCTPO])(?:\d\d?|z)"
_CROWN = ("CP3", "C3", "F5", "PO3", "PO4", "F6", "C4", "CP4")

EXPORTS = (
    # Its values lie around 800 uV, so a live Muse's rail does not apply. The first Muse sampled at 220 Hz.
    Export(
        "mind-monitor",
        r"(?=.*\btime.?stamp\b)(?=.*\bRAW.TP9\b)(?=.*\bRAW.AF7\b)",
        {256: "", 220: "", 500: ""},
        eeg=f"RAW.{_MUSE}",
        time="Time.?Stamp",
        marker="Marker",
        others="AUX.*",
        notes="Elements",
    ),
    Export(
        "muse-lsl",
        rf"(?=.*\btimestamps?\b)(?=.*\bTP9\b)(?>(timestamps?|{_MUSE}|\w* ?AUX\w*|Marker\w*|stim|index|)(,|$))+$",
        {256: "MUSE_2_BOARD"},
        eeg=_MUSE,
        time="timestamps?",
        marker=r"Marker\w*|stim",
        others=r".*AUX\w*",
    ),
    # It saves motion and pulse beside the EEG, each in a file of its own.
    Export("muse-lsl", r"timestamps,(X,Y,Z|PPG1,PPG2,PPG3)(,Marker\d*)*$", {}, eeg=""),
    # The start of a file's name is a setting, and so is each column after the channels.
    Export(
        "unicorn",
        r"\AUnicorn\w*Recorder|(?=.*\bEEG ?\d\b)(?=.*(Validation Indicator|CNT,VALID|Battery Level))"
        r"|.*\bBattery( Level)?,Counter,Validation"
        r"|(EEG \d,){8}((ACC [XYZ]|GYR [XYZ]|CNT|BAT|VALID|DT|TRIG)(,|$))+$",
        {250: "UNICORN_BOARD"},
        eeg=rf"(?:EEG|Ch|Channel)[ _]?\d|{_ELECTRODE}",
        counter="Counter|CNT",
        time="Time(stamp)?",
        marker="Trig(ger)?|Status",
        others="(Acc|Gyr|Bat).*",
        valid="Validation( Indicator)?|VALID",
        unnamed=(
            *(f"EEG {number}" for number in range(1, 9)),
            *(f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ"),
            *("Battery Level", "Counter", "Validation Indicator"),
        ),
    ),
    # The maker states 256 Hz, and the times in its own sample file give 250.
    Export(
        "neurosity",
        r"(?=.*\bSample ?Count\b).*\bCP[356]\b"
        rf"|((\d\d?(\.0*)?|\d\.\d+e\+0[01])(,{_NUMBER}){{8}},([^\W\d][\w -]*|0(\.0*(e\+00)?)?)?"
        r",1(\d{12}(\.\d*)?|\.\d+e\+?12),?\n){2}",
        {256: "CROWN_BOARD", 250: "CROWN_BOARD"},
        eeg=_ELECTRODE,
        counter="Sample ?Count",
        time="Timestamp",
        notes="Marker.*",
        unnamed=("Sample Count", *_CROWN, "Marker"),
    ),
    # Version 5 and later name their columns. Older files end in motion, a time of day, and Unix time, and people
    # often delete their comments.
    Export(
        "openbci",
        rf"% *OpenBCI|(?=.*\bSample Index\b).*\bEXG|\AOpenBCI-RAW.*\n\d{{1,3}}(,{_NUMBER}){{7,}},\d\d?:\d\d:\d\d",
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
        r"% *OBCI (SD|Data Log)",
        {250: "CYTON_BOARD"},
        eeg="EXG.*",
        counter="Sample Index",
        unnamed=("Sample Index", "..."),
    ),
)


def export_of(path: Path, head: str) -> Export | None:
    """The layout of a file whose text begins with `head`."""
    lines = [line for line in head[:8192].splitlines() if line.strip(' \t,;"')][:_OPENING_LINES]
    text = "\n".join([path.name, *lines, ""]).replace('"', "")
    text = text.replace(",", ".") if text.count(";") + text.count("\t") > text.count(",") / 2 else text
    text = re.sub(r" *[,;\t] *", ",", text)
    return next((export for export in EXPORTS if re.search(f"(?im)^(?:{export.opening})", text)), None)
