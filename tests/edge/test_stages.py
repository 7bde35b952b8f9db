"""Each stage of the decoder alone, against the plain rule that it stands for."""

from datetime import datetime

import numpy as np
import pytest

from edge.features._context import Context, past_average
from edge.features._front_end import FrontEnd, QualityLimits
from edge.stages._context import StreamContext
from edge.stages._framer import Framer
from edge.stages._gate import ChannelBounds, Gate, MeasureColumns
from edge.stages._gatekeeper import Gatekeeper
from edge.stages._quality import QualityCheck, frame_fault
from edge.stages._window import Window

FRONT_END = FrontEnd(channels=("a", "b"), sfreq=250)
NOISE = np.random.default_rng(0).normal(0, 10, (2, 1000))


def test_the_framer_ends_a_step_on_the_first_sample_at_or_after_its_time():
    framer, ends = Framer(FRONT_END, 250, 1 / 3), []
    for sample in np.split(NOISE[:, :500], 500, axis=1):
        if framer.take(sample, 1):
            ends.append(framer.n_samples)
    assert ends == [84, 167, 250, 334, 417, 500]
    np.testing.assert_array_equal(framer.frame_uv, NOISE[:, 250:500])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda x: x + 150_000, None),
        (lambda x: np.append(x[:-1], x[0]), None),
        (lambda x: x * 1e-4, "flat"),
        (lambda x: np.append(np.zeros(60), x[60:]), "flat"),
        (lambda x: x.clip(-5, 5), "railed"),
        (lambda x: np.insert(x[1:], 9, 187_000), "railed"),
        (lambda x: np.insert(x[1:], 9, np.nan), "non-finite"),
    ],
)
def test_the_quick_check_of_quality_agrees_with_the_full_rules(change, reason):
    frame = np.array([NOISE[0, :250], change(NOISE[1, :250])])
    assert frame_fault(frame, QualityLimits()) == reason
    assert QualityCheck(QualityLimits(), frame).fault() == (reason and (reason, 1))


def test_a_window_averages_its_clean_frames_and_forgets_the_oldest():
    window = Window(3, np.zeros(1))
    for value in (100, 1, None, 5):
        window.add(value and np.array([value]))
    frames, clean = window.in_order()
    assert (window.mean().item(), frames.ravel().tolist(), clean.tolist()) == (3, [1, 0, 5], [True, False, True])


def test_the_gatekeeper_judges_each_measure_by_its_own_bound():
    bounds = {"frame_low": [-1] * 10, "frame_high": [1] * 10, "window_low": [-1] * 9, "window_high": [1] * 9}
    keeper = Gatekeeper(Gate(channels=(ChannelBounds(channel="b", span=0, **bounds),)), FRONT_END)

    def caught(judge):
        return [
            judge(np.array([np.full(12, 9), 2 * row])) is not None for row in np.eye(MeasureColumns.of(FRONT_END).width)
        ]

    assert caught(keeper.frame_fault) == [True] * 10 + [False] * 2
    assert caught(keeper.window_fault) == [True] * 7 + [False] * 3 + [True] * 2
    keeper.expect_stimulation(True)
    assert caught(keeper.frame_fault) == [True] * 7 + [False] * 5


def test_the_past_is_trainings():
    context, rows = StreamContext(Context(history_clips=2), datetime(2025, 1, 1)), NOISE.T[:5]
    np.testing.assert_allclose([context.after(row, t)[2:] for t, row in enumerate(rows)], past_average(rows, 2))
