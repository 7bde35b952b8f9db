"""Every time-domain section of a report, as one recording for each run."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from edge.errors import InputError
from trainer.readers.channels import NoSignalError, check_span
from trainer.readers.options import ReadOptions
from trainer.readers.percept.packets import assemble
from trainer.readers.percept.report import SFREQ, Report, Section, channel_name, inner, positive, records
from trainer.recording import Recording, side_by_side

_STREAMING = "BrainSenseTimeDomain"
_SAMPLES = ("TimeDomainData", "TimeDomainDatainMicroVolts")


def _signal_records(section: object) -> Iterator[Section]:
    """Sections are found by their shape, since each version of the tablet adds some."""
    for record in records(section):
        if any(key in record for key in _SAMPLES):
            yield record
        else:
            for key in ("ElectrodeSurvey", "ElectrodeIdentifier"):
                yield from _signal_records(record.get(key))


def _stim_rates_hz(report: Report, first_packet: object) -> tuple[float, ...]:
    """From the power stream that ran alongside, or else from the group that the session left active."""
    for stream in records(report.document.get("BrainSenseLfp")):
        if stream.get("FirstPacketDateTime") == first_packet:
            points = records(stream.get("LfpData"))
            sides = [side for side in ("Left", "Right") if any(inner(point, side).get("mA") for point in points)]
            stated = [inner(stream, "TherapySnapshot", side).get("RateInHertz") for side in sides]
            break
    else:
        groups = records(inner(report.document, "Groups").get("Final"))
        stated = [inner(group, "ProgramSettings").get("RateInHertz") for group in groups if group.get("ActiveGroup")]
    return tuple(sorted(set(filter(None, map(positive, stated)))))


def _channel(path: Path, report: Report, section: str, record: Section) -> Recording | None:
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
    start = report.time(record.get("FirstPacketDateTime"))
    recording = Recording(samples_uv[None], sfreq, (name,), "percept", start, gaps, simulated=report.simulated)
    check_span(path, recording)
    return recording


def recordings_of(path: Path, report: Report) -> list[Recording]:
    """In the report's order. Channels that began together make one recording."""
    runs: dict[tuple[object, ...], list[Recording]] = {}
    repeats: Counter[tuple[object, ...]] = Counter()
    for section, content in report.document.items():
        for record in _signal_records(content):
            if channel := _channel(path, report, section, record):
                run = (section, str(record.get("FirstPacketDateTime")), str(record.get("Pass")), channel.sfreq)
                repeats[*run, channel.channels] += 1
                runs.setdefault((*run, repeats[*run, channel.channels]), []).append(channel)
    found: dict[tuple[object, ...], Recording] = {}
    for (name, first_packet, *_), channels in runs.items():
        stim_hz = _stim_rates_hz(report, first_packet) if name == _STREAMING else ()
        recording = replace(side_by_side(channels), device={"section": name, "stim_hz": stim_hz})
        # Newer tablets write each survey under two names.
        found.setdefault((first_packet, recording.channels, hash(recording.data_uv.tobytes())), recording)
    return list(found.values())


def read_percept(path: Path, options: ReadOptions) -> list[Recording]:
    if not (recordings := recordings_of(path, Report.load(path))):
        raise NoSignalError(
            f"{path} holds no time-domain signal. Its snapshots and trends, if any, serve `train` with --reports."
        )
    return recordings
