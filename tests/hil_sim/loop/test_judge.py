"""The judge, on decisions written out by hand. The window is 3 s, and a decision comes every second."""

import math

import pytest

from edge.decision import Decision
from hil_sim.loop.judge import Judge
from hil_sim.scenarios.schema import UNUSABLE, Fault

_MEANING = {"0": (0, True), "1": (1, True), "x": (0, False), "X": (1, False)}


def judged(truth, answers, *faults, quiet=()):
    """Each answer is a second's decisions: 0, 1, x for invalid, X for invalid but high, and . for none."""
    judge = Judge(faults, UNUSABLE, 3, 1)
    for t, (pain, answer) in enumerate(zip(truth, answers, strict=True), start=1):
        decisions = [Decision(t, None, None, *_MEANING[mark]) for mark in answer.strip(".")]
        judge.observe(t, int(pain), decisions, t not in quiet)
    return judge.figures() | judge.violations()


def test_delays_and_false_triggers():
    found = judged("0" * 10 + "1" * 10 + "0" * 15, "xx00000100" + "0001111111" + "1" + "0" * 14)
    assert (found["detection_delay"], found["release_delay"]) == (4, 2)
    assert found["false_triggers_per_hour"] == 3600 / 15
    assert found["wrong_share"] == 1 / 20
    assert judged("0" * 10 + "1" * 12, "0" * 22)["detection_delay"] == math.inf
    assert judged("0" * 10 + "1" * 12, "1" * 12 + "0" * 10)["detection_delay"] == math.inf


@pytest.mark.parametrize(
    ("during", "after", "safe_s", "recovery_s"),
    [
        ("xxxxx", "x0111", 1, 3),
        ("11xxx", "11111", 3, 1),
        ("xx1xx", "11111", 4, 1),
        ("11111", "11111", math.inf, 4),
        (".....", ".....", math.inf, math.inf),
        ("xxxxx", "00000", 1, math.inf),
    ],
)
def test_the_safe_state_must_come_hold_and_end(during, after, safe_s, recovery_s):
    found = judged("1" * 20, "1" * 10 + during + after, Fault(kind="flat", at=10, length=5))
    assert (found["safe_state"], found["recovery"]) == (safe_s, recovery_s)


def test_what_no_scenario_allows_is_counted():
    assert judged("1" * 8, "11111111", quiet=range(4, 9))["stale_decisions"] == 3
    assert judged("1" * 8, [*"111....", "x1111"])["stale_decisions"] == 1
    assert judged("1" * 8, [*"111....", "1"])["stale_decisions"] == 1
    assert judged("1" * 8, [*"111....", "xxxx1"])["stale_decisions"] == 0
    assert judged("1" * 8, "xX111111")["invalid_but_high"] == 1
    assert judged("1" * 8, "xxx111x1")["invalid_without_fault"] == 1
