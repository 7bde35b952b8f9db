"""The commands, on files: clips, and a Percept's own logs."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from hil_sim.clinic import write_patient
from hil_sim.patient import PatientOptions, simulate_patient
from tests.trainer.implant.patients import train
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.implant.report import render

pytestmark = pytest.mark.draws

N_REPORTS = 60
BIN_HZ = 250 / 256


def test_train_predict_export_and_rehearse_agree(cli, tmp_path):
    clips = write_patient(simulate_patient(PatientOptions(clips=24, effect=6)), tmp_path / "patient")
    bundle, out = tmp_path / "bundle", tmp_path / "out"
    trained = cli(
        "train", clips, "--target", "nrs", "--device", "rcs", "--out", bundle, "--permutations", 9, "--json"
    ).json
    assert {"auc_unconstrained", "auc_constrained", "auc_quantised", "auc_forward", "p", "verdict"} <= trained.keys()
    assert "Simulated data" in (page := (bundle / "report.html").read_text()) and "Quantised" in page
    states = json.loads((bundle / "search.json").read_text())["state"]
    assert cli("predict", bundle, clips, "--json").json["state"] == states
    assert len(cli("export", bundle, "--to", "rcs", "--out", out, "--json").json["files"]) == 2
    for state in (0, 1):
        clip = tmp_path / f"patient/clips/simulated_{states.index(state):04d}.edf"
        result = cli("twin", clip, "--parameters", out / "device_settings.json", "--json").json
        assert result["final_state"] == result["duty_cycle"] == state and result["simulated"]


def test_a_z_scored_table_is_refused_with_a_command(cli, data, tmp_path):
    table = data / "study/CP1_bndpwrbl.json"
    outcome = cli(
        "train",
        table,
        "--target",
        "nrs",
        "--features",
        "(left|right)(acc|ofc)",
        "--device",
        "rcs",
        "--out",
        tmp_path / "b",
    )
    assert outcome.code == 2 and "z-scores" in outcome.err and "painedge train CLIPS" in outcome.err


@pytest.fixture
def logs(tmp_path):
    """A simulated report. On the left, the trend and the snapshots' bins 20 to 24 rise with pain."""
    rng = np.random.default_rng(0)
    pain = rng.normal(size=N_REPORTS)
    times = [
        (datetime(2025, 1, 1, tzinfo=UTC) + timedelta(hours=7 * i)).strftime("%Y-%m-%dT%H:%M:%SZ")
        for i in range(N_REPORTS)
    ]
    power = np.rint(900 * np.exp(0.4 * pain + rng.normal(0, 0.2, N_REPORTS))).astype(int)
    spectra = np.exp(rng.normal(0, 0.2, (N_REPORTS, 100)) + np.outer(0.3 * pain, np.abs(np.arange(100) - 22) <= 2))
    left, frequencies = "HemisphereLocationDef.Left", (BIN_HZ * np.arange(100)).round(2).tolist()

    def load(kind, centre_hz=17.58):
        channel = {"HemisphereLocation": left, "Channel": "SensingElectrodeConfigDef.ONE_AND_THREE"}
        channel["SensingSetup"] = {"FrequencyInHertz": centre_hz}
        report = {
            "SessionDate": "2025-03-01T00:00:00Z",
            "Groups": {"Initial": [{"ActiveGroup": True, "ProgramSettings": {"SensingChannel": [channel]}}]},
            "DiagnosticData": {
                "LFPTrendLogs": {
                    left: {times[0]: [{"DateTime": t, "LFP": int(p)} for t, p in zip(times, power, strict=True)]}
                },
                "LfpFrequencySnapshotEvents": [
                    {"DateTime": t, "LfpFrequencySnapshotEvents": {left: {"Frequency": frequencies, "FFTBinData": s}}}
                    for t, s in zip(times, spectra.round(3).tolist(), strict=True)
                ],
            },
        }
        (tmp_path / "report.json").write_text(json.dumps(report))
        rows = "".join(f"{time},{rating:.1f}\n" for time, rating in zip(times, 5 + 1.5 * pain, strict=True))
        (tmp_path / "diary.csv").write_text("time,nrs\n" + rows)
        options = DataOptions(target="nrs", reports=tmp_path / "diary.csv", percept_data=kind)
        return load_dataset(tmp_path / "report.json", options)

    load.power = power
    return load


@pytest.mark.parametrize(("kind", "centre_hz"), [("trends", 17.58), ("snapshots", 21.48)])
def test_training_on_logged_power(cli, logs, tmp_path, kind, centre_hz):
    bundle = train(logs(kind), tmp_path / "b", "percept")
    assert bundle.document["source"] == kind and bundle.document["validation"]["auc_quantised"] > 0.85
    warned = "may be far off" in cli("export", bundle.path, "--to", "percept", "--out", tmp_path / "out").err
    assert warned == ("Do not rely" in (tmp_path / "out/sheet.html").read_text()) == (kind == "snapshots")
    settings = json.loads((tmp_path / "out/percept_settings.json").read_text())
    assert settings["Channel"] == "ONE_THREE_LEFT"
    assert settings["FrequencyInHertz"] == pytest.approx(centre_hz, abs=0 if kind == "trends" else BIN_HZ)
    predicted = cli("predict", bundle.path, tmp_path / "report.json", "--json").json
    assert predicted["state"] == json.loads(bundle.file("search.json"))["state"]
    if kind == "trends":  # the threshold is in the device's own units
        assert predicted["state"] == (logs.power > settings["UpperLfpThreshold"]).tolist()
        logs(kind, centre_hz=9.77)
        assert cli("predict", bundle.path, tmp_path / "report.json").code == 2


def test_the_report_marks_the_planted_band_with_the_devices_range_and_stimulations_lines(logs, tmp_path):
    bundle = train(logs("snapshots"), tmp_path / "b", "percept", stim_hz=110, study_code="CP-07")
    evidence = json.loads(bundle.file("evidence.json"))
    edges_hz = evidence["map"]["edges_hz"]
    marked_hz = [(edges_hz[column], edges_hz[column + 1]) for _, column in evidence["map"]["marked"]]
    assert marked_hz and all(low < 24 * BIN_HZ and high > 20 * BIN_HZ for low, high in marked_hz)
    assert evidence["usable_hz"] == [7.8, 30] and {30, 55, 80} <= set(evidence["lines_hz"])
    page = render(bundle)
    assert "the usable range, 7.8 to 30 Hz" in page and f"CP-07, bundle {bundle.id}" in page


def test_a_trend_of_unknown_frequency_needs_it_given(logs, tmp_path):
    with pytest.raises(ValueError, match="--trend-hz"):
        train(logs("trends", None), tmp_path / "b", "percept")
    assert train(logs("trends", None), tmp_path / "b", "percept", trend_hz=9.77).document["features"] == [
        "ONE_THREE_LEFT 7.3-12.2 Hz"
    ]


@pytest.mark.parametrize(
    ("device", "options", "message"),
    [("rcs", {}, "Use --device percept"), ("percept", {"dual_threshold": False}, "dual threshold mode")],
)
def test_logged_power_serves_only_the_mode_that_logged_it(logs, tmp_path, device, options, message):
    with pytest.raises(ValueError, match=message):
        train(logs("trends"), tmp_path / "b", device, **options)


def test_the_real_demonstration_report_trains(data, tmp_path, caplog):
    report = next((data / "percept").glob("*DEMO.json"))
    events = json.loads(report.read_text())["DiagnosticData"]["LfpFrequencySnapshotEvents"]
    (tmp_path / "diary.csv").write_text(
        "time,nrs\n" + "".join(f"{e['DateTime']},{i % 10}\n" for i, e in enumerate(events))
    )
    options = DataOptions(target="nrs", reports=tmp_path / "diary.csv", percept_data="trends")
    bundle = train(load_dataset(report, options), tmp_path / "b", "percept", implant="left")
    assert bundle.document["features"] == ["ZERO_TWO_LEFT 22.0-26.9 Hz"]
    assert "no report shows" not in caplog.text and "logged twice" not in caplog.text


def test_an_rcs_session_gives_its_own_rate_trim_and_stimulation_rate(data, tmp_path):
    rows = "".join(f"{data / 'rcs/powercalc_500hz'},{3 * i},3,{8 if i % 5 in (3, 4) else 2}\n" for i in range(18))
    (tmp_path / "clips.csv").write_text("file,start_s,duration_s,nrs\n" + rows)
    bundle = train(load_dataset(tmp_path / "clips.csv", DataOptions(target="nrs")), tmp_path / "b", threshold=5)
    sensing, assumptions = bundle.document["program"]["sensing"], " ".join(bundle.document["assumptions"])
    assert (sensing["sfreq"], sensing["channels"]) == (500, [{"name": "ch0_E2-E0", "slot": 0, "trim": 236}])
    assert bundle.document["montages"] == {"ch0_E2-E0": {"contacts": [2, 0], "filters_hz": [0.85, 100, 100]}}
    assert "stimulation at 100 Hz" in assumptions and "trim" not in assumptions
