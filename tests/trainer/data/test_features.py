import json
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from edge.errors import InputError
from tests.support import STUDY_FEATURES
from trainer.data.dataset import Logged
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.readers.percept.logs import INVALID_POWER


@pytest.mark.parametrize(("patient", "target"), [("CP1", "nrs"), ("CP2", "nrs"), ("CP4", "vas")])
def test_the_study_tables_as_pandas_reads_them(data, patient, target):
    path = data / "study" / f"{patient}_bndpwrbl.json"
    dataset = load_dataset(path, DataOptions(target=target, time="righttimes", features=STUDY_FEATURES))
    whole = pd.DataFrame(json.loads(path.read_text()))
    frame = whole.dropna(subset=target).assign(at=lambda f: pd.to_datetime(f.righttimes, format="%d-%b-%Y %H:%M:%S"))
    frame = frame.sort_values("at", kind="stable")
    assert dataset.features.tolist() == frame.filter(regex=STUDY_FEATURES).to_numpy().tolist()
    assert dataset.ratings.tolist() == frame[target].tolist()
    assert dataset.hours.astype(int).tolist() == frame["at"].dt.hour.tolist()
    assert sum(entry.reason == "no rating" for entry in dataset.ledger) == len(whole) - len(frame)


def test_ratings_and_ids_are_not_taken_as_features(tmp_path):
    rows = "".join(f"77,{n % 2},{n % 9},{10 * n},{n / 3},{'LR'[n % 2]}\n" for n in range(10))
    (tmp_path / "t.csv").write_text("mrn,visit,nrs,vas,alpha,side\n" + rows)
    dataset = load_dataset(tmp_path / "t.csv", DataOptions(target="nrs", where=("side=l",)))
    assert (dataset.feature_names, list(dataset.columns), len(dataset)) == (("alpha",), ["visit", "vas"], 5)


def features_of(folder, options=None, **columns):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"time": pd.date_range("2024-03-08 09:05", periods=12, freq="19h"), "nrs": np.arange(12) % 9})
    frame = frame.assign(**{name: rng.normal(size=12) if cells is None else cells for name, cells in columns.items()})
    frame.to_csv(folder / "t.csv", index=False)
    return load_dataset(folder / "t.csv", DataOptions(target="nrs", **options or {})).feature_names


def test_answers_and_counters_under_any_name_are_not_features(tmp_path):
    n = np.arange(12)
    others = {"worstVAS": None, "stim_mA": None, "throbbing": n % 4, "high": n % 2, "when": 1_700_000_000 + n}
    assert features_of(tmp_path, f1=None, lfp=n % 7, f2=n % 5 * 900, **others) == ("f1", "lfp", "f2")
    assert features_of(tmp_path, f1=n % 7, f2=n % 5) == ("f1", "f2")


def test_features_named_by_frequency_or_beside_their_files(tmp_path):
    bands = dict.fromkeys(["1-4", "4-8", "12.5"])
    assert features_of(tmp_path, **bands) == tuple(bands)
    assert features_of(tmp_path, {"features": "alpha"}, file="elsewhere.mat", alpha=None) == ("alpha",)


@pytest.mark.parametrize(
    ("time", "warning"), [("2024-03-08", "no time of day"), ("2024-03-08 09:05", "11 rows repeat")]
)
def test_times_that_tell_no_rows_apart_bring_a_warning(tmp_path, caplog, time, warning):
    features_of(tmp_path, time=time, alpha=None)
    assert warning in caplog.text


def test_a_listed_duration_needs_no_start(tmp_path):
    np.savez(tmp_path / "a.npz", data=np.ones((1, 3000)), fs=100)
    (tmp_path / "list.csv").write_text("file,duration_s,nrs\na.npz,10,7\n")
    assert load_dataset(tmp_path / "list.csv", DataOptions(target="nrs")).clips[0].load().duration_s == 10


@pytest.fixture(scope="module")
def demo(data):
    return next(data.glob("percept/*DEMO.json"))


def diary(folder, times):
    (folder / "diary.csv").write_text("time,nrs\n" + "".join(f"{time},{n % 10}\n" for n, time in enumerate(times)))
    return DataOptions(target="nrs", reports=folder / "diary.csv")


def test_snapshots_pair_with_a_diary_in_local_time(demo, tmp_path):
    events = json.loads(demo.read_text())["DiagnosticData"]["LfpFrequencySnapshotEvents"]
    local = [datetime.fromisoformat(event["DateTime"][:-1]) + timedelta(hours=2, minutes=3) for event in events]
    dataset = load_dataset(demo, diary(tmp_path, local))
    spectra = [event["LfpFrequencySnapshotEvents"]["HemisphereLocationDef.Left"]["FFTBinData"] for event in events]
    left_uv = np.array(spectra)[dataset.rows - 2]
    assert (len(dataset), len(dataset.feature_names), len(dataset.logged)) == (56, 12, 200)
    assert dataset.logged[Logged("ZERO_TWO_LEFT", 10.74, "uV")].tolist() == left_uv[:, 11].tolist()
    alpha = dataset.features[:, dataset.feature_names.index("ZERO_TWO_LEFT_alpha")]
    np.testing.assert_allclose(10**alpha, (left_uv[:, 9:13] ** 2).sum(axis=1) / 2)

    unpaired = load_dataset(demo, DataOptions(), columns=["ZERO_TWO_LEFT_10.74Hz_uV", "ZERO_TWO_LEFT_alpha"])
    np.testing.assert_allclose(unpaired.features, np.c_[left_uv[:, 11], alpha])


def test_trends_do_not_hide_a_diary_in_the_wrong_zone(demo, tmp_path):
    events = json.loads(demo.read_text())["DiagnosticData"]["LfpFrequencySnapshotEvents"]
    with pytest.raises(InputError, match="shifted by -2 hours"):
        load_dataset(demo, diary(tmp_path, [event["DateTime"][:-1] for event in events]))


def trend_report(path, first, powers, centre_hz):
    """A point every 10 minutes, in UTC."""
    points = [{"DateTime": f"{first + timedelta(minutes=10 * n)}Z", "LFP": power} for n, power in enumerate(powers)]
    channel = {"HemisphereLocation": "Left", "Channel": "ZERO_AND_TWO", "SensingSetup": {"FrequencyInHertz": centre_hz}}
    group = {"ActiveGroup": True, "ProgramSettings": {"SensingChannel": channel | {"RateInHertz": 130}}}
    logs = {"LFPTrendLogs": {"HemisphereLocationDef_Left": {"day": points}}}
    path.write_text(
        json.dumps({"ProgrammerTimezoneId": "Europe/Berlin", "Groups": {"Final": group}, "DiagnosticData": logs})
    )


def test_trends_of_several_reports(tmp_path):
    first = datetime(2024, 10, 27, 0, 0)  # Berlin's clocks went back an hour later
    trend_report(tmp_path / "a.json", first, [*range(100, 110), INVALID_POWER], 8.79)
    trend_report(tmp_path / "b.json", first + timedelta(minutes=80), [108, 109, INVALID_POWER, *range(111, 118)], 8.79)
    trend_report(tmp_path / "c.json", first + timedelta(hours=9), [5, 6], 20.51)
    everything = load_dataset(tmp_path, DataOptions())
    [(column, powers)] = everything.logged.items()
    assert (column, column.stim_hz) == (Logged("ZERO_TWO_LEFT", 8.79, "LSB"), (130,))
    assert powers.tolist() == [power for power in range(100, 118) if power != 110]

    options = diary(tmp_path, [f"{first + timedelta(minutes=minutes)}Z" for minutes in (11, 71, 104, 540)])
    paired = load_dataset(tmp_path, options)
    np.testing.assert_allclose(10 ** paired.features[:, 0], [101, 107, 111])
    assert [entry.reason for entry in paired.ledger if entry.reason] == [
        "no trend point of ZERO_TWO_LEFT at 8.79 Hz within 15 minutes",
        "adds none to the trends in use",
    ]
    with pytest.raises(InputError, match=r"no snapshots to use.*it has: trends of ZERO_TWO_LEFT"):
        load_dataset(tmp_path, options.model_copy(update={"percept_data": "snapshots"}))
