import re
import shutil
from datetime import UTC, datetime

import edfio
import mne
import mne_bids
import numpy as np
import pytest

from edge.errors import InputError
from trainer.readers import ReadOptions, read_recordings
from trainer.readers.markers import with_ratings
from trainer.recording import Event, Gap

QUIET = "critical"


@pytest.mark.parametrize(
    ("name", "n_channels", "sfreq", "seconds"),
    [
        ("formats/test.vhdr", 32, 1000, 7.9),
        ("formats/test.bdf", 73, 2048, 1),
        ("formats/test_bdf_stim_channel.bdf", 4, 500, 10),
        ("formats/eegmat_Subject31_1.edf", 21, 500, 80),
        ("erp_eeglab/eeglab_data.set", 32, 128, 238.3),
    ],
)
def test_public_files_read_as_mne_reads_them(data, name, n_channels, sfreq, seconds):
    [everything] = read_recordings(data / name, auxiliary=True)
    assert (len(everything.channels), everything.sfreq) == (n_channels, sfreq)
    assert everything.duration_s == pytest.approx(seconds, abs=0.05)
    [brain] = read_recordings(data / name)
    expected_uv = 1e6 * mne.io.read_raw(data / name, verbose=QUIET).get_data(list(brain.channels))
    np.testing.assert_allclose(brain.data_uv, expected_uv, atol=1e-6)


def test_resting_files(data):
    shapes = [
        (each.data_uv.shape, each.sfreq) for path in data.glob("rest_eegmat/*.edf") for each in read_recordings(path)
    ]
    assert shapes == [((19, 7500), 125)] * 24


def test_events(data):
    [visual] = read_recordings(data / "erp_eeglab" / "eeglab_data.fdt")
    assert (len(visual.channels), [event.label for event in visual.events].count("square")) == (30, 80)
    path = data / "formats" / "test_bdf_stim_channel.bdf"
    expected = mne.find_events(mne.io.read_raw(path, verbose=QUIET), shortest_event=1, verbose=QUIET)
    assert [[round(500 * e.onset_s), int(e.label)] for e in read_recordings(path)[0].events] == expected[
        :, ::2
    ].tolist()


@pytest.mark.parametrize(
    ("name", "n_channels", "n_trials", "n2_ms", "p2_ms"),
    [
        ("lep_letswave/S01-epo.fif", 31, 19, 230, 364),
        ("lep_letswave/S02-epo.fif", 31, 23, 236, 329),
        ("lep_zhang/data_lep.mat", 1, 74, 184, 344),
    ],
)
def test_trials_keep_their_time_zero(data, name, n_channels, n_trials, n2_ms, p2_ms):
    [recording] = read_recordings(data / name)
    assert (len(recording.channels), len(recording.events), len(recording.gaps)) == (n_channels, n_trials, n_trials - 1)
    vertex = recording.pick(["Cz"]) if n_channels > 1 else recording
    mean_uv = np.mean([vertex.cut(event.onset_s, 0.5).data_uv[0] for event in recording.events], axis=0)
    assert 1000 * np.array([mean_uv.argmin(), mean_uv.argmax()]) / vertex.sfreq == pytest.approx([n2_ms, p2_ms], abs=20)


def test_each_tiemann_rating_goes_to_its_own_trial(data, tmp_path):
    unrated, checked = [], 0
    for markers in sorted(data.glob("tiemann_markers/*.vmrk")):
        rows = re.findall(r"(?m)^Mk\d+=(\w+),([^,]*),(\d+)", markers.read_text(encoding="utf-8"))
        events = [Event(int(sample) / 1000, f"{kind}/{text}") for kind, text, sample in rows]
        rated = with_ratings(events)
        lasers = [event for event in rated if event.label == "Laser/L  1"]
        for laser, following in zip(lasers, [*lasers[1:], Event(np.inf, "")], strict=True):
            typed = [
                e for e in events if e.label.startswith("Comment") and laser.onset_s < e.onset_s < following.onset_s
            ]
            last = max(typed, key=lambda event: event.onset_s, default=Event(0, "")).label[8:]
            assert laser.rating == (int(last) if last.isdecimal() else None)
            assert rated[rated.index(laser) - 1].rating == laser.rating  # the marker of intensity
            unrated += [last] * (laser.rating is None)
            checked += 1
    assert (checked, sorted(unrated)) == (2040, ["", "", "", "2ß", "5ß"])

    # Through the reader, on a file whose comments are out of order. It has 69 channels; one is enough here.
    header = next(data.glob("tiemann_markers/*vp02.vhdr"))
    shutil.copyfile(header.with_suffix(".vmrk"), tmp_path / header.with_suffix(".vmrk").name)
    opening = header.read_text(encoding="utf-8").partition("\nCh2=")[0]
    (tmp_path / header.name).write_text(opening.replace("Channels=69", "Channels=1"), encoding="utf-8")
    (tmp_path / header.with_suffix(".eeg").name).write_bytes(bytes(2 * 900_000))
    ratings = [e.rating for e in read_recordings(tmp_path / header.name)[0].events if e.label.startswith("Laser")]
    assert (len(ratings), ratings[0], None in ratings) == (60, 40, False)


def test_a_trial_without_a_comment_takes_none():
    times = {
        "Stimulus/S 1": [0, 10, 20],
        "Laser/L 1": [1, 11, 21],
        "Comment/30": [3],
        "Comment/50": [23],
        "Response/R": [22],
    }
    rated = with_ratings(Event(onset_s, label) for label, onsets_s in times.items() for onset_s in onsets_s)
    assert [event.rating for event in rated if event.label.startswith("Laser")] == [30, None, 50]


WAVE_UV = 50 * np.sin(np.arange(1000) / 7)


def edf_bytes(path, unit="uV", per_uv=1.0):
    signals = [
        edfio.EdfSignal(
            WAVE_UV * per_uv, 250, label="C3", physical_dimension=unit, physical_range=(-62.5 * per_uv, 62.5 * per_uv)
        ),
        edfio.EdfSignal(np.arange(4.0), 1, label="SpO2", physical_dimension="%"),
    ]
    notes = [edfio.EdfAnnotation(1.5, None, "heat")]
    edfio.Edf(signals, recording=edfio.Recording(startdate=datetime(2024, 3, 5)), annotations=notes).write(path)
    return path.read_bytes()


@pytest.mark.parametrize(("unit", "per_uv"), [("nV", 1e3), ("uV", 1), ("mV", 1e-3), ("V", 1e-6), ("uv", 1)])
def test_edf_units(tmp_path, unit, per_uv):
    edf_bytes(tmp_path / "clip", unit, per_uv)
    [recording] = read_recordings(tmp_path / "clip")
    np.testing.assert_allclose(recording.data_uv, [WAVE_UV], atol=0.01)
    assert (recording.start, recording.events) == (datetime(2024, 3, 5), (Event(1.5, "heat"),))


@pytest.mark.parametrize(
    ("old", "new"),
    [(b"-32768  ", b"-32768.0"), (b"62.5", b"62,5"), (b"C3  ", b"C3\0\0"), (b"uV ", b"\xb5V\0"), (b"heat", b"h\xe9at")],
)
def test_edf_headers_that_bend_the_standard(tmp_path, old, new):
    content = edf_bytes(path := tmp_path / "clip.edf")
    assert old in content
    path.write_bytes(content.replace(old, new))
    [recording] = read_recordings(path)
    assert recording.channels == ("C3",)
    np.testing.assert_allclose(recording.data_uv, [WAVE_UV], atol=0.01)


def test_discontinuous_and_truncated_edf(tmp_path, caplog):
    content = edf_bytes(path := tmp_path / "clip.edf")
    path.write_bytes(content.replace(b"EDF+C", b"EDF+D").replace(b"+3\x14\x14", b"+9\x14\x14"))
    assert read_recordings(path)[0].gaps == (Gap(750, 1500),)
    path.write_bytes(content[:-100])
    assert read_recordings(path)[0].n_samples == 750
    assert "3 of 4 records" in caplog.text


def test_edf_in_no_voltage_needs_units(tmp_path):
    edf_bytes(path := tmp_path / "clip.edf", "a.u.", 1e-3)
    with pytest.raises(InputError, match="--units"):
        read_recordings(path)
    np.testing.assert_allclose(read_recordings(path, ReadOptions(units="mV"))[0].data_uv, [WAVE_UV], atol=0.01)


@pytest.fixture
def raw():
    info = mne.create_info(["C3", "X1"], 250, ["eeg", "eog"])
    made = mne.io.RawArray(np.array([WAVE_UV, -WAVE_UV]) * 1e-6, info, verbose=QUIET)
    made.set_meas_date(datetime(2024, 3, 5, 9, tzinfo=UTC))
    return made.set_annotations(mne.Annotations([1.5], [0], ["heat"]))


def test_cropped_fif(tmp_path, raw):
    raw.crop(1).save(tmp_path / "clip_raw.fif.gz", verbose=QUIET)
    [recording] = read_recordings(tmp_path / "clip_raw.fif.gz")
    np.testing.assert_allclose(recording.data_uv, [WAVE_UV[250:]], atol=1e-4)
    assert (recording.start, recording.events) == (datetime(2024, 3, 5, 9, 0, 1, tzinfo=UTC), (Event(0.5, "heat"),))


def test_a_bids_folder_gives_its_sidecars_types_and_events(tmp_path, raw):
    place = mne_bids.BIDSPath(subject="01", task="rest", datatype="eeg", root=tmp_path)
    mne_bids.write_raw_bids(raw, place, format="EDF", allow_preload=True, verbose=QUIET)
    [recording] = read_recordings(tmp_path)
    assert (recording.format, recording.channels, recording.events) == ("bids", ("C3",), (Event(1.5, "heat"),))
    assert recording.start == datetime(2024, 3, 5, 9, tzinfo=UTC)
    np.testing.assert_allclose(recording.data_uv, [WAVE_UV], atol=0.01)


def test_a_header_without_its_data(data):
    with pytest.raises(InputError, match=r"cannot read .*vp01\.eeg"):
        read_recordings(next(data.glob("tiemann_markers/*vp01.vhdr")))
