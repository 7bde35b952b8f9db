import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import periodogram

from edge.decoder import Decoder
from edge.features._context import Context
from firmware_params.options import FirmwareOptions
from firmware_params.params import firmware_params
from firmware_params.reference.decoder import REASONS, ReferenceDecoder
from firmware_params.reference.kernels import log10_q11, log_band_power_q11
from hil_sim.loop.subject import NOON
from hil_sim.parity import feed
from tests.firmware_support import brain, edited, made_up, trained


@pytest.mark.parametrize("sfreq", [8, 16, 60, 128, 250, 422, 499.7, 1000, 4096])
@pytest.mark.parametrize(("size_uv", "offset_uv"), [(10, 60_000), (30_000, 0)])
def test_band_power_is_scipys(sfreq, size_uv, offset_uv):
    params = firmware_params(made_up(sfreq), FirmwareOptions())
    front_end = params.front_end
    counts = params.to_counts(np.random.default_rng(0).normal(offset_uv, size_uv, (2, front_end.frame_samples)))
    freqs_hz, density = periodogram(counts * params.uv_per_count, sfreq, "hann", front_end.n_fft)
    inside = [(freqs_hz >= band.low_hz) & (freqs_hz < min(band.high_hz, sfreq / 2)) for band in front_end.bands]
    wanted = np.log10(density @ np.array(inside).T * sfreq / front_end.n_fft)
    assert log_band_power_q11(counts, params.bands) / 2048 == pytest.approx(wanted, abs=6e-4)


@given(st.integers(1, 2**59), st.integers(-29 * 2**16, -10 * 2**16))
def test_the_logarithm_is_right_to_its_last_bit(value, scale_q16):
    assert abs(log10_q11(value, scale_q16) - 2048 * math.log10(value * 2 ** (scale_q16 / 2**16))) < 0.52


@given(st.lists(st.integers(0, 600), max_size=12))
def test_chunking_changes_nothing(cuts):
    params = firmware_params(made_up(60), FirmwareOptions())
    counts, decoder = np.random.default_rng(0).integers(-999, 999, (2, 600)), ReferenceDecoder(params)
    pieces = [decision for part in np.split(counts, sorted(cuts), axis=1) for decision in decoder.push(part)]
    assert pieces == ReferenceDecoder(params).push(counts)


@pytest.mark.parametrize("name", ["quick", "lasso", "everything"])
def test_it_follows_the_onnx_runtime_through_faults_and_history(name):
    # A weak decoder is tempered to about 0.5, so the thresholds follow its slope, for it to reach both states.
    margin = 0.05 * trained(name).document["model"]["probability_slope"]
    policy = {"on_probability": 0.5 + margin, "off_probability": 0.5 - margin}
    bundle = edited(trained(name), context={"history_interval_s": 7.0}, policy=policy)
    params, rng = firmware_params(bundle, FirmwareOptions()), np.random.default_rng(0)
    signal_uv = brain().synth(rng).blocks(brain().log_gain(0.5 + np.sin(np.arange(90) / 6)))
    signal_uv[1, 20 * 422 + 5] = 187_400
    signal_uv[2, 40 * 422 : 43 * 422] = 3.0
    signal_uv[0, 55 * 422 : 56 * 422] = signal_uv[0, 55 * 422 : 56 * 422].clip(-2, 2)
    lost = np.arange(signal_uv.shape[1]) == 70 * 422 + 9
    reference = ReferenceDecoder(params)
    reference.set_clock(12 * 3600)

    found, wanted = (
        feed(reference, params.to_counts(signal_uv), lost),
        feed(Decoder(bundle, start=NOON), signal_uv, lost),
    )
    assert [(REASONS[ours.reason], ours.state) for ours in found] == [
        (theirs.reason, theirs.state) for theirs in wanted
    ]
    assert {theirs.reason for theirs in wanted} == {None, "warming-up", "recovering", "railed", "flat", "lost-packets"}
    assert {theirs.state for theirs in wanted if theirs.valid} == {0, 1}
    exact = np.array([theirs.score for theirs in wanted if theirs.valid])
    scores = np.ldexp([float(ours.score) for ours in found if not ours.reason], -params.model.score_frac_bits)
    assert np.abs(scores - exact).max() < 0.005 * exact.std()


def test_a_model_of_the_hour_decides_nothing_without_a_clock():
    decoder = ReferenceDecoder(firmware_params(made_up(422, 4, 6, context=Context(hour=True)), FirmwareOptions()))
    counts = np.random.default_rng(0).integers(-999, 999, (4, 422 * 7))
    assert REASONS[decoder.push(counts)[-1].reason] == "no-clock"
    decoder.set_clock(0)
    assert decoder.push(counts)[0].reason == 0


@pytest.mark.parametrize("scale", [0, 1e-12, 1e-3, 1e4, 1e12])
@pytest.mark.parametrize("bits", [16, 32])
def test_the_bounds_in_the_header_hold_at_any_size_of_weight(scale, bits):
    model = firmware_params(made_up(128, 8, 60, "sequence", scale=scale), FirmwareOptions(bits=bits)).model
    assert model.sum_bound < 2**62 and model.score_bound < 2**30 and 0 <= model.shift < 64
    assert np.abs(model.now).max() < 2 ** (bits - 1)
