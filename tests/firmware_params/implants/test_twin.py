from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.errors import InputError
from firmware_params.implants.detector import BLANKED, HOLD_OFF, INPUT_OVER_RANGE, NO_SIGNAL, OUTPUT_OVER_RANGE
from firmware_params.implants.program import Input, Therapy
from firmware_params.implants.twin import Twin
from tests.firmware_params.implants.programs import detector, program

LOW, MID, HIGH = 0, 150, 300


def run(power, *detectors, **settings):
    power = np.array(power).reshape(len(power), -1)
    return Twin(program(*detectors, bins=[(10, 12), (20, 22)][: power.shape[1]], **settings)).push_power(power)


def test_output_is_the_weighted_sum_in_fixed_point():
    inputs = (Input(band=0, weight=384, multiply=512, subtract=10), Input(band=1, weight=-256, multiply=64))
    trace = run([[110, 40]], detector(inputs=inputs, fraction_bits=8))
    assert trace.output[0, 0] / 2**8 == 1.5 * 2 * (110 - 10) - 0.25 * 40


def test_averages_do_not_overlap_and_round_down():
    trace = run([1, 2, 2, 300, 300, 302], detector(update_rate=3))
    assert trace.output[:, 0].tolist() == [0, 0, 1, 1, 1, 300]
    assert trace.updated[:, 0].tolist() == [False, False, True] * 2


def test_an_output_at_the_threshold_is_below_it():
    assert run([100, 101, 100], detector()).state.tolist() == [0, 1, 0]


def test_onset_and_termination_need_unbroken_runs():
    power = [HIGH, HIGH, LOW, HIGH, HIGH, HIGH, LOW, HIGH, LOW, LOW]
    assert run(power, detector(onset=3, termination=2)).state.tolist() == [0, 0, 0, 0, 0, 1, 1, 1, 1, 0]


def test_each_of_two_thresholds_keeps_its_own_count():
    power = [MID, HIGH, HIGH, MID, LOW, LOW]
    trace = run(power, detector(thresholds=(100, 200), onset=2, termination=2))
    assert trace.state.tolist() == [0, 1, 2, 2, 1, 0]
    assert trace.status[:, 0].tolist() == [1, 3 + 4, 3 + 12, 1 + 12, 4, 0]


def test_blanking_counts_ffts_and_freezes_the_output():
    trace = run([HIGH] * 2 + [LOW] * 6, detector(update_rate=2, blanking=5))
    assert trace.state.tolist() == [0, 1, 1, 1, 1, 1, 1, 0]
    assert trace.output[5, 0] == HIGH and trace.status[5, 0] & BLANKED


@pytest.mark.parametrize(("both", "states"), [(False, [1, 7, 7, 7]), (True, [1, 1, 1, 7])])
def test_the_second_detector_counts_threefold_and_can_be_blanked_by_the_first(both, states):
    power = [[HIGH, LOW]] + [[HIGH, HIGH]] * 3
    assert run(power, detector(blanking=3, blank_both=both), detector(1, thresholds=(1, 2))).state.tolist() == states


def test_nothing_switches_during_hold_off():
    trace = run([HIGH] * 3, detector(holdoff=2))
    assert trace.state.tolist() == [0, 0, 1]
    assert (trace.status[:, 0] & HOLD_OFF > 0).tolist() == [True, True, False]


def test_over_range_keeps_the_last_good_output():
    twin = Twin(program(detector(inputs=(Input(band=0, weight=2**20),))))
    trace = twin.push_power(np.array([[5], [2**11], [0]]), over_range=np.array([[False], [False], [True]]))
    assert trace.output[:, 0].tolist() == [5 * 2**20] * 3
    assert (trace.status[:, 0] & ~15).tolist() == [0, OUTPUT_OVER_RANGE, INPUT_OVER_RANGE]


def test_amplitude_ramps_from_the_fft_after_a_switch_and_holds_between_thresholds():
    therapy = Therapy(state_ma=(1, None, 3, *[None] * 6), rise_ma_per_s=8, fall_ma_per_s=4)
    power = [HIGH, HIGH, MID, MID, HIGH, HIGH, LOW, LOW, LOW]
    trace = run(power, detector(thresholds=(100, 200)), therapy=therapy, interval_ms=100)
    assert trace.amplitude_ma.tolist() == [1, 1.8, 2.6, 2.6, 2.6, 3, 3, 2.6, 2.2]


def test_a_lost_sample_spoils_only_the_windows_that_hold_it():
    signal = np.random.default_rng(0).normal(0, 50, (1, 1000))
    whole = Twin(program()).push(signal)
    signal[0, 400] = np.nan
    trace = Twin(program()).push(signal)
    assert (250 * trace.t[~trace.has_signal]).round().tolist() == [450, 500, 550, 600, 650]
    assert (trace.status[~trace.has_signal] & NO_SIGNAL).all()
    assert (trace.power == whole.power)[trace.has_signal].all()


@given(st.lists(st.integers(0, 1500), max_size=6), st.sampled_from([50, 130, 2000]), st.sampled_from(["rcs", "pcs"]))
def test_chunks_never_change_the_result(cuts, interval_ms, device):
    signal = np.random.default_rng(1).normal(0, 20, (1, 1500))
    therapy = Therapy(state_ma=(0, 2, *[None] * 7), rise_ma_per_s=1, fall_ma_per_s=1)
    chosen = program(
        detector(thresholds=(900,), update_rate=2), therapy=therapy, device=device, interval_ms=interval_ms
    )
    twin = Twin(chosen)
    parts = [astuple(twin.push(chunk)) for chunk in np.split(signal, sorted(cuts), axis=1)]
    for whole, *pieces in zip(astuple(Twin(chosen).push(signal)), *parts, strict=True):
        np.testing.assert_array_equal(np.concatenate(pieces), whole)


def test_a_chunk_of_the_wrong_shape_is_refused():
    with pytest.raises(InputError, match="one row of samples for each of a"):
        Twin(program()).push(np.zeros((100, 1)))
