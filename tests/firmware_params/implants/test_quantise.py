import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from firmware_params.implants.power import band_power
from firmware_params.implants.quantise import choose_shift, quantise_weights
from tests.firmware_params.implants.programs import sensing

terms = st.lists(st.tuples(st.floats(-9, 3), st.booleans(), st.integers(0, 2**26)), min_size=1, max_size=4)


@settings(max_examples=200)
@given(terms, st.sampled_from([4, 8, 16, 32]))
def test_words_fit_and_no_partial_sum_overflows(terms, weight_bits):
    exponents, negative, peaks = map(np.array, zip(*terms, strict=True))
    weights = np.where(negative, -1, 1) * 10**exponents
    inputs = quantise_weights(weights, peaks, weight_bits, 32)
    assert all(abs(term.weight) < 2 ** (weight_bits - 1) and 0 < term.multiply < 2**31 for term in inputs)
    assert all(term.weight * weight >= 0 for term, weight in zip(inputs, weights, strict=True))
    assert sum(abs(term.weight) * term.multiply * int(peak) for term, peak in zip(inputs, peaks, strict=True)) < 2**31
    assert any(term.weight for term in inputs)


def test_weights_keep_their_ratios():
    weights = np.array([3e-5, -7.1e-3, 2.2e-4])
    words = np.array([t.weight * t.multiply for t in quantise_weights(weights, np.array([9000, 40, 1500]), 32, 32)])
    np.testing.assert_allclose(words / words[0], weights / weights[0], rtol=1e-3)


@given(st.integers(1, 30_000))
def test_the_shift_leaves_room_and_is_coarse_only_for_a_strong_signal(magnitude):
    spectra = np.full((1, 32), float(magnitude))
    chosen = choose_shift(spectra, sensing(), 7, 32)
    assert not band_power(2 * spectra, chosen)[1].any()
    assert chosen.shift == 7 or magnitude > 2800
