"""What `plan` promises, and the parts that it is made of."""

from dataclasses import replace

import numpy as np
import pytest
from statsmodels.stats.power import TTestIndPower
from statsmodels.stats.weightstats import ttest_ind

from hil_sim.patient import report_days, wander
from tests.support import table_rows, write_table
from trainer.chronic.plan import finds_link
from trainer.chronic.prompts import schedule, waking_hours
from trainer.validation.known import Known
from trainer.validation.labels import ClassRule
from trainer.validation.link import link_test
from trainer.validation.power import Study, least_that_works


def study(rng, n_rows=100, **options):
    days = report_days(rng, n_rows)
    x = 5 * (rng.normal(size=(n_rows, 1)) + 0.3 * rng.normal(size=(n_rows, 6)))
    return Study(x, rng.integers(0, 11, n_rows).astype(float), Known(24 * (days % 1), days - days[0]), **options)


def test_the_search_finds_the_size_of_a_t_test():
    rng = np.random.default_rng(0)

    def works(n_each):
        return ttest_ind(rng.normal(0.5, 1, round(n_each)), rng.normal(0, 1, round(n_each)))[1] <= 0.05

    assert 0.73 < TTestIndPower().power(0.5, least_that_works(works, 10, 3000, 160, "Testing"), 0.05) < 0.87
    assert least_that_works(works, 5, 20, 160, "Testing") is None


@pytest.mark.parametrize(("overlapping", "n_moved"), [(False, 1), (True, 6)])
def test_a_planted_effect_has_its_size(overlapping, n_moved):
    rng = np.random.default_rng(0)
    before = study(rng, overlapping=overlapping)
    added, high = before.planted(0.7, ClassRule(), rng).x - before.x, before.ratings >= np.median(before.ratings)
    sizes = np.abs(added[high].mean(axis=0) - added[~high].mean(axis=0)) / before.x.std(axis=0)
    assert sizes.max() == pytest.approx(0.7)
    assert (sizes > 0.5).sum() == np.count_nonzero(sizes) == n_moved


def test_a_continued_study_keeps_its_habits_and_loses_its_link():
    rng = np.random.default_rng(0)
    linked = study(rng).planted(2.0, ClassRule(), rng)
    longer = linked.unlinked(250, rng)
    assert link_test(linked.x, linked.ratings, linked.known).p < 0.005
    assert link_test(longer.x, longer.ratings, longer.known).p > 0.025
    np.testing.assert_equal(longer.ratings[:100], linked.ratings)
    np.testing.assert_equal(longer.known.hours[100:200], linked.known.hours)
    assert (np.diff(longer.known.days) > 0).all()


def test_the_pain_felt_is_drawn_as_it_really_lies_under_noisy_ratings():
    rng = np.random.default_rng(0)
    pilot = study(rng, 400)
    felt = wander(rng, pilot.known.days, 5.0)[:, 0]
    error = 0.5 * felt.std() * rng.normal(size=400)
    pilot = replace(pilot, ratings=felt + error)
    assert pilot._estimated_noise() == pytest.approx(0.2, abs=0.07)
    drawn = np.array([pilot.ratings - replace(pilot, noise=0.2).unlinked(400, rng).felt for _ in range(20)])
    assert drawn.var() == pytest.approx(error.var(), rel=0.25)
    assert np.corrcoef(drawn.mean(axis=0), error)[0, 1] > 0.7
    linked = replace(pilot, noise=0.2).unlinked(400, rng)
    added = (linked.planted(1.0, ClassRule(), rng).x - linked.x).sum(axis=1)
    assert abs(np.corrcoef(added, linked.felt)[0, 1]) == pytest.approx(1)


def test_prompts_cover_a_night_workers_day_evenly():
    waking = waking_hours(np.linspace(18, 32, 200) % 24)
    assert waking == pytest.approx((18, 32), abs=0.3)
    prompts = schedule(400, 4, waking, seed=0)
    hours = np.array([24 * (p["day"] - 1) + int(p["time"][:2]) + int(p["time"][3:]) / 60 for p in prompts])
    assert np.diff(hours).min() > 0.5
    counts = np.bincount(((hours - 18) % 24).astype(int))
    assert len(counts) == 14 and counts.min() >= 8


def test_after_a_no_it_gives_a_number_a_schedule_and_the_hours(cli, tmp_path):
    rows = [row | {"nrs": row["nrs"] / 2 + 3 * (row["time"][11:13] >= "15")} for row in table_rows(80, effect=0)]
    table = write_table(tmp_path / "table.csv", rows)
    assert cli("train", table, "--target", "nrs", "--permutations", 0, "--out", tmp_path / "b").code == 0
    result = cli("plan", tmp_path / "b", "--runs", 20, "--per-day", 4, "--out", tmp_path / "next", "--json").json
    assert 0.5 < result["smallest_effect"] < 4 and result["effect"] < result["smallest_effect"]
    assert result["total_reports"] == 80 + result["more_reports"] > 80
    assert result["total_reports_range"][0] <= result["total_reports"] <= result["total_reports_range"][1]
    assert len((tmp_path / "next" / "prompts.csv").read_text().splitlines()) == 1 + result["more_reports"]
    assert max(result["hours"], key=lambda row: row["mean_rating"])["from_hour"] >= 15


def test_a_smaller_effect_never_comes_free(cli, tmp_path, monkeypatch):
    table = write_table(tmp_path / "table.csv", table_rows(60, effect=0))
    assert cli("train", table, "--target", "nrs", "--permutations", 0, "--out", tmp_path / "b").code == 0
    # The smallest effect and then the reports for half of it; and the same with less noise, and with more.
    estimates = iter([3.0, 61.0, 2.0, 90.0, None, None])
    monkeypatch.setattr("trainer.chronic.plan.least_that_works", lambda *_: next(estimates))
    text = " ".join(cli("plan", tmp_path / "b", "--effect", 1.5, "--rating-noise", 0.1, "--tries", 4).out.split())
    assert "for 120 in all" in text and "allows for 4 looks" in text
    assert "With 5% to 20%, the smallest effect is 2.00 to out of reach" in text and "are 90 to over 3000" in text


def test_planning_for_more_tries_finds_less():
    rng = np.random.default_rng(0)
    studies = [study(rng).planted(0.25, ClassRule(), rng) for _ in range(8)]
    once, often = (sum(finds_link(each, ClassRule(), tries) for each in studies) for tries in (1, 50))
    assert once > often


def test_a_study_without_times_cannot_be_planned(cli, tmp_path):
    table = write_table(tmp_path / "table.csv", [{k: v for k, v in row.items() if k != "time"} for row in table_rows()])
    assert cli("train", table, "--target", "nrs", "--permutations", 0, "--out", tmp_path / "b").code == 0
    outcome = cli("plan", tmp_path / "b")
    assert outcome.code == 2 and "--time" in outcome.err
