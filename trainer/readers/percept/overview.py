"""What `inspect` says of a report's clock and leads."""

from collections.abc import Mapping
from typing import Any

from trainer.readers.percept._survey import survey_of
from trainer.readers.percept.history import copy_words, lead_words
from trainer.readers.percept.logs import Entries
from trainer.readers.percept.report import Report


def overview(report: Report) -> dict[str, Any]:
    """`clock_lead_s` is None if the report does not tell it; `ganged` lists the sides whose logs are copies."""
    entries, clock = Entries(report), report.clock
    return {
        "clock_lead_s": clock.lead_s,
        "clock_note": clock.fault,
        "n_uncorrected": sum(report.timetable.true_s(point.stamp) is None for point in entries.points),
        "ganged": sorted(side.lower() for side in entries.copies),
        "survey": survey_of(report),
    }


def overview_lines(found: Mapping[str, Any]) -> list[str]:
    if found["clock_note"]:
        lines = [f"Times are the implant's own, and may be hours off: {found['clock_note']}."]
    elif found["clock_lead_s"] is None:
        lines = ["The report does not tell how far the implant's clock is off."]
    else:
        lines = [f"The implant's clock is {lead_words(found['clock_lead_s'])}. Its times are corrected."]
        if n_uncorrected := found["n_uncorrected"]:
            lines.append(f"{n_uncorrected} entries can be corrected only with a report from their own period.")
    return lines + [f"Left out: {copy_words(side.upper())}" for side in found["ganged"]]
