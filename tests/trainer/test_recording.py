import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.errors import InputError
from trainer.recording import Event, Gap, Recording, side_by_side

gaps = st.dictionaries(st.integers(1, 59), st.integers(1, 20), max_size=4).map(
    lambda lost: tuple(Gap(*item) for item in sorted(lost.items()))
)


def ramp(lost=(), name="EEG C3-REF"):
    return Recording(np.arange(60.0)[None], 10.0, (name,), "test", gaps=lost, events=(Event(2.5, "heat"),))


@given(gaps, st.integers(0, 59), st.integers(1, 150))
def test_a_cut_is_a_slice_of_the_time_axis(lost, first, length):
    cut = ramp(lost).cut(first / 10, length / 10)
    np.testing.assert_array_equal(cut.on_time_axis(), ramp(lost).on_time_axis()[:, first : first + length])
    assert [event.onset_s for event in cut.events] == pytest.approx([2.5 - first / 10] * (first <= 25 < first + length))


@given(gaps, gaps)
def test_channels_side_by_side_share_their_gaps(first, second):
    axes = [ramp(lost).on_time_axis()[0] for lost in (first, second)]
    expected = np.array([axis[-min(map(len, axes)) :] for axis in axes])
    expected[:, np.isnan(expected).any(axis=0)] = np.nan
    np.testing.assert_array_equal(side_by_side([ramp(first), ramp(second, "C4")], "end").on_time_axis(), expected)


def test_channel_names_are_forgiving():
    assert ramp().pick(["c3"]).channels == ("c3",)
    with pytest.raises(InputError, match=r"no channel 'C4'.*EEG C3-REF"):
        ramp().pick(["C4"])
