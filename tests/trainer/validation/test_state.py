import numpy as np
import pytest
from scipy.stats import binomtest, mannwhitneyu
from sklearn.metrics import recall_score

from edge.stages._policy import Policy, PolicyState
from trainer.validation import _state as state
from trainer.validation._time_scale import TimeScale, duration_text
from trainer.validation.splits import gapped


def two_classes(seed, n_rows=200, distance=2.0):
    rng = np.random.default_rng(seed)
    high = rng.random(n_rows) < 0.4
    return rng.normal(size=n_rows) + distance * high, np.array([~high, high])


@pytest.mark.parametrize(("onset", "termination"), [(1, 1), (2, 2), (4, 1), (1, 3)])
def test_a_replay_gives_the_states_of_the_runtime(onset, termination):
    rng = np.random.default_rng(onset)
    probabilities = np.where(rng.random(2000) < 0.03, np.nan, rng.random(2000))
    policy = Policy(on_probability=0.5, off_probability=0.35, onset=onset, termination=termination)
    runtime = PolicyState(policy)
    expected = [runtime.reset() if np.isnan(each) else runtime.step(each) for each in probabilities]
    assert state.replay(probabilities, state.Thresholds(0.5, 0.35), onset, termination).tolist() == expected


def test_figures_count_a_refusal_as_off_and_skip_untested_rows():
    scores, classes = two_classes(0)
    refused, states = np.arange(200) % 10 == 0, np.where(np.arange(200) < 50, np.nan, scores > 1)
    figures, on = state.state_figures(states, classes, refused), ((scores > 1) & ~refused)[50:]
    assert figures["state_sensitivity"] == pytest.approx(recall_score(classes[1, 50:], on))
    assert figures["state_specificity"] == pytest.approx(recall_score(classes[0, 50:], ~on))
    assert (figures["state_time_on"], figures["state_refused"]) == pytest.approx((on.mean(), 0.1))
    assert figures["can_switch"]


def test_intervals_are_wilson_s_and_count_units_and_not_their_decisions():
    states, classes = np.array([1.0, 0, 1, 0, 1, 1, 0, 1, 0, 0]), np.array([np.arange(10) >= 8, np.arange(10) < 8])
    units = np.arange(10).repeat(30)
    figures = state.state_figures(states[units], classes[:, units], units=units)
    for name, right, n in (("sensitivity", 5, 8), ("specificity", 2, 2)):
        expected = binomtest(right, n).proportion_ci(method="wilson")
        assert figures[f"state_{name}_interval"] == pytest.approx(expected, abs=1e-3)


def test_intervals_cover_a_state_that_changes_slowly():
    rng, classes = np.random.default_rng(0), np.array([np.zeros(60, bool), np.ones(60, bool)])
    streams = np.cumsum(rng.random((200, 60)) < 0.1, axis=1) + rng.integers(2, size=(200, 1))
    low, high = np.array([state.state_figures(each % 2.0, classes)["state_sensitivity_interval"] for each in streams]).T
    assert np.mean((low < 0.5) & (high > 0.5)) > 0.9


def test_a_wide_hold_zone_earns_no_credit():
    scores, classes = two_classes(1)
    figures = state.state_figures(state.clip_states(scores, state.Thresholds(1.0, -9.0)), classes)
    assert not figures["can_switch"]
    assert "stay on" in figures["switch_text"]


def test_a_stuck_state_names_its_cause():
    _, classes = two_classes(2)
    assert "stay off. Why." in state.state_figures(np.zeros(200), classes, cause="Why.")["switch_text"]
    assert "gate refused 100%" in state.state_figures(np.ones(200), classes, np.ones(200, bool))["switch_text"]


def test_thresholds_follow_the_scores_whatever_their_size_and_ignore_spikes():
    scores, classes = two_classes(3, 2000)
    scores[:20] = 1e6
    assert state.choose_thresholds(5 + 1e-3 * scores, classes) == pytest.approx((5.0012, 5.0008), abs=1e-4)


def test_no_row_chooses_its_own_thresholds():
    scores, classes = two_classes(4)
    before = state.cross_fitted_thresholds(scores, classes, gapped(200, 3))
    scores[:20] += 50
    after = state.cross_fitted_thresholds(scores, classes, gapped(200, 3))
    assert (before.on[:20] == after.on[:20]).all()
    assert (before.on[40:] != after.on[40:]).all()


def test_evidence_is_the_mann_whitney_test():
    for seed in range(20):
        scores, (low, high) = two_classes(seed, 60, 0.4)
        p = mannwhitneyu(scores[high], scores[low], alternative="greater", use_continuity=False).pvalue
        assert state.ranks_well(scores, np.array([low, high])) == (p <= 0.05)


@pytest.mark.parametrize(
    ("span_days", "lead", "aged"),
    [
        (1 / 24, "3 minutes", "20 minutes"),
        (5, "6 hours", "2 days"),
        (21, "12 hours", "7 days"),
        (365, "12 hours", "7 days"),
    ],
)
def test_time_scales_follow_the_span(span_days, lead, aged):
    scale = TimeScale.of(np.linspace(0, span_days, 100))
    assert (duration_text(scale.lead_days), duration_text(scale.aged_days)) == (lead, aged)
    assert scale.one_sitting == (span_days < 1)


def test_a_stray_clip_does_not_make_a_sitting_a_long_study():
    assert TimeScale.of(np.append(np.linspace(0, 1 / 24, 100), 30)).one_sitting
