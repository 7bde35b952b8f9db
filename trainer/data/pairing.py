"""Matches reports to recordings by time. All times are seconds on one clock."""

from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats

LONG_CLIPS = 4  # a recording longer than this many clips is cut at each report

_SHIFTS_H = sorted((hours for hours in range(-24, 25) if hours), key=abs)


@dataclass(frozen=True)
class Match:
    """A report's recording, and where its clip starts within it; None if it is the whole recording."""

    recording: int
    offset_s: float | None


def pair(
    reports_s: Floats, starts_s: Floats, lengths_s: Floats, within_s: Floats | float, clip_s: float
) -> dict[int, Match]:
    """Each report's nearest recording, closest pairs first, such that no signal serves two reports.

    A long recording gives the clip that ends at the report, or the nearest clip that it holds. NaN pairs with nothing.
    `within_s` may be each report's own.
    """
    reach_s = np.broadcast_to(within_s, len(reports_s))
    order = np.argsort(starts_s, kind="stable")[: np.isfinite(starts_s).sum()]
    starts, ends = starts_s[order], (starts_s + lengths_s)[order]
    firsts = np.searchsorted(np.maximum.accumulate(ends), reports_s - within_s)
    lasts = np.searchsorted(starts, reports_s + within_s, side="right")
    candidates = sorted(
        # A fragment is taken only if no full clip is in reach.
        (0 < ends[at] - starts[at] < clip_s / 2, distance_s, report, int(order[at]))
        for report in np.flatnonzero(np.isfinite(reports_s)).tolist()
        for at in range(firsts[report], lasts[report])
        if (distance_s := max(starts[at] - reports_s[report], reports_s[report] - ends[at], 0)) <= reach_s[report]
    )
    matches: dict[int, Match] = {}
    taken: dict[tuple[int, int], float] = {}  # offsets, by recording and by which clip length they fall in
    for _, _, report, recording in candidates:
        is_long = lengths_s[recording] > LONG_CLIPS * clip_s
        wanted_s = reports_s[report] - starts_s[recording] - clip_s
        offset_s = float(np.clip(wanted_s, 0, lengths_s[recording] - clip_s)) if is_long else 0.0
        slot = int(offset_s // clip_s)
        neighbours = (taken.get((recording, near), np.inf) for near in (slot - 1, slot, slot + 1))
        if report not in matches and all(abs(offset_s - other_s) >= clip_s for other_s in neighbours):
            matches[report] = Match(recording, offset_s if is_long else None)
            taken[recording, slot] = offset_s
    return matches


def better_shift(
    reports_s: Floats,
    starts_s: Floats,
    lengths_s: Floats,
    within_s: Floats | float,
    clip_s: float,
    matches: dict[int, Match],
) -> tuple[int, int] | None:
    """Whole hours which, added to the recordings' times, would pair most of what is left over; and how many pairs."""
    spare_reports, spare_starts = reports_s.copy(), starts_s.copy()
    spare_reports[list(matches)] = np.nan
    spare_starts[[match.recording for match in matches.values() if match.offset_s is None]] = np.nan
    n_reports, n_spare = np.isfinite(spare_reports).sum(), np.isfinite(spare_starts).sum()
    possible = n_reports if (lengths_s > LONG_CLIPS * clip_s).any() else min(n_reports, n_spare)
    if possible <= len(matches) / 10:
        return None
    counts = [len(pair(spare_reports, spare_starts + 3600 * h, lengths_s, within_s, clip_s)) for h in _SHIFTS_H]
    best = int(np.argmax(counts))
    stands_out = counts[best] > max(possible / 2, 2 * np.median(counts), 2 if matches else 0)
    return (_SHIFTS_H[best], counts[best]) if stands_out else None
