"""A verdict that holds its error over many looks."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import verdict_cases as cases
from benchmarks.verdict import contest_of
from tests.support import table_rows, write_table
from tests.trainer.validation.test_verdict import noise
from trainer.chronic.evidence import evidence_record
from trainer.validation.labels import ClassRule


def with_tries(contest, tries):
    return replace(contest, plan=replace(contest.plan, tries=tries))


def test_a_marginal_link_passes_one_try_and_a_strong_one_passes_many():
    def contest(effect):
        rng = np.random.default_rng(1)
        return contest_of(cases.planted(rng, noise(rng), effect, 1, "fast"))

    marginal = next(each for each in map(contest, np.arange(0.3, 1, 0.04)) if each.adds)
    assert with_tries(marginal, 15).p_link == pytest.approx(15 * marginal.p_link, rel=0.5)
    assert not with_tries(marginal, 15).adds
    assert with_tries(contest(1.5), 200).adds  # a p that 1,000 flips could not resolve


def test_replacing_a_bundle_of_much_the_same_reports_is_called_another_look(cli, tmp_path):
    def train(rows, *flags):
        table = write_table(tmp_path / "table.csv", rows)
        return cli("train", table, "--target", "nrs", "--permutations", 0, "--out", tmp_path / "b", "--force", *flags)

    rows = table_rows(90, effect=2)
    assert "another look" not in train(rows[:45]).err
    assert "another look" not in train(rows[:45]).err  # a mere repeat
    again = train(rows[:60], "--tries", 15, "--threshold", 6, "--json")
    assert "another look: 45 of these 60" in again.err and "High pain now begins at 6" in again.err
    assert again.json["tries"] == 15 and "allowing for 15 tries" in again.json["verdict_text"]
    assert "another look" not in train(table_rows(60, seed=1)).err  # other reports, at the same hours


def test_the_report_marks_no_link_that_the_tries_have_ruled_out():
    def marked(effect, tries):
        rng = np.random.default_rng(1)
        data = cases.planted(rng, noise(rng), effect, 1, "fast")
        return json.loads(evidence_record(data, ClassRule(), 0, tries=tries))["map"]["marked"]

    marginal = next(effect for effect in np.arange(0.3, 1, 0.04) if marked(effect, 1))
    assert not marked(marginal, 15) and marked(1.5, 15)
