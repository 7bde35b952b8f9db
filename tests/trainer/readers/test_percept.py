import json

import numpy as np
import pytest

from edge.errors import InputError
from trainer.readers import read_recordings
from trainer.readers.percept.logs import logs_of, snapshot_events
from trainer.readers.percept.packets import TICK_PERIOD_MS
from trainer.readers.percept.report import Report
from trainer.recording import Gap

START = "2024-07-01T10:00:00.000Z"


def report(data, name):
    return next((data / "percept").glob(f"*_{name}.json"))


def stream(packets=range(40), first_tick=0, **fields):
    """Packet p holds the sample numbers from 62.5 p on."""
    spans = [range(int(62.5 * p), int(62.5 * (p + 1))) for p in packets]
    return {
        "Channel": "ZERO_TWO_LEFT",
        "SampleRateInHz": 250,
        "FirstPacketDateTime": START,
        "TimeDomainData": [sample for span in spans for sample in span],
        "GlobalPacketSizes": "".join(f"{len(span)}," for span in spans),
        "GlobalSequences": str([(250 + p) % 256 for p in packets]),
        "TicksInMses": ",".join(str((first_tick + 250 * p) % TICK_PERIOD_MS) for p in packets),
    } | fields


@pytest.fixture
def read(tmp_path):
    def read(**sections):
        (tmp_path / "report.json").write_text(json.dumps(sections))
        return read_recordings(tmp_path / "report.json")

    return read


def test_reports_saved_by_matlab(data):
    [single] = read_recordings(report(data, "MOCK3"))
    assert (single.channels, single.sfreq, single.n_samples) == (("ONE_THREE_LEFT",), 250, 34600)
    assert single.data_uv[0, 0] == 9.354879
    assert single.device["stim_hz"] == (125,)
    pairs = read_recordings(report(data, "MOCK6"))
    assert [each.data_uv.shape for each in pairs] == [(2, n) for n in (1350, 3900, 10900, 13950, 32300)]
    assert not any(each.gaps for each in (single, *pairs))


@pytest.mark.parametrize(
    ("name", "n_trend", "n_events", "n_spectra"), [("DEMO", 7124, 56, 56), ("MOCK3", 858, 58, 20), ("MOCK6", 87, 0, 0)]
)
def test_trends_and_snapshots(data, name, n_trend, n_events, n_spectra):
    loaded = Report.load(report(data, name))
    logs = logs_of(loaded)

    def count(kind, side):
        return sum(len(log.points) for key, log in logs.items() if key.kind == kind and key.channel.endswith(side))

    assert (count("trends", "LEFT"), count("trends", "RIGHT")) == (n_trend, n_trend)
    assert (len(snapshot_events(loaded)), count("snapshots", "LEFT")) == (n_events, n_spectra)
    assert "MRN" not in repr(loaded)


def test_a_trend_takes_the_frequency_that_was_programmed_while_it_ran(data):
    trends = [key for key in logs_of(Report.load(report(data, "DEMO"))) if key.kind == "trends"]
    assert {(key.channel, key.freqs_hz) for key in trends} == {
        ("ZERO_TWO_LEFT", (24.41,)),
        ("ONE_THREE_RIGHT", (24.41,)),
    }


def test_a_report_without_signal_says_so(data):
    with pytest.raises(InputError, match="no time-domain signal"):
        read_recordings(report(data, "DEMO"))


def test_every_section_is_read_once(read):
    survey = stream(Channel="ZERO_AND_THREE_LEFT_RING", TicksInMses="")
    renamed = {key.replace("TimeDomainData", "TimeDomainDatainMicroVolts"): value for key, value in survey.items()}
    recordings = read(
        ProgrammerTimezoneId="Europe/Berlin",
        IndefiniteStreaming=[stream(), stream(Channel="ONE_THREE_RIGHT")],
        SenseChannelTests=[stream(range(9), Pass="FIRST"), stream(range(8), Pass="SECOND")],
        CalibrationTests=stream(range(7)),
        LfpMontageTimeDomain=[survey],
        BrainSenseSurveysTimeDomain=[
            {"ElectrodeSurvey": [renamed, renamed | {"Channel": "ONE", "Hemisphere": "Right", "Pass": "B"}]}
        ],
        BrainSenseTimeDomain=[stream(TimeDomainData=[])],
    )
    assert [each.channels for each in recordings] == [
        ("ZERO_TWO_LEFT", "ONE_THREE_RIGHT"),
        *[("ZERO_TWO_LEFT",)] * 3,
        ("ZERO_THREE_LEFT",),
        ("ONE_RIGHT",),
    ]
    assert recordings[0].start.isoformat() == "2024-07-01T12:00:00+02:00"


@pytest.mark.parametrize("first_tick", [1000, TICK_PERIOD_MS - 2600])
@pytest.mark.parametrize("ticks", [True, False])
def test_lost_packets_keep_later_samples_in_their_place(read, first_tick, ticks):
    record = stream([p for p in range(40) if p not in (10, 11, 20, 21)], first_tick)
    [recording] = read(BrainSenseTimeDomain=[record if ticks else record | {"TicksInMses": ""}])
    assert [gap.index for gap in recording.gaps] == [625, 1125]
    [on_axis] = recording.on_time_axis()
    assert np.nanmax(np.abs(on_axis - np.arange(len(on_axis)))) <= 2  # ticks tell each loss to a sample


def test_late_and_repeated_packets_around_the_wrap(read):
    [recording] = read(BrainSenseTimeDomain=[stream([0, 1, 2, 4, 3, 5, 5, 6, 7], TICK_PERIOD_MS - 1000)])
    assert recording.data_uv[0].tolist() == list(range(500))
    assert not recording.gaps


def test_two_packets_to_a_tick(read):
    kept = [p for p in range(40) if p != 13]
    record = stream(kept, TicksInMses=",".join(str(500 * (p // 2)) for p in kept))
    [recording] = read(IndefiniteStreaming=[record])
    assert recording.gaps == (Gap(812, pytest.approx(63, abs=1)),)


def test_a_loss_on_one_channel_is_a_gap_in_both(read):
    lossy = stream([p for p in range(38) if p not in (4, 5)], Channel="ZERO_TWO_RIGHT")
    [recording] = read(BrainSenseTimeDomain=[stream(), lossy])
    assert recording.gaps == (Gap(250, pytest.approx(125, abs=1)),)
    assert np.ptp(recording.data_uv, axis=0).max() <= 1
