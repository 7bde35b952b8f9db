"""Blocks and groups are held out whole, and are what the test for a link counts."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import LeaveOneGroupOut

from trainer.validation._plan import Plan, Scheme
from trainer.validation._units import Units
from trainer.validation.known import Known
from trainer.validation.labels import ClassRule
from trainer.validation.link import link_test
from trainer.validation.verdict import GAIN_P

ALTERNATING = np.arange(12) % 2.0


def p_of(x, ratings, blocks=None, groups=None, step_days=1e-4, confounds=None):
    days = np.arange(len(ratings)) * step_days
    blocks = np.arange(len(ratings)) if blocks is None and groups is None else blocks
    return link_test(x, ratings, Known(None, days, confounds or {}, Units.of(blocks, groups, days, ratings))).p


def linked(ratings, seed=0, effect=8):
    x = np.random.default_rng(seed).normal(size=(len(ratings), 4))
    x[:, 0] += effect * ratings
    return x


@pytest.mark.parametrize("scheme", list(Scheme)[:4])
def test_no_fold_splits_a_block(scheme):
    blocks = np.repeat(np.arange(45), np.arange(45) % 4 + 1)
    days = np.arange(len(blocks)) / 1e4
    folds = Plan(ClassRule(), units=Units.of(blocks, None, days, blocks % 2.0)).folds(scheme, len(blocks), days)
    assert len(folds)
    for test, train in zip(folds.test, folds.train, strict=True):
        assert not {blocks[test], *blocks[~train]} & set(blocks[train])
    for positions, _ in folds.blocks():
        assert np.isin(blocks[folds.test], blocks[folds.test[positions]]).sum() == len(positions)


def test_groups_that_interleave_are_left_out_as_scikit_learn_leaves_them():
    groups, days = np.arange(40) % 5 + 1, np.arange(40.0)
    folds = Plan(ClassRule(), units=Units.of(None, groups, days, days)).folds(Scheme.LEAVE_ONE_OUT, 40, days)
    runs = [(np.flatnonzero(train).tolist(), folds.test[positions].tolist()) for positions, train in folds.blocks()]
    assert runs == [(train.tolist(), test.tolist()) for train, test in LeaveOneGroupOut().split(days, groups=groups)]


def test_shuffles_move_whole_blocks_within_their_group():
    blocks = np.repeat(np.arange(8), 3)
    series = Units.of(blocks, blocks // 4, None, 1.0 * blocks).shuffled(1.0 * blocks, 20, 0).reshape(20, 2, 4, 3)
    assert not np.ptp(series, axis=3).any()
    assert (np.sort(series[..., 0]).reshape(20, 8) == np.arange(8)).all()
    assert np.ptp(series, axis=0).all()


@pytest.mark.parametrize("ratings", [ALTERNATING, np.array([0, 1, 1, 0, 1, 0, 0, 1, 0, 0, 1, 1.0])])
def test_twelve_blocks_can_show_a_link_through_drift(ratings):
    assert p_of(linked(ratings) + np.linspace(0, 20, 12)[:, None], ratings) <= GAIN_P


@pytest.mark.parametrize("ratings", [ALTERNATING[:8], np.sort(ALTERNATING), np.repeat(ALTERNATING[:6], 12)])
def test_an_order_that_changes_too_seldom_is_not_tested(ratings):
    assert np.isnan(p_of(linked(ratings), ratings))


def test_more_windows_are_not_more_evidence():
    x, blocks = linked(ALTERNATING, effect=1), np.repeat(np.arange(12), 10)
    assert p_of(x[blocks], ALTERNATING[blocks], blocks, step_days=1e-5) == pytest.approx(p_of(x, ALTERNATING))


def test_drift_alone_is_seldom_a_link():
    rng = np.random.default_rng(0)
    orders = [ALTERNATING, np.arange(12) // 2 % 2.0, *(rng.permutation(ALTERNATING) for _ in range(2))] * 15
    assert sum(p_of(rng.normal(size=(12, 4)).cumsum(axis=0), order) <= GAIN_P for order in orders) <= 3


def test_a_confound_that_follows_the_blocks_leaves_no_link():
    assert not p_of(linked(ALTERNATING), ALTERNATING, confounds={"hand in water": ALTERNATING[:, None]}) <= GAIN_P


def test_blocks_that_lie_days_apart_are_reports():
    assert np.isnan(p_of(linked(ALTERNATING), ALTERNATING, step_days=0.7))  # a diary needs far more than twelve


def test_groups_count_only_links_within_them():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(8), 10)
    within = rng.normal(size=80)
    ratings = within + 5 * groups
    assert p_of(linked(within, effect=2), ratings, groups=groups) <= GAIN_P
    assert p_of(linked(5.0 * groups), ratings, groups=groups) > 0.1
    assert p_of(linked(within * (groups == 0), effect=50), ratings, groups=groups) > GAIN_P  # one person is not all
    assert np.isnan(p_of(linked(within)[:60], ratings[:60], groups=groups[:60]))


def test_one_order_for_every_group_is_no_better_than_time():
    ratings, groups = np.arange(20) % 2.0, np.arange(20) // 2
    assert np.isnan(p_of(linked(ratings), ratings, groups=groups))
    balanced = np.where(groups % 2, ratings, 1 - ratings)
    assert p_of(linked(balanced), balanced, groups=groups) <= GAIN_P


def test_the_interval_over_groups_matches_a_jackknife():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(30), 10)
    high = np.arange(300) % 2 == 1
    scores = rng.normal(size=300) + high * rng.normal(1, 1, 30)[groups]
    low, upper = Units.of(None, groups, None, scores).auc_interval(scores, high)
    left_out = [roc_auc_score(high[groups != group], scores[groups != group]) for group in range(30)]
    assert (low + upper) / 2 == pytest.approx(roc_auc_score(high, scores))
    assert (upper - low) / 2 == pytest.approx(2.045 * np.sqrt(29 * np.var(left_out)), rel=0.1)


@pytest.mark.parametrize("n_groups", [7, 9])
def test_a_link_in_each_of_few_groups_has_the_exact_p_of_a_sign_test(n_groups):
    groups = np.repeat(np.arange(n_groups), 4)
    ratings = 1.0 * ((np.tile([0, 1, 1, 0], n_groups) + groups) % 2)
    assert p_of(linked(ratings)[:, :1], ratings, groups=groups) == 2 / 2**n_groups
