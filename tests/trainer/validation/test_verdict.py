"""The whole judgement, on patients whose truth is known and on the study's."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import verdict_cases as cases
from benchmarks.verdict import OPTIONS, contest_of, on_device
from hil_sim.patient import report_days, wander
from tests.support import STUDY_FEATURES, TABLE_FEATURES, table_rows, write_table
from trainer.chronic.problem import pose
from trainer.data.dataset import Dataset
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.validation.evaluate import judge
from trainer.validation.verdict import GAIN_P, UNLOGGED, verdict


def noise(rng, n_rows=150):
    days, x = report_days(rng, n_rows), rng.normal(size=(n_rows, 4))
    return Dataset("simulated", np.arange(n_rows), np.zeros(n_rows), 24 * (days % 1), days - days[0], TABLE_FEATURES, x)


@pytest.mark.parametrize(
    "make",
    [cases.weekends, cases.stimulation, cases.sleep, cases.bursts, cases.step, on_device("percept", "snapshots")],
)
def test_what_only_looks_like_a_link_seldom_passes(data, make):
    made = [make(np.random.default_rng(seed), cases.table(137)) for seed in range(8)]
    assert sum((contest_of(each) if isinstance(each, Dataset) else each).adds for each in made) <= 1


def test_pain_is_not_said_to_follow_a_confound_that_predicts_no_better_than_chance():
    figures = {"n_high": 70, "n_low": 60, "p_gain": 0.6, "has_hour": True, "has_clock": True, "confounds": ["dose"]}
    figures |= {"auc_brain": 0.55, "auc_brain_clock": 0.5, "auc_clock": 0.5, "auc_without_confounds": 0.37}
    for auc, is_said in ((0.47, False), (0.75, True)):
        intervals = {"auc_brain": (0.46, 0.64), "auc_baseline": (auc - 0.07, auc + 0.07)}
        assert ("Pain follows dose" in verdict(figures | {"auc_baseline": auc, "intervals": intervals})[1]) == is_said


@pytest.mark.parametrize(
    ("forward_low", "reach", "baseline", "said"),
    [
        (0.6, 0.6, 0.6, None),
        (0.45, 0.6, 0.6, "interval 0.45 to 0.80"),
        (0.6, 0.8, 0.6, "reach 0.40 to 0.80"),
        (0.6, 0.6, 0.8, "no brain signal does as well"),
    ],
)
def test_a_yes_owns_up_to_figures_that_read_as_a_no(forward_low, reach, baseline, said):
    figures = {"n_high": 70, "n_low": 60, "p_gain": 0.01, "has_hour": True, "has_clock": True, "auc_clock": 0.5}
    figures |= {f"auc_brain{key}": 0.7 for key in ("", "_clock", "_forward", "_baseline_forward")}
    figures |= {"auc_baseline_forward": baseline, "unrelated": {"auc_brain": (0.4, reach)}}
    name, text = verdict(figures | {"intervals": {"auc_brain": (0.6, 0.8), "auc_brain_forward": (forward_low, 0.8)}})
    assert name == "adds-to-clock" and (said in text if said else "But" not in text)


def test_slow_pain_that_leave_one_out_only_interpolates_is_chance():
    rng, tables = np.random.default_rng(0), []
    for data in (noise(rng) for _ in range(4)):
        pain = wander(rng, data.days, 20.0)[:, 0]
        tables.append(cases.rated(data, pain, features=wander(rng, data.days, 10.0, 4)))
    data = max(tables, key=lambda table: contest_of(table)._auc("brain"))
    quick, full = (pose(data, OPTIONS.model_copy(update={"permutations": n}), "nrs").evaluate(True) for n in (0, 100))
    assert 0.7 < quick.figures["auc"] <= quick.figures["unrelated"]["auc"][1]
    assert quick.verdict == "chance" and "unrelated ratings as slow as these" in quick.verdict_text
    assert full.verdict_text == quick.verdict_text


def test_a_rhythm_that_the_brain_shares_is_the_clocks_and_not_chance():
    data = replace(noise(np.random.default_rng(0), 90), days=np.arange(90) / 3, hours=np.arange(90) % 3 * 8.0)
    evening = 1.0 * (data.hours == 16)
    data = replace(data, ratings=evening, features=data.features + 3 * evening[:, None])
    result = pose(data, OPTIONS.model_copy(update={"permutations": 39, "threshold": 0.5}), "nrs").evaluate()
    assert result.figures["unrelated"]["auc"][1] >= result.figures["auc"] > 0.95
    assert result.verdict == "no-better-than-clock"


def test_a_yes_owns_up_to_blanks():
    rng, rows = np.random.default_rng(0), np.arange(150.0)[:, None]
    confounds = {"sleep": np.where(rows % 5, rows % 7, np.nan), "dose": np.where(rows % 3, np.nan, rows % 4)}
    result = pose(
        replace(cases.planted(rng, noise(rng), 1.5, 1, "fast"), confounds=confounds), OPTIONS, "nrs"
    ).evaluate()
    assert "pain and sleep cannot" in result.verdict_text and "Nor is dose" in result.verdict_text
    assert any("leaves out 30 of 150" in warning for warning in result.figures["warnings"])


def test_a_yes_names_what_it_ruled_out_and_what_it_did_not():
    rng = np.random.default_rng(0)
    data = replace(cases.planted(rng, noise(rng), 1.5, 1, "fast"), confounds={"sleep": rng.normal(size=(150, 1))})
    result = pose(data, OPTIONS, "nrs").evaluate()
    assert result.verdict == "adds-to-clock" and contest_of(data).adds
    assert "the hour, the weekday, the recent level of pain and sleep" in result.verdict_text
    assert "No other cause" in result.verdict_text and UNLOGGED not in result.verdict_text  # that names sleep
    contest = contest_of(data)
    brief = judge(replace(contest, plan=replace(contest.plan, brief=True)))
    assert brief.verdict == result.verdict and "auc_baseline" not in brief.figures
    assert all(brief.figures[key] == result.figures[key] for key in ("auc", "auc_forward", "auc_70_30", "gain"))


def test_a_link_in_another_band_does_not_pass_a_detector_of_stimulation():
    rng = np.random.default_rng(0)
    data, on, own = noise(rng), rng.integers(2, size=(150, 1)).astype(float), rng.normal(size=150)
    data = cases.rated(data, 1.5 * on[:, 0] + own, features=data.features + 3 * on, confounds={"stimulation": on})
    contest = replace(contest_of(data), searched=np.column_stack([data.features, own + rng.normal(size=150)]))
    result = judge(contest)
    assert result.figures["p_gain"] <= GAIN_P and result.figures["gain"] > 0.1
    assert result.verdict == "no-better-than-clock" and not contest.adds
    assert "this decoder gains nothing" in result.verdict_text


def test_a_decoder_that_ages_is_shown_to():
    rng = np.random.default_rng(0)
    data, pain = noise(rng, 300), rng.normal(size=300)
    turn = np.pi * data.days / 40
    weights = np.column_stack([np.cos(turn), np.sin(turn), np.zeros((300, 2))])
    data = cases.rated(data, pain, features=data.features + 3 * pain[:, None] * weights)
    figures = pose(data, OPTIONS.model_copy(update={"model": "ridge", "half_life": 3}), "nrs").evaluate().figures
    assert figures["balanced_accuracy_forward"] > figures["balanced_accuracy_7d"] > 0.6
    assert figures["balanced_accuracy_30d"] < 0.5


@pytest.mark.parametrize(("effect", "least", "most"), [(0, 0, 0.05), (2, 0.3, 0.5)])
def test_the_deployed_probability_is_as_sure_as_its_evidence(cli, tmp_path, effect, least, most):
    table = write_table(tmp_path / "table.csv", table_rows(effect=effect))
    assert cli("train", table, "--target", "nrs", "--permutations", 40, "--out", tmp_path / "b").code == 0
    probability = np.array(cli("predict", tmp_path / "b", table, "--json").json["probability"])
    assert least < np.abs(probability - 0.5).mean() < most
    figures = json.loads((tmp_path / "b" / "manifest.json").read_text())["validation"]
    for key in ("auc", "auc_forward", "auc_70_30"):
        low, high = figures["unrelated"][key]
        assert low < 0.5 < high and (figures[key] > high) == bool(effect)


def test_power_and_pain_that_both_follow_a_percepts_current(cli, data, tmp_path):
    case = data.parent / "cases" / "percept" / "stim_confound"
    if not case.is_dir():
        pytest.skip(f"needs {case}")
    flags = ("--reports", case / "diary.csv", "--target", "nrs", "--permutations", 0, "--out", tmp_path / "b")
    outcome = cli("train", case / "reports", *flags)
    assert "Verdict: no-better-than-clock" in outcome.out
    assert "Pain follows stimulation" in " ".join(outcome.out.split())


@pytest.mark.parametrize(("name", "auc_baseline"), [("CP1", 0.81), ("CP2", 0.92), ("CP4", 0.87)])
def test_the_studys_patients(data, name, auc_baseline):
    """The baseline is held to what ridge regression on the hour, with recent reports weighing more, reached."""
    real = load_dataset(data / "study" / f"{name}_bndpwrbl.json", DataOptions(target="nrs", features=STUDY_FEATURES))
    result = pose(real, OPTIONS, "nrs").evaluate()
    assert result.figures["brier_forward"] <= 0.26
    assert result.figures["auc_baseline_forward"] == pytest.approx(auc_baseline, abs=0.03)
    assert result.verdict != "adds-to-clock"


@pytest.mark.parametrize("seed", [31, 70])
def test_a_trend_that_only_beats_its_own_rotations_is_chance(data, seed):
    real = cases.table(137)
    pain = cases.pain_of(np.random.default_rng([seed, 77]), real.days, "very slow")
    judged = pose(cases.rated(real, pain), OPTIONS.model_copy(update={"permutations": 39}), "nrs").evaluate()
    assert judged.figures["auc_brain"] > judged.figures["unrelated"]["auc_brain"][1]
    assert judged.verdict == "chance" and "95% interval" in judged.verdict_text
