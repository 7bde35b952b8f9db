"""`painedge review` on each kind of record."""

import json
import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import painedge
from edge.errors import InputError
from hil_sim.formats.plain import write_npz
from tests.support import write_table
from tests.trainer.implant.reports import DAY, START, group, write_diary, write_report
from trainer.recording import Recording

ZONE = "America/Los_Angeles"
DAY_ZERO = pd.Timestamp("2025-01-06 19:00", tz="UTC")


@pytest.fixture(scope="module")
def trial(data):
    return data.parent / "cases" / "trial"


@pytest.fixture(scope="module")
def whole(trial, tmp_path_factory):
    out = tmp_path_factory.mktemp("review") / "out"
    return painedge.review(trial / "reports", trial / "redcap.csv", "nrs", timezone=ZONE, out=out), out


def test_the_trial_s_timeline_is_the_truth(whole, trial):
    result, out = whole
    timeline, truth = pd.read_csv(out / "timeline.csv"), pd.read_csv(trial / "truth_trend.csv").query("day >= 30")
    left = timeline.query("channel == 'ZERO_TWO_LEFT' and band == '24.41 Hz'")
    days = (pd.to_datetime(left["time"], utc=True) - DAY_ZERO) / pd.Timedelta(days=1)
    np.testing.assert_allclose(days, truth["day"], atol=1e-4)
    np.testing.assert_allclose(left[["day", "power", "current_ma"]], truth[["day", "power", "ma"]], atol=1e-4)
    assert list(left["program"].str[0]) == list(truth["group"])
    marks = [(mark["kind"], round(mark["day"])) for mark in result["marks"]]
    assert marks.count(("step", 90)) and ("sensing", 30) in marks
    assert [day for kind, day in marks if kind == "visit"] == list(range(0, 181, 30))


def test_the_device_s_own_thresholds_are_replayed(whole):
    result, _ = whole
    left = result["timeline"].query("channel == 'ZERO_TWO_LEFT' and band == '24.41 Hz'")
    state, states = 0, []
    for power in left["power"]:
        state = 1 if power > 1050 else 0 if power <= 900 else state
        states.append(state)
    assert list(left["state"]) == states
    june = result["reports"][result["reports"]["time"].str.startswith("2025-06")]
    on, high = june["state device: left lead"], june["rating"] >= result["high_from"]
    [row] = [x for x in result["detectors"] if (x["month"], x["detector"]) == ("2025-06", "device: left lead")]
    assert (row["state_sensitivity"], row["state_specificity"]) == pytest.approx(
        (on[high].mean(), 1 - on[~high].mean())
    )


def test_no_identifier_reaches_a_review(whole):
    result, out = whole
    text = "".join(path.read_text() for path in out.glob("[!.]*")) + json.dumps(result["survey"])
    assert not re.search("MRN:|NPI_|SIM09|Demo Session|1959-|Report_Json|redcap", text)


@pytest.mark.draws
def test_the_trial_s_three_programs_by_study_day(cli, trial, tmp_path):
    flags = ("--reports", trial / "redcap.csv", "--target", "nrs", "--since", "2025-05-06T12:00", "--study-days")
    reports = tmp_path / "reports"
    reports.mkdir()
    for path in sorted((trial / "reports").iterdir())[-2:]:
        (reports / path.name).symlink_to(path)
    result = cli("review", reports, *flags, "--out", tmp_path / "out", "--json").json
    assert [(row["program"][0], round(row["mean_rating"], 2)) for row in result["programs"]] == [
        ("A", 5.27),
        ("B", 5.82),
        ("C", 6.27),
    ]
    fixed, adaptive, off = result["programs"]
    assert (fixed["time_on"], off["time_on"], off["mean_current_ma"]) == (1, 0, 0) and 0 < adaptive["time_on"] < 1
    assert [row["n_blocks"] for row in result["programs"]] == [3, 4, 2]  # C was drawn twice in a row
    assert all(each["interval"][0] < each["difference"] < each["interval"][1] for each in result["comparisons"])
    assert result["excluded"] == [{"kind": "row", "reason": "before --since", "count": 484 - result["n"]}]
    written = "".join(path.read_text() for path in (tmp_path / "out").glob("[!.]*")) + json.dumps(result["marks"])
    assert not re.search(r"2025-\d\d", written)


def test_a_first_visit_shows_the_survey(cli, data, tmp_path):
    [report] = (data / "percept").glob("*DEMO.json")
    document = json.loads(report.read_text())
    del document["DiagnosticData"], document["BrainSenseSurveys"]
    document["LFPMontage"][1]["ArtifactStatus"] = "ArtifactStatusDef.SQC_ARTIFACT_PRESENT"
    (tmp_path / "visit.json").write_text(json.dumps(document))
    survey = cli("review", tmp_path / "visit.json", "--out", tmp_path / "out", "--json").json["survey"]
    left = {pair["pair"]: pair for pair in survey if pair["side"] == "left"}
    assert len(survey) == 30 and [name for name, pair in left.items() if pair["artefact"]] == ["1-3"]
    assert {name: pair["stimulate"] for name, pair in left.items() if pair["stimulate"]} == {
        "0-2": [1],
        "0-3": [1, 2],
        "1-3": [2],
    }
    assert left["0-3"]["magnitude_uv"] == pytest.approx(document["LFPMontage"][0]["LFPMagnitude"], abs=1e-4)
    tests = document["Impedance"][0]["Hemisphere"][0]["SessionImpedance"]["Bipolar"]
    [ohms] = [x["ResultValue"] for x in tests if (x["Electrode1"][-2:], x["Electrode2"][-2:]) == ("_0", "_3")]
    assert left["0-3"]["ohms"] == ohms
    assert re.search(
        rf"left +0-3 +10.74 +no +{ohms} +with contacts 1 and 2", cli("inspect", tmp_path / "visit.json").out
    )


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Forty days of a simulated Percept, whose power follows pain until it trebles on day 30."""
    folder, rng = tmp_path_factory.mktemp("home"), np.random.default_rng(0)
    times_s = START + 600 * np.arange(40 * 144)
    pain = rng.normal(size=len(times_s) // 12).repeat(12)
    power = 400 * np.exp(0.25 * pain + 0.05 * rng.normal(size=len(pain))) * np.where(times_s < START + 30 * DAY, 1, 3)
    trend = [(time_s, round(value), 1.0) for time_s, value in zip(times_s.tolist(), power, strict=True)]
    groups = {"Initial": [group("A", True, UpperLfpThreshold=420, LowerLfpThreshold=380, RateInHertz=130)]}
    write_report(folder / "reports" / "visit.json", START + 40 * DAY, {"Left": trend}, Groups=groups, Simulated=True)
    write_diary(folder / "diary.csv", times_s[6::36], (5 + 2 * pain[6::36]).clip(0, 10))
    return folder


def test_detectors_month_by_month(cli, home, tmp_path):
    rated = (home / "reports", "--reports", home / "diary.csv", "--target", "nrs", "--timezone", "UTC")
    flags = ("--device", "percept", "--permutations", 0, "--until", "2025-01-25")
    trained = cli("train", *rated, *flags, "--out", tmp_path / "b", "--json").json
    result = cli("review", *rated, "--bundle", tmp_path / "b", "--study-days", "--out", tmp_path / "out", "--json").json
    rows = {(row["month"], row["detector"][:6]): row for row in result["detectors"]}
    before, after = rows["days 0 to 29", "bundle"], rows["days 30 to 59", "bundle"]
    assert (before["n_trained_on"], after["n_trained_on"]) == (trained["n"], 0)
    assert min(before["state_sensitivity"], before["state_specificity"]) > 0.8
    assert (after["state_specificity"], after["can_switch"]) == (0, False)
    assert rows["days 30 to 59", "device"]["n_high"] == after["n_high"]
    assert [round(mark["day"]) for mark in result["marks"] if mark["kind"] == "step"] == [30]
    model = painedge.load(tmp_path / "b")
    held = painedge.review(home / "reports", home / "diary.csv", "nrs", timezone="UTC", study_days=True, bundle=model)
    assert [row["n_trained_on"] for row in held["detectors"]] == [row["n_trained_on"] for row in result["detectors"]]
    seen = cli("review", *rated, "--bundle", tmp_path / "b", "--until", 10, "--out", tmp_path / "seen").out
    assert "on unseen ratings" not in seen and "no overall figures" in seen


def test_a_step_of_gain_is_marked_in_a_wearable_s_signal(tmp_path):
    rng, first = np.random.default_rng(0), datetime(2025, 3, 1, 9)
    for day in range(18):
        data_uv = rng.normal(0, 10, (2, 3000)) * [[2 if day >= 9 else 1], [1]]
        write_npz(Recording(data_uv, 100.0, ("C3", "C4"), "npz", first + timedelta(day)), tmp_path / f"{day}.npz")
    (mark,) = painedge.review(tmp_path)["marks"]
    assert (mark["kind"], mark["day"]) == ("step", 9) and re.search(
        r"C3 becomes (3\.[89]|4\.[012]) times", mark["text"]
    )


def test_a_period_can_be_given_in_the_review_s_own_days(home):
    result = painedge.review(home / "reports", home / "diary.csv", "nrs", timezone="UTC", since=10, until="day 19")
    assert result["n"] == 40 and result["days"] == [10, 19.99]
    with pytest.raises(InputError, match="leave nothing"):
        painedge.review(home / "reports", since=50)


def test_options_for_training_are_refused_unless_every_command_shares_them(cli, data, tmp_path):
    session, config = data / "rcs" / "stim_250hz", tmp_path / "patient.toml"
    for flags in (("--label", "rest=0"), ("--blocks",), ("--group", "arm"), ("--confound", "sleep")):
        outcome = cli("review", session, *flags, "--out", tmp_path / "out")
        assert (outcome.code, flags[0] in outcome.err) == (2, True)
    with pytest.raises(InputError, match="`stimulation` has no part"):
        painedge.review(session, stimulation="off")
    config.write_text('confound = "sleep"\nchannels = "nowhere"')
    assert "no power for these --channels" in cli("review", session, "--config", config, "--out", tmp_path / "out").err


def test_programs_from_the_diary_stay_text(home, tmp_path):
    diary = pd.read_csv(home / "diary.csv")
    is_sham = diary.index // 20 % 2 == 1
    diary["arm"] = np.where(is_sham, np.where(diary.index % 3, "<b>Sham", "<b>sham "), "=active")
    diary["nrs"] = (diary["nrs"] / 2 + 3 * is_sham).round(1)
    result = painedge.review(home / "reports", diary, "nrs", program="arm", timezone="UTC", out=tmp_path)
    assert [row["n_blocks"] for row in result["programs"]] == [4, 4]
    [found] = result["comparisons"]
    assert found["interval"][0] < 3 < found["interval"][1] and found["p"] < 0.01
    assert "<b>Sham" not in (tmp_path / "review.html").read_text()
    assert ",'=active," in (tmp_path / "reports.csv").read_text()
    diary["arm"] = np.where(is_sham, "None", "active")
    result = painedge.review(home / "reports", diary, "nrs", program="arm", timezone="UTC")
    assert "lower under active than under None (p < 0.001)" in result["comparison_text"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--target", "nrs"), "--reports"),
        (("--program", "arm"), "need ratings"),
        (("--reports", "diary.csv", "--target", "nrs", "--program", "arm"), "arm"),
    ],
)
def test_bad_input_is_named(cli, home, monkeypatch, tmp_path, flags, words):
    monkeypatch.chdir(home)
    outcome = cli("review", "reports", *flags, "--out", tmp_path / "out")
    assert (outcome.code, words in outcome.err, (tmp_path / "out").exists()) == (2, True, False)


def test_an_rcs_s_own_power_and_detector(data):
    session = data / "rcs" / "powercalc_500hz"
    timeline = painedge.review(session)["timeline"]
    packets = json.loads((session / "RawDataPower.json").read_text())[0]["PowerDomainData"]
    updates = [each["AdaptiveUpdate"] for each in json.loads((session / "AdaptiveLog.json").read_text())]

    def by_minute(records, value):
        minutes = [each["PacketRxUnixTime"] // 60_000 for each in records]
        return pd.Series(map(value, records)).groupby(minutes).mean()

    band, detector = timeline.query("band == '18.6-22.5 Hz'"), timeline.query("channel == 'LD0'")
    np.testing.assert_allclose(band["power"], by_minute(packets, lambda x: x["Bands"][0]), rtol=1e-5)
    np.testing.assert_allclose(
        detector["state"], by_minute(updates, lambda x: x["CurrentAdaptiveState"] == 2), atol=1e-5
    )
    assert set(detector["upper_threshold"]) == {150_000}


def _copy_session(source, folder, days, gain, is_on):
    """The settings and the first power packets, on a later day."""

    def changed(entry):
        for key in entry.keys() & {"HostUnixTime", "PacketRxUnixTime", "PacketGenTime"}:
            entry[key] += days * 86_400_000 * (entry[key] > 0)
        if "Bands" in entry:
            entry["Bands"] = [100 * gain] * 8
        if "PowerDomainData" in entry:
            del entry["PowerDomainData"][5:]
        return entry | ({"therapyStatus": int(is_on)} if "therapyStatus" in entry else {})

    folder.mkdir(parents=True)
    (folder / "RawDataTD.json").write_text("[]")
    for name in ("DeviceSettings.json", "StimLog.json", "RawDataPower.json"):
        (folder / name).write_text(json.dumps(json.loads((source / name).read_text(), object_hook=changed)))


@pytest.mark.parametrize(
    ("folders", "names"),
    [(("left/{}", "right/{}"), ("left", "right")), (("{}/DeviceNPC1", "{}/DeviceNPC2"), ("implant1", "implant2"))],
)
def test_two_rcs_implants_are_kept_apart(data, tmp_path, folders, names):
    source = data / "rcs" / "stim_500hz"
    for day in range(2):
        _copy_session(source, tmp_path / folders[0].format(f"Session{day}"), day, 1, is_on=day == 1)
        _copy_session(source, tmp_path / folders[1].format(f"Session{day}"), day, 10, is_on=False)
    diary = pd.DataFrame({"time": ["2020-10-13 16:55", "2020-10-14 16:55"], "nrs": [7, 3]})
    reports = painedge.review(tmp_path, diary, "nrs")["reports"]
    assert [set(reports[f"power {name} ch0_E1-E0 4.9-8.8 Hz"]) for name in names] == [{100}, {1000}]
    assert (list(reports["program"]), list(reports["current_ma"])) == (["off", f"{names[0]}_program0 7mA"], [0, 7])


def test_a_wearable_s_folder(cli, trained, clinic, tmp_path):
    start = datetime(2025, 3, 1, 9, tzinfo=UTC)
    clip = sorted((clinic / "clips").iterdir())[0]
    for hours in (0, 5):
        flags = ("--start", (start + timedelta(hours=hours)).isoformat(), "--record-dir", tmp_path / "worn")
        decisions = cli("run", trained(window=5).path, "--file", clip, *flags).lines
    rows = [{"time": (start + timedelta(hours=hours, minutes=1)).isoformat(), "nrs": hours} for hours in (0, 2, 5)]
    result = painedge.review(tmp_path / "worn", write_table(tmp_path / "diary.csv", rows), "nrs")
    reports = result["reports"]
    assert list(reports["power leftofc alpha"].notna()) == [True, False, True]
    assert reports["state device: decisions"][2] == pytest.approx(np.mean([x["state"] for x in decisions]), abs=1e-5)
    assert result["notes"] == ["1 of 3 ratings have no power within 15 minutes."]
