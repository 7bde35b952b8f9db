"""A Percept's reports as one record: its clock, its leads, its stimulation, its scale and its trend."""

import json
import logging
from itertools import groupby

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.signal import spectrogram

from edge.errors import InputError
from firmware_params.implants.export import export_files
from firmware_params.implants.options import StimulationOptions
from firmware_params.implants.wording import loop_warning
from hil_sim.clinic import write_patient
from hil_sim.patient import PatientOptions, simulate_patient
from tests.trainer.implant.patients import PLANTED, patient, train
from tests.trainer.implant.reports import DAY, START, group, text, write_diary, write_report
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.data.stimulation import label
from trainer.implant.response import response
from trainer.readers import read_recordings
from trainer.readers.percept.logs import logs_of
from trainer.readers.percept.overview import overview
from trainer.readers.percept.report import Report


def paired(folder, **options):
    return load_dataset(folder / "reports", DataOptions(target="nrs", reports=folder / "diary.csv", **options))


def power_of(dataset):
    return next(iter(dataset.logged.values())).tolist()


def pairing(
    folder, caplog, leads_s=(0, 0, 0), resent_days=2, reset=None, counter="sound", age_s=1e7, gain=0, names="abc"
):
    """Whether three visits' reports pair as a right clock's would, and whether the clock is warned of.

    `reset` is when the counter begins again, and its block from then on. `age_s` is its count at the start. The
    strings take each visit's lead, or with a `gain` a lead that grows from the first as they are logged.
    """

    def count(time_s):
        since_s = time_s - START
        if counter == "noise":
            return 7, int(time_s * 7919 % 99_991)
        if reset and since_s >= reset[0]:
            return reset[1], since_s - reset[0]
        return 7, age_s + since_s - 4000 * (counter == "stops" and since_s > 3 * DAY)

    points = [(START + 3600 * n, 100 + n, 0.0) for n in range(144)]
    for visit, (name, lead_s) in enumerate(zip(names, leads_s, strict=True), 1):
        sent = [each for each in points if 2 * visit - 2 - resent_days <= (each[0] - START) / DAY < 2 * visit]
        lead = (lambda time_s: leads_s[0] + gain * (time_s - START)) if gain else lead_s
        path = write_report(folder / f"reports/{name}.json", START + 2 * visit * DAY, {"Left": sent}, lead, count)
        if counter == "absent":
            path.write_text(path.read_text().replace("OffsetInSeconds", "Absent"))
    write_diary(folder / "diary.csv", [each[0] for each in points[::6]], np.arange(24) % 10)
    caplog.clear()
    try:
        dataset = paired(folder)
        unchanged = power_of(dataset) == [each[1] for each in points[::6]]
        unchanged &= sum(len(log.points) for log in dataset.device_logs.logs.logs.values()) == len(points)
    except InputError:
        unchanged = False
    return unchanged, any(x.levelno == logging.WARNING and "implant's clock" in x.message for x in caplog.records)


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    leads_s=st.lists(st.integers(-3 * DAY, 3 * DAY) | st.integers(-900, 900), min_size=3, max_size=3),
    resent_days=st.integers(0, 6),
    reset=st.none() | st.tuples(st.integers(1, 6 * DAY), st.sampled_from([7, 8])),
    counter=st.sampled_from(["sound", "sound", "noise", "stops", "absent"]),
    age_s=st.sampled_from([0, 3600, 1e7]),
    gain=st.sampled_from([0, 0, 3e-4, -0.02]),
    names=st.permutations("abc"),
)
def test_any_drift_reset_and_resending_leaves_pairing_unchanged_or_is_named(
    tmp_path_factory, caplog, leads_s, resent_days, reset, counter, age_s, gain, names
):
    unchanged, named = pairing(
        tmp_path_factory.mktemp("c"), caplog, leads_s, resent_days, reset, counter, age_s, gain, names
    )
    assert unchanged or named
    is_anchored = not reset or (reset[1] == 8 and reset[0] > 2 * DAY + 300 and max(leads_s) - min(leads_s) < DAY)
    if counter == "sound" and gain >= 0 and is_anchored:
        assert unchanged and not named


@pytest.mark.parametrize(
    "fault",
    [
        {"reset": (5 * 3600 + 60, 7), "age_s": 0},  # before the first visit, under the same number
        {"reset": (455, 7), "age_s": 3600, "leads_s": (-2141, 6759, -5342)},  # a later visit has the implied lead
        {"counter": "absent", "leads_s": (100, 200, 300)},
    ],
)
def test_a_fault_that_looks_plausible_entry_by_entry_is_named(tmp_path, caplog, fault):
    assert pairing(tmp_path, caplog, **fault) == (False, True)


def test_a_year_of_ordinary_visits_brings_no_warning(tmp_path, caplog):
    """The counter gains 5 s a day, the strings 25 s, and each session restarts the ten minutes on both sides."""
    sent = []
    for visit in range(12):
        visit_s = START + 30 * DAY * visit
        new = [(visit_s + offset_s, 100 + visit, 0) for offset_s in (-1200, -600, 0)]
        points = sent + new
        sides = {"Left": points, "Right": [(time_s, power + 50, ma) for time_s, power, ma in points]}
        write_report(
            tmp_path / f"{visit}.json", visit_s, sides, 750 * visit, lambda t: (7, round((t - START) * (1 + 5 / DAY)))
        )
        sent = [*new, (visit_s + 200, 300 + visit, 0)]
    load_dataset(tmp_path, DataOptions(timezone="America/Chicago"))
    assert "WARNING" not in caplog.text


def test_a_counter_that_stopped_between_distant_visits_is_named(tmp_path, caplog):
    for visit, lost_s in enumerate((0, 4000)):
        visit_s = START + 90 * DAY * visit
        points = {"Left": [(visit_s - 3600, 9, 0)]}
        write_report(tmp_path / f"{visit}.json", visit_s, points, count=lambda t, lost_s=lost_s: (7, t - lost_s))
    load_dataset(tmp_path, DataOptions())
    assert "times 4000 s apart" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "is_corrected"),
    [
        ('"SessionEndDate": "2025-01-07T00:05', '"SessionEndDate": "2025-01-07T09:05', True),
        ('"SessionEndDate"', '"NoEnd"', True),
        ("OffsetInSeconds", "Absent", False),
        ('"DateTimeBlockId": 7', '"DateTimeBlockId": 6', False),
    ],
)
def test_a_flawed_anchor_is_worked_around_or_named(tmp_path, caplog, old, new, is_corrected):
    path = write_report(tmp_path / "r.json", START + DAY, {"Left": [(START + 600 * n, 9, 0) for n in range(5)]}, 7200)
    path.write_text(path.read_text().replace(old, new))
    (log,) = load_dataset(path, DataOptions()).device_logs.logs.logs.values()
    assert min(log.points).timestamp() == START + 7200 * (not is_corrected)
    assert ("keep the times of the implant's clock" in caplog.text) != is_corrected


def test_the_simulated_implant_drifts_and_resends_and_still_pairs(tmp_path, caplog):
    simulated = simulate_patient(PatientOptions(clips=22))
    reports = sorted(write_patient(simulated, tmp_path / "p", format="percept").glob("*.json"))
    first, second = (Report.load(path) for path in reports)
    assert 3000 < overview(first)["clock_lead_s"] < overview(second)["clock_lead_s"]
    sent = [each.document["DiagnosticData"]["LfpFrequencySnapshotEvents"] for each in (first, second)]
    assert len(sent[1]) == 22 and sent[0][0]["DateTime"] != sent[1][0]["DateTime"]
    assert read_recordings(reports[1])[0].start.replace(tzinfo=None) == simulated.times[20]
    assert len(load_dataset(reports[0].parent, DataOptions(percept_data="snapshots"))) == 22
    assert "implant's clock" not in "".join(x.message for x in caplog.records if x.levelno == logging.WARNING)


def test_the_shared_cases(data, tmp_path, caplog):
    cases = data.parent / "cases/percept"
    leads_s = [overview(Report.load(path))["clock_lead_s"] for path in sorted(cases.glob("clock_lead/reports/*"))]
    assert leads_s == [2250, 4700, 7500]
    assert train(paired(cases / "clock_lead"), tmp_path / "b", "percept").document["validation"]["auc"] > 0.9
    snapshots = paired(cases / "clock_lead/with_snapshots")
    assert len(snapshots) == 60 and next(iter(snapshots.logged)).unit == "uV"
    for name, n_points, first_s in (("resent_points", 6, START), ("false_switch", 12, START + 3600)):
        ((key, log),) = load_dataset(cases / name, DataOptions()).device_logs.logs.logs.items()
        assert (key.channel, key.freqs_hz) == ("ONE_THREE_LEFT", (23.44,))
        assert (len(log.points), min(log.points).timestamp()) == (n_points, first_s)
    with pytest.raises(InputError, match="right log is a copy"):
        train(paired(cases / "ganged"), tmp_path / "b", "percept", implant="right")
    assert not [x.message for x in caplog.records if x.levelno == logging.WARNING and "implant's clock" in x.message]
    confounded = train(paired(cases / "stim_confound"), tmp_path / "b", "percept").document
    assert confounded["verdict"] != "adds-to-clock" and "Pain follows stimulation" in confounded["verdict_text"]
    assert any("They were set under" in note and "3mA" in note for note in confounded["assumptions"])
    load_dataset(next((data / "percept").glob("*MOCK3.json")), DataOptions(percept_data="trends"))
    assert "counters do not keep step" in caplog.text


@pytest.mark.parametrize(
    ("switches", "n_under_a"),
    [([], 0), ([(4, "D", "A")], 0), ([(4, "A", "D")], 0), ([(4, "D", "A"), (7, "A", "D")], 3)],
)
def test_a_switch_of_group_counts_only_if_the_visits_bear_it_out(tmp_path, switches, n_under_a):
    groups = [group("A", False, 7.81), group("D", True)]
    events = [
        (START + 3600 * hour - 60, {"OldGroupId": f"GroupIdDef.GROUP_{old}", "NewGroupId": f"GroupIdDef.GROUP_{new}"})
        for hour, old, new in switches
    ]
    sections = {"Groups": {"Initial": groups}, "GroupHistory": [{"SessionDate": text(START), "Groups": groups}]}
    points = [(START + 3600 * hour, 300, 2.0) for hour in range(1, 13)]
    path = write_report(tmp_path / "r.json", START + DAY, {"Left": points}, events=events, **sections)
    counts = {key.freqs_hz[0]: len(log.points) for key, log in logs_of(Report.load(path)).items()}
    assert (counts.get(7.81, 0), counts[23.44]) == (n_under_a, 12 - n_under_a)


def test_rows_are_kept_by_their_stimulation_and_what_varies_reaches_the_baseline(tmp_path):
    for visit, (rate_hz, cathode) in enumerate(((110, 1), (55, 2))):
        states = [(f"SenSight_{cathode}a", "Negative"), ("Case", "Positive")]
        contacts = [
            {"Electrode": f"ElectrodeDef.{e}", "ElectrodeStateResult": f"ElectrodeStateDef.{s}"} for e, s in states
        ]
        points = [(START + 3600 * (12 * visit + n), 300 + n, 2.5 * (n % 3 > 0)) for n in range(12 - 3 * visit)]
        groups = {"Initial": [group("A", True, RateInHertz=rate_hz, ElectrodeState=contacts)]}
        write_report(tmp_path / f"reports/{visit}.json", points[-1][0] + 900, {"Left": points}, Groups=groups)
    write_diary(tmp_path / "diary.csv", START + 3600 * np.arange(21), np.arange(21) % 10)
    dataset = paired(tmp_path)
    assert [label(dataset.stimulation[at]) for at in (0, 1, 13)] == [
        "off",
        "left 2.5mA 110Hz 1a-C+",
        "left 2.5mA 55Hz 2a-C+",
    ]
    assert dataset.confounds["stimulation"][[0, 1, 13]].tolist() == [[0, 0], [2.5, 0], [2.5, 1]]
    for wanted, n_rows in {"off": 7, "ON": 14, "usual": 8, "2.50 mA,55Hz": 6, "left 2.5mA 110Hz 1a-C+": 8}.items():
        kept = paired(tmp_path, stimulation=wanted)
        assert len(kept) == n_rows and ("stimulation" in kept.confounds) == (wanted == "ON")
    with pytest.raises(InputError, match=r"one of: 'left 2.5mA 110Hz 1a-C\+' \(8\)"):
        paired(tmp_path, stimulation="3mA")


def test_an_rcs_under_adaptive_therapy_gives_the_current_that_it_logged(data):
    folder = data / "rcs/powercalc_500hz"
    updates = [record["AdaptiveUpdate"] for record in json.loads((folder / "AdaptiveLog.json").read_text())]
    (recording,) = read_recordings(folder)
    (lead,) = recording.device["stimulation"].during(0, recording.duration_s)
    assert lead.ma == pytest.approx(
        np.mean([each["CurrentProgramAmplitudesInMilliamps"][0] for each in updates]), abs=0.05
    )
    assert (lead.rate_hz, lead.contacts) == (100, "1-C+")


def test_a_span_is_averaged_without_spikes_and_no_point_serves_two_reports(tmp_path):
    power = 200 + np.arange(60)
    power[[11, 12]] *= 100
    write_report(
        tmp_path / "reports/r.json", START + DAY, {"Left": [(START + 600 * n, int(p), 0) for n, p in enumerate(power)]}
    )
    write_diary(tmp_path / "diary.csv", START + 600 * np.array([12, 40, 42]), [1, 2, 3])
    assert power_of(paired(tmp_path)) == [21_200, 240, 242]
    hourly = paired(tmp_path, trend_minutes=60)
    assert power_of(hourly) == [
        np.mean([209, 210, 213, 214]),
        np.mean([237, 238, 239, 240]),
        np.mean([241, 242, 243, 244]),
    ]
    again = load_dataset(
        tmp_path / "reports", DataOptions(reports=tmp_path / "diary.csv"), columns=hourly.feature_names
    )
    assert power_of(again) == power_of(hourly)


@pytest.mark.parametrize("related", [True, False])
def test_the_patients_own_scale_is_measured_only_from_power_that_follows_the_signal(tmp_path, related):
    rng, n_runs, sections = np.random.default_rng(0), 24, {"BrainSenseTimeDomain": [], "BrainSenseLfp": []}
    pain = rng.normal(size=n_runs)
    for run in range(n_runs):
        signal_uv = rng.normal(0, 8 * np.exp(0.3 * pain[run]), 3000)
        hz, _, density = spectrogram(signal_uv, 250, "hann", 250, 125, 256, scaling="spectrum")
        logged = 500 * 2 * density[np.abs(hz - 23.44) < 2.5].sum(axis=0) if related else rng.uniform(100, 999, 23)
        logged[5] *= 100 if run == 3 else 1
        points = [{"TicksInMs": 500 * n, "Left": {"LFP": round(p), "mA": 1.5}} for n, p in enumerate(logged)]
        shared = {"Channel": "ONE_THREE_LEFT", "FirstPacketDateTime": text(START + 7 * 3600 * run)}
        sections["BrainSenseTimeDomain"].append(shared | {"TimeDomainData": signal_uv.round(2).tolist()})
        snapshot = {"Left": {"FrequencyInHertz": 23.44, "RateInHertz": 125}}
        sections["BrainSenseLfp"].append(shared | {"LfpData": points, "TherapySnapshot": snapshot})
    write_report(tmp_path / "reports/r.json", START + 9 * DAY, {"Left": []}, **sections)
    write_diary(tmp_path / "diary.csv", START + 7 * 3600 * np.arange(n_runs), 5 + 1.5 * pain)
    dataset = paired(tmp_path)
    assert set(map(label, dataset.stimulation)) == {"left 1.5mA 125Hz"}
    sensing = train(dataset, tmp_path / "b", "percept").document["program"]["sensing"]
    assert sensing["power_per_uv2"] == pytest.approx(500 if related else 346 * 0.88, rel=0.04)  # noise's median / mean


@pytest.mark.parametrize("dual", [True, False])
def test_a_single_threshold_is_on_a_scale_that_nobody_measured(tmp_path, dual):
    bundle = train(patient(PLANTED, n=24, seconds=2, channels=("rightacc",)), tmp_path, "percept", dual_threshold=dual)
    assert ("Do not rely" in export_files(bundle, "percept", StimulationOptions())["sheet.html"]) != dual


def test_snapshots_and_signal_of_one_patient_give_the_same_threshold(tmp_path):
    write_patient(simulate_patient(PatientOptions(clips=24, effect=9)), tmp_path / "p", format="percept")
    outputs = []
    for kind in ("snapshots", "trends"):
        options = DataOptions(target="nrs", reports=tmp_path / "p/diary.csv", percept_data=kind, timezone="-07:00")
        bundle = train(
            load_dataset(tmp_path / "p/clips", options), tmp_path / "b", "percept", band=("18-23",), implant="left"
        )
        outputs.append(json.loads(bundle.file("search.json"))["output"])
    assert outputs[0] == pytest.approx(outputs[1], rel=0.01)


@pytest.mark.parametrize(
    ("log_gains", "effect"),
    [((0, -0.3, -0.6), "lowers"), ((0, 0.3, 0.6), "raises"), ((0, 0.6, -0.3), "mixed")],
)
def test_the_response_to_current_and_its_warning(log_gains, effect):
    rng = np.random.default_rng(0)
    level = rng.integers(3, size=300)
    power = 500 * np.exp(np.take(log_gains, level) + rng.normal(0, 0.2, 300)) * np.where(np.arange(300) % 99, 1, 100)
    found = response("beta", True, power, 1.5 * level)
    assert found.effect == effect and (loop_warning((found,)) is None) == (effect == "lowers")
    assert [each.ratio for each in found.levels] == pytest.approx(np.exp(log_gains), rel=0.1)
    assert response("beta", True, power, 0.0 * level).effect == "unknown"


def test_a_band_that_ignores_the_current_is_seldom_said_to_follow_it():
    rngs = map(np.random.default_rng, range(60))
    found = [response("beta", True, rng.lognormal(6, 0.2, 90), 1.5 * rng.integers(3, size=90)) for rng in rngs]
    unclear = [each for each in found if each.effect == "unclear"]
    assert len(unclear) >= 52 and loop_warning(tuple(unclear[:1])) == "Stimulation was not seen to lower beta."


def test_the_real_home_record_is_rehearsed_as_a_direct_count_gives_it(cli, data, tmp_path):
    table = np.loadtxt(data / "other_implants/percept_trends.csv", delimiter=",", skiprows=1)
    # The file's minutes wrapped at 16 bits, which interleaves its months. Their last digit parts most of them again.
    _, power, ma = table[np.argsort(-3 * table[:, 0] // 2 % 5, kind="stable"), :3].T
    times_s = START + 600 * np.arange(len(power)) + DAY * (np.arange(len(power)) // 3000)  # with breaks of a day
    points = list(zip(times_s.tolist(), power.tolist(), ma.tolist(), strict=True))
    for visit, first in enumerate(range(0, len(points), 8000)):
        sent = points[max(first - 500, 0) : first + 8000]
        write_report(tmp_path / f"reports/{visit}.json", sent[-1][0] + 900, {"Left": sent}, 1500 * visit)
    rated = slice(4000, None, 400)  # made-up ratings, only to place a threshold
    write_diary(tmp_path / "diary.csv", times_s[rated], np.argsort(np.argsort(power[rated])) / 10)
    bundle = train(paired(tmp_path), tmp_path / "b", "percept")
    found, (lower, upper) = bundle.document["rehearsal"], bundle.document["program"]["detectors"][0]["thresholds"]

    on = [False]
    for value in power:
        on.append(value > upper or (on[-1] and value > lower))
    on, own = np.array(on[1:]), found["sweep"][3]
    assert (found["n_points"], own["duty_cycle"], own["above_share"]) == (39_396, on.mean(), (power > upper).mean())
    assert own["n_switches"] == np.count_nonzero(np.diff(on)[np.diff(times_s) == 600])
    assert found["by_hour"] == pytest.approx([on[times_s % DAY // 3600 == hour].mean() for hour in range(24)])
    assert found["by_week"][1] == pytest.approx(on[(times_s - START) // (7 * DAY) == 1].mean())
    stretch = np.cumsum(np.diff(times_s, prepend=0) > 600)
    assert (
        own["longest_on_h"] == max(len(list(run)) for key, run in groupby(zip(on, stretch, strict=True)) if key[0]) / 6
    )
    duties = [each["duty_cycle"] for each in found["sweep"]]
    assert duties == sorted(duties, reverse=True)
    (reported,) = bundle.document["responses"]
    assert reported["levels"][0]["high_ma"] == 0 and reported["per_ma"] is not None

    files = export_files(bundle, "percept", StimulationOptions())
    assert all(words in files["sheet.html"] for words in ("<svg", "10-minute mean", "per mA"))
    (tmp_path / "settings.json").write_text(files["percept_settings.json"])
    replayed = cli(
        "twin", tmp_path / "reports/0.json", "--parameters", tmp_path / "settings.json", "--trends", "--json"
    )
    assert replayed.json["duty_cycle"] == on[:8000].mean()
