import json
import shutil
from datetime import datetime

import numpy as np
import pytest

from edge.errors import InputError
from trainer.readers import read_recordings
from trainer.readers.rcs import SettingsHistory, read_packets, runs
from trainer.readers.stimulation import Course, Lead
from trainer.recording import Gap


@pytest.fixture(scope="module")
def bench(data):
    return data / "rcs" / "powercalc_500hz"


@pytest.fixture(scope="module")
def whole(bench):
    return read_recordings(bench)[0]


@pytest.fixture
def session(bench, tmp_path):
    """A copy of the bench session: its packets, and a function that reads it with others in their place."""
    shutil.copyfile(bench / "DeviceSettings.json", tmp_path / "DeviceSettings.json")
    packets = json.loads((bench / "RawDataTD.json").read_text())[0]["TimeDomainData"]

    def read(changed, edit=str):
        (tmp_path / "RawDataTD.json").write_text(edit(json.dumps([{"RecordInfo": {}, "TimeDomainData": changed}])))
        return read_recordings(tmp_path)

    return packets, read


def n_samples(packets):
    return sum(len(packet["ChannelSamples"][0]["Value"]) for packet in packets)


@pytest.mark.parametrize(
    ("name", "sfreq", "length", "first_mv", "sum_mv", "n_power"),
    [
        ("powercalc_500hz", 500, 27326, -0.173788, -4778.906416, 547),
        ("stim_250hz", 250, 7044, 2.445188, -812.861187, 273),
        ("stim_500hz", 500, 19887, 2.643498, -2562.813774, 393),
    ],
)
def test_bench_recordings(data, name, sfreq, length, first_mv, sum_mv, n_power):
    [recording] = read_recordings(data / "rcs" / name)
    assert (recording.sfreq, recording.data_uv.shape, recording.gaps) == (sfreq, (1, length), ())
    assert recording.data_uv[0, 0] == pytest.approx(1000 * first_mv)
    assert recording.data_uv.sum() == pytest.approx(1000 * sum_mv)
    assert len(read_packets(data / "rcs" / name, "power")) == n_power


def test_settings_reach_the_recording_without_the_subject(data):
    folder = data / "rcs" / "stim_250hz"
    [recording] = read_recordings(folder / "RawDataTD.json")
    assert recording.device == {
        "gain_trims": {"ch0_E1-E0": 236},
        "channel_index": {"ch0_E1-E0": 0},
        "stim_hz": (7.0,),
        "montage": {"ch0_E1-E0": {"plusInput": 2, "minusInput": 1, "hpf": 0, "lpf1": 18, "lpf2": 9}},
        "stimulation": Course(((0.0, (Lead("program0", 7.0, 7.0, "1-C+"),)),)),
    }
    # The session's own event log has sensing switched on at 04:49:38 PM.
    assert abs((recording.start - datetime.fromisoformat("2020-10-13T16:49:38-07:00")).total_seconds()) < 1
    everything = repr((recording, SettingsHistory.load(folder)))
    assert not any(word in everything for word in ("BenchtopR", "NPC700378H", "BirthDate", "new firmware"))


@pytest.mark.parametrize(
    ("name", "window_end", "lag"), [("powercalc_500hz", 1500, 16), ("stim_250hz", 998, 8), ("stim_500hz", 1748, 14)]
)
def test_power_packets_fall_on_the_signal_where_their_windows_end(data, name, window_end, lag):
    folder = data / "rcs" / name
    signal = read_packets(folder, "time")
    [run] = runs(signal, SettingsHistory.load(folder))
    positions = run.positions(read_packets(folder, "power", clock=signal).device_s)
    on_grid = np.median(positions - (np.arange(len(positions)) - 30) * run.recording.sfreq / 10)
    assert on_grid - lag == pytest.approx(window_end, abs=2)


def test_adaptive_records(bench):
    states = [record["CurrentAdaptiveState"] for record in read_packets(bench, "adaptive").records]
    assert (states.count(0), states.count(2)) == (398, 149)
    assert not read_packets(bench, "fft")


@pytest.mark.parametrize("n_lost", [1, 5, 131, 255, 256, 600])  # 131 packets are one turn of the tick
def test_lost_packets_leave_a_gap_of_their_length(session, n_lost):
    packets, read = session
    [recording] = read(packets[:90] + packets[90 + n_lost :])
    [gap] = recording.gaps
    assert gap == Gap(n_samples(packets[:90]), pytest.approx(n_samples(packets[90 : 90 + n_lost]), abs=1))


def test_reordered_and_repeated_packets(session, whole):
    packets, read = session
    order = np.argsort(np.arange(len(packets)) + np.random.default_rng(0).uniform(0, 12, len(packets))).tolist()
    order.insert(900, order.pop(300))
    [recording] = read([packets[index] for index in order[:500] + order[495:]])
    assert np.array_equal(recording.data_uv, whole.data_uv)
    assert not recording.gaps


@pytest.mark.parametrize("fault", ["counter reset", "clock set back", "one corrupt timestamp"])
def test_clock_faults_lose_nothing(session, whole, fault):
    packets, read = session
    for count, packet in enumerate(packets[400:]):
        if fault == "counter reset":
            packet["Header"]["dataTypeSequence"] = count % 256
        elif fault == "clock set back" or count == 0:
            packet["Header"]["timestamp"]["seconds"] -= 3600
    [recording] = read(packets)
    assert np.array_equal(recording.data_uv, whole.data_uv)
    assert not recording.gaps


def test_a_new_rate_or_new_contacts_start_a_recording(session, tmp_path):
    packets, read = session
    for packet in packets[800:]:
        packet["SampleRate"] = 0
        packet["ChannelSamples"][0]["Value"] = packet["ChannelSamples"][0]["Value"][::2]
    settings = json.loads((tmp_path / "DeviceSettings.json").read_text())
    update = {"timeDomainChannels": [{"plusInput": 8}, {}, {}, {}]}
    settings.append({"RecordInfo": {"HostUnixTime": packets[400]["PacketRxUnixTime"]}, "SensingConfig": update})
    (tmp_path / "DeviceSettings.json").write_text(json.dumps(settings))
    recordings = read(packets)
    assert [(each.channels, each.sfreq, each.n_samples) for each in recordings] == [
        (("ch0_E2-E0",), 500, n_samples(packets[:400])),
        (("ch0_E3-E0",), 500, n_samples(packets[400:800])),
        (("ch0_E3-E0",), 250, n_samples(packets[800:])),
    ]
    assert (recordings[1].start - recordings[0].start).total_seconds() == pytest.approx(20, abs=0.1)
    assert SettingsHistory.load(tmp_path).states[-1]["SensingConfig"]["fftConfig"]["interval"] == 100


@pytest.mark.parametrize(("cut", "n_kept"), [(1, 50), (3, 50), (4, 49), (200, 49)])
def test_a_truncated_file_keeps_its_whole_packets(session, cut, n_kept):
    packets, read = session
    assert read(packets[:50], lambda text: text[:-cut])[0].n_samples == n_samples(packets[:n_kept])


def test_bare_nan_and_inf_and_a_damaged_packet(session):
    packets, read = session
    packets[10]["ChannelSamples"][0]["Value"][:3] = [np.nan, np.inf, -np.inf]
    packets[20]["Units"] = "damage"
    [recording] = read(packets[:50], lambda text: text.replace("Infinity", "INF").replace('"damage"', "@"))
    assert np.isnan(recording.data_uv).sum() == 3
    assert [gap.index for gap in recording.gaps] == [n_samples(packets[:20])]


def test_a_session_that_streamed_nothing(session):
    with pytest.raises(InputError, match="holds no time-domain packet"):
        session[1]([])


def test_numbers_saved_as_text(data, tmp_path):
    folder = data / "rcs" / "stim_250hz"
    for name in ("DeviceSettings.json", "StimLog.json", "EventLog.json", "RawDataTD.json"):
        (tmp_path / name).write_text(
            json.dumps(json.loads((folder / name).read_text(), parse_int=str, parse_float=str))
        )
    [clean], [quoted] = read_recordings(folder), read_recordings(tmp_path)
    assert (quoted.channels, quoted.device, quoted.events) == (clean.channels, clean.device, clean.events)
    assert quoted.start.isoformat() == clean.start.isoformat()
    assert np.array_equal(quoted.data_uv, clean.data_uv)


def test_lost_settings_are_named_and_a_stated_unit_counts(session, tmp_path, whole, caplog):
    packets, read = session
    (tmp_path / "DeviceSettings.json").write_text('[{"SensingConfig": {}}]')
    [recording] = read([packet | {"Units": "microvolts"} for packet in packets[:20]])
    assert "gives no contacts or time zone" in caplog.text
    np.testing.assert_allclose(1000 * recording.data_uv, whole.data_uv[:, : recording.n_samples])
