"""Every time-domain section of a report, as one recording for each run."""

import logging
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from trainer.readers.channels import NoSignalError, check_span
from trainer.readers.options import ReadOptions
from trainer.readers.percept.clock import stamp_of
from trainer.readers.percept.groups import SIDES, Programming, milliamps, programmed
from trainer.readers.percept.packets import TICK_PERIOD_MS, assemble
from trainer.readers.percept.report import SFREQ, Report, Section, channel_name, inner, local_time, positive, records
from trainer.readers.stimulation import Course, Lead
from trainer.recording import Recording, side_by_side

STREAMING = "BrainSenseTimeDomain"

_OFF_SECTIONS = ("IndefiniteStreaming", "Montage", "Survey", "SenseChannelTests")  # the device stops therapy for these
_SAMPLES = ("TimeDomainData", "TimeDomainDatainMicroVolts")

log = logging.getLogger(__name__)


def _signal_records(section: object) -> Iterator[Section]:
    """Sections are found by their shape, since each version of the tablet adds some."""
    for record in records(section):
        if any(key in record for key in _SAMPLES):
            yield record
        else:
            for key in ("ElectrodeSurvey", "ElectrodeIdentifier"):
                yield from _signal_records(record.get(key))


def power_stream(report: Report, first_packet: object) -> Section:
    """The device's power and current that were streamed alongside a run, if any were."""
    streams = records(report.document.get("BrainSenseLfp"))
    return next((each for each in streams if str(each.get("FirstPacketDateTime")) == str(first_packet)), {})


def _tick(point: Section) -> float:
    tick = point.get("TicksInMs")
    return float(tick) if isinstance(tick, int | float) and abs(tick) < 2**53 else math.nan


def stream_seconds(points: Sequence[Section], duration_s: float) -> Floats:
    """Each power point's time from the first. If the ticks do not fit the run, the points are spread evenly over it."""
    ticks_ms = np.array([_tick(point) for point in points], dtype=float)
    seconds = np.r_[0, np.diff(ticks_ms) % TICK_PERIOD_MS].cumsum() / 1000
    fits = 0.5 * duration_s <= seconds[-1] <= 1.1 * duration_s + 5
    return seconds if fits else np.arange(len(points)) * duration_s / len(points)


def _streamed_course(report: Report, first_packet: object, duration_s: float) -> Course:
    """From the power stream that ran alongside, or else from the group that the session left active."""
    stream = power_stream(report, first_packet)
    if not (points := records(stream.get("LfpData"))):
        programming = Programming(report)
        leads = [lead for side in SIDES if (lead := programming.at(math.inf, side)[1])]
        return Course.of([(0.0, tuple(lead._replace(ma=None) for lead in leads))])  # it is often stepped in clinic
    sides = {side.title(): programmed(inner(stream, "TherapySnapshot", side.title()), {}, side) for side in SIDES}
    settings = (
        tuple(
            lead._replace(ma=milliamps(inner(point, side).get("mA"))) for side, lead in sides.items() if side in point
        )
        for point in points
    )
    return Course.of(zip(stream_seconds(points, duration_s).tolist(), settings, strict=True))


def _course(report: Report, section: str, first_packet: object, duration_s: float) -> Course:
    if section == STREAMING:
        return _streamed_course(report, first_packet, duration_s)
    is_off = any(word in section for word in _OFF_SECTIONS)
    return Course(((0.0, tuple(Lead(side.lower(), 0.0) for side in SIDES)),) if is_off else ())


def channel_of(path: Path, report: Report, section: str, record: Section) -> Recording | None:
    name = channel_name(record.get("Channel"), record.get("Hemisphere")) or "unnamed"
    try:
        values = next(record[key] for key in _SAMPLES if key in record)
        samples_uv = np.array([] if values in (None, "") else values, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError(
            f"{path}: {section}, channel {name}, holds a sample that is no number. Export it again."
        ) from None
    if not samples_uv.size:
        return None
    sfreq = positive(record.get("SampleRateInHz", SFREQ))
    if sfreq is None:
        raise InputError(f"{path}: {section}, channel {name}, has no valid SampleRateInHz. Export it again.")
    samples_uv, gaps = assemble(record, samples_uv, sfreq)
    start = local_time(report.seconds(stamp_of(record, "FirstPacketDateTime")), report.zone)
    recording = Recording(samples_uv[None], sfreq, (name,), "percept", start, gaps, simulated=report.simulated)
    check_span(path, recording)
    return recording


def recordings_of(path: Path, report: Report) -> list[Recording]:
    """In the report's order. Channels that began together make one recording."""
    runs: dict[tuple[object, ...], list[Recording]] = {}
    repeats: Counter[tuple[object, ...]] = Counter()
    for section, content in report.document.items():
        for record in _signal_records(content):
            if channel := channel_of(path, report, section, record):
                run = (section, str(record.get("FirstPacketDateTime")), str(record.get("Pass")), channel.sfreq)
                repeats[*run, channel.channels] += 1
                runs.setdefault((*run, repeats[*run, channel.channels]), []).append(channel)
    found: dict[tuple[object, ...], Recording] = {}
    for (name, first_packet, *_), channels in runs.items():
        recording = side_by_side(channels)
        course = _course(report, str(name), first_packet, recording.duration_s)
        recording = replace(recording, device={"section": name, "stim_hz": course.rates_hz, "stimulation": course})
        # Newer tablets write each survey under two names.
        found.setdefault((first_packet, recording.channels, hash(recording.data_uv.tobytes())), recording)
    return list(found.values())


def read_percept(path: Path, options: ReadOptions) -> list[Recording]:
    report = Report.load(path)
    if not (recordings := recordings_of(path, report)):
        raise NoSignalError(
            f"{path} holds no time-domain signal. Its snapshots and trends, if any, serve `train` with --reports."
        )
    stamps = (
        stamp_of(run, "FirstPacketDateTime") for each in report.document.values() for run in _signal_records(each)
    )
    is_adrift = report.clock.anchors and any(report.timetable.true_s(stamp) is None for stamp in stamps)
    if fault := report.clock.fault or (is_adrift and "it does not tie every run's counter to the tablet"):
        log.warning(
            "%s: %s, so its signal keeps the times of the implant's clock, which may be hours off.", path, fault
        )
    return recordings
