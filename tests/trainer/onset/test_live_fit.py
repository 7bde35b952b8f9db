"""Training the live detector on real rest, with simulated responses, under montages other than the usual one."""

import logging
from dataclasses import replace

import numpy as np
import pytest

from edge.errors import InputError
from tests.onset_support import REST_SFREQ, fitted, live
from trainer.onset.matched import vertex_wave
from trainer.onset.options import TrialOptions
from trainer.onset.session import load_session
from trainer.onset.spatial import vertex_pattern
from trainer.onset.trace import run_detector
from trainer.onset.trials import Trial

HALF, TIMES_S = 30 * REST_SFREQ, np.arange(REST_SFREQ) / REST_SFREQ
STARTS = np.arange(150, HALF - 150, 371)


@pytest.fixture(scope="module")
def rest(data):
    return load_session(min((data / "rest_eegmat").glob("*.edf")), TrialOptions())


def with_responses(session, wave, starts):
    signal_uv = session.segments[0].copy()
    for start in starts:
        signal_uv[:, start : start + REST_SFREQ] += 25 * np.outer(vertex_pattern(session, session.channels), wave)
    return replace(session, segments=(signal_uv,))


def referenced(session, to, dropped=()):
    [signal_uv], kept = session.segments, tuple(name for name in session.channels if name not in dropped)
    signal_uv = signal_uv - signal_uv[session.rows(to)].mean(axis=0)
    return replace(session, channels=kept, brain=kept, segments=(signal_uv[session.rows(kept)],))


def later_trace(session, model):
    return run_detector(model.detector, replace(session, segments=(session.segments[0][:, HALF:],)))[0]


def n_found(session, model):
    trace = later_trace(session, model)
    return sum(trace.onset[trace.window(start, (0.1, 0.6))].any() for start in STARTS)


def z_when_due(session, model):
    trace, due_s = later_trace(session, model), model.detector.matcher.delay_s
    return np.median([trace.z[trace.window(start, (due_s - 0.03, due_s + 0.03))].max() for start in STARTS])


@pytest.fixture(scope="module")
def later(rest):
    """Ten usual responses, all in the half that training does not see."""
    return with_responses(rest, vertex_wave(TIMES_S), HALF + STARTS)


def test_rest_alone_serves_a_scalp_reference_once_it_is_named(data, caplog):
    caplog.set_level(logging.INFO)
    sizes = []
    for path in sorted((data / "rest_eegmat").glob("*.edf"))[:3]:  # a wrong pattern costs some people nothing
        ears = with_responses(load_session(path, TrialOptions()), vertex_wave(TIMES_S), HALF + STARTS)
        vertex = referenced(ears, ["Cz"], dropped=["Cz"])
        cases = (ears, "ears"), (vertex, "cz"), (vertex, None)
        sizes.append([z_when_due(session, live(session, reference=name)) for session, name in cases])
    usual, named, unnamed = np.mean(sizes, axis=0)
    assert named == pytest.approx(usual, rel=0.2) and unnamed < 0.7 * named
    assert caplog.text.count("give --reference") == 3


def test_an_average_reference_is_recognised_even_without_one_of_its_channels(later):
    session = referenced(later, later.channels, dropped=["O1"])
    model = live(session)
    assert model.detector == live(session, reference="average").detector != live(session, reference="ears").detector
    assert n_found(session, model) >= 8
    assert live(later).detector == live(later, reference="ears").detector


def test_a_dead_lead_is_named_and_does_not_blind_the_detector(later, caplog):
    signal_uv = later.segments[0].copy()
    signal_uv[later.rows(["C3"])] = np.random.default_rng(0).normal(0, 0.3, signal_uv.shape[1])
    session = replace(later, segments=(signal_uv,))
    assert n_found(session, live(session)) >= 8 and "little signal on C3," in caplog.text


def test_ten_trials_teach_a_shape_that_the_template_misses(rest):
    burst = np.exp(-0.5 * ((TIMES_S - 0.3) / 0.08) ** 2) * np.sin(2 * np.pi * 7 * TIMES_S)
    session = with_responses(rest, burst, [*STARTS, *(HALF + STARTS)])
    marked = replace(session, trials=tuple(Trial(0, int(start), ("laser",), positive=True) for start in STARTS))
    assert n_found(session, live(marked, 10)) >= 8 and n_found(session, live(rest)) <= 3


def test_a_reference_that_cannot_be_used_is_refused(rest):
    with pytest.raises(InputError, match="10-05 electrode"):
        live(rest, reference="elbow")
    with pytest.raises(InputError, match="its own reference"):
        fitted(rest, {"channels": ("Cz",)}, false_alarms=1, reference="Cz")
    with pytest.raises((InputError, ValueError), match="--false-alarms"):
        fitted(rest, reference="Cz")
