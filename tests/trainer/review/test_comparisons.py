"""Blocks of treatment, and their comparison."""

import numpy as np
import pytest
from scipy.stats import ttest_ind, tukey_hsd

from edge.errors import InputError
from trainer._review.comparisons import block_means, blocks_of, compare
from trainer._review.programs import Schedule, block_length_note, comparison_text


def test_three_programs_match_scipy_s_tukey_test():
    rng = np.random.default_rng(0)
    means = {"A": rng.normal(5, 1, 4), "B": rng.normal(6, 1, 3), "C": rng.normal(8, 1, 3)}
    expected = tukey_hsd(*means.values())
    interval = expected.confidence_interval()
    for found, pair in zip(compare(means), [(0, 1), (0, 2), (1, 2)], strict=True):
        assert (found["difference"], found["p"]) == pytest.approx((expected.statistic[pair], expected.pvalue[pair]))
        assert found["interval"] == pytest.approx([interval.low[pair], interval.high[pair]])


def test_two_programs_match_a_t_test_and_a_lone_block_is_not_tested():
    means = {"A": np.array([3.0, 4.1, 3.4]), "B": np.array([6.2, 5.1, 6.6, 5.0]), "run-in": np.array([9.0])}
    both, *others = compare(means)
    assert both["p"] == pytest.approx(ttest_ind(means["A"], means["B"]).pvalue, rel=1e-6)
    assert [(each["p"], each["interval"]) for each in others] == [(None, None)] * 2
    assert "lower under A than under B" in comparison_text([both, *others], 3)


def blocks(order, washout_days=0, block_days=None):
    """Four ratings a day, under the program of each day's letter."""
    days = np.arange(4 * len(order)) / 4 + 0.1
    schedule = Schedule.of([(day, name.strip()) for day, name in enumerate(order)])
    return blocks_of(days, *schedule.at(days), washout_days, block_days), days


def test_many_ratings_in_two_blocks_are_too_few():
    found, days = blocks("A" * 30 + "B" * 30)
    comparisons = compare(block_means(found, days))
    assert (comparisons[0]["difference"], comparisons[0]["p"]) == (pytest.approx(-30), None)
    assert "too few blocks" in comparison_text(comparisons, 2)


@pytest.mark.parametrize(
    ("order", "block_days", "counts"),
    [
        ("AAAAAABBBBBBAAACAABBBBBB", None, {"A": 2, "B": 2}),  # a day's interruption
        ("AAAAAABBBBBBAAA AABBBBBB", None, {"A": 2, "B": 2}),  # a day that is unknown
        ("AAAAAABBBBBBBBBBBBAAAAAAA", None, {"A": 2, "B": 1}),
        ("AAAAAABBBBBBBBBBBBAAAAAAA", 6, {"A": 2, "B": 2}),
    ],
)
def test_what_counts_as_a_block(order, block_days, counts):
    found, days = blocks(order, block_days=block_days)
    assert {name: len(means) for name, means in block_means(found, days).items()} == counts


def test_a_planned_length_makes_no_blocks_of_a_run_in_or_of_single_days():
    days = 40 + np.arange(48) / 4
    found = blocks_of(days, *Schedule.of([(0, "A"), (46, "B")]).at(days), 0, 6)
    assert found.block.tolist() == [0] * 24 + [1] * 24
    assert "into 5 blocks" in block_length_note(*blocks("A" * 10 + "BBAABB", block_days=2), 2)
    with pytest.raises(InputError, match="into 6 blocks"):
        block_length_note(*blocks("AAAAAABBBBBB", block_days=1), 1)


def test_a_washout_leaves_out_what_the_last_program_carries_over():
    found, days = blocks("AAABBBAAA", washout_days=1)
    means = block_means(found, np.where(days % 3 < 1, 9.0, 2.0))
    assert (means["A"].tolist(), means["B"].tolist()) == ([2, 2], [2])
