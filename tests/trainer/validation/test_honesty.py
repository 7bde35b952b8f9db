"""Nothing learned from a test row reaches its model, and the verdict is not fooled by time."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.verdict import KINDS, verdict_of
from hil_sim.patient import PatientOptions, simulate_patient
from tests.support import patient_dataset
from trainer.chronic.problem import choose_learner, pose
from trainer.options import TrainOptions
from trainer.validation import splits
from trainer.validation.scoring import out_of_fold


@pytest.mark.parametrize(
    "options",
    [{}, {"percentiles": 30}, {"model": "lasso"}, {"model": "lssm"}, {"tune": "both"}, {"shrinkage": 0.5}],
    ids=str,
)
def test_a_score_ignores_its_own_rating_and_everything_in_the_gap(options):
    dataset = patient_dataset(simulate_patient(PatientOptions(clips=48)))
    problem, row = pose(dataset, TrainOptions(window=8, **options), "nrs"), 22

    def score(problem):
        views = problem.inputs(problem.plan.cleaned(splits.gapped(48, 3)))
        return out_of_fold(choose_learner(problem.options), views, problem.dataset.ratings[None])[0, row]

    def spoiled(rows):
        ratings, frames = dataset.ratings.copy(), problem.frames.copy()
        ratings[[row, *rows]] = 10 - ratings[[row, *rows]]
        frames[rows] += np.random.default_rng(0).normal(size=frames[rows].shape)
        return replace(problem, dataset=replace(dataset, ratings=ratings), frames=frames)

    assert score(spoiled([19, 20, 21, 23, 24, 25])) == pytest.approx(score(problem), abs=1e-3)
    assert score(spoiled([2, 3, 4, 40, 41, 42])) != pytest.approx(score(problem), abs=1e-3)


def test_the_gap_covers_the_history():
    assert TrainOptions(history=8, gap=0).gap_reports == 8


def test_forward_folds_see_only_the_past():
    days = np.cumsum(np.random.default_rng(0).exponential(0.3, 50))
    folds = splits.forward(50, days, 3)
    assert len(folds) == 35
    assert all(days[train].max() <= days[test] - 0.5 for test, train in zip(folds.test, folds.train, strict=True))


@pytest.mark.parametrize("kind", KINDS)
def test_verdicts_on_a_few_simulated_patients(kind):
    n_adds = [verdict_of(kind, seed) for seed in range(4)].count("adds-to-clock")
    assert n_adds >= 3 if kind == "true effect" else n_adds <= 1


def test_only_the_plan_builds_folds():
    """Any other caller could omit a gap."""
    builds = re.compile(r"splits\.(gapped|holdout|forward)\b|splits import .*\b(gapped|holdout|forward)\b")
    root = Path(splits.__file__).parents[2]
    sources = [path for package in ("trainer", "hil_sim", "painedge") for path in (root / package).rglob("*.py")]
    assert [path.name for path in sources if builds.search(path.read_text(encoding="utf-8"))] == ["_plan.py"]
