import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pykalman import KalmanFilter

from edge.onset.model import LatentModel
from edge.onset.step import CLEAN, ArrayStepper, BinFeatures
from tests.onset_support import fitted, recording, session_of
from trainer.onset.em import fit_em, kalman_filter, smooth

TRUE = LatentModel(transition=0.8, state_variance=0.36, loading=(2, -1, 0.5), offset=(3, 0, -2), noise=(1, 0.5, 2))


def peer(model):
    return KalmanFilter(
        transition_matrices=[[model.transition]],
        transition_covariance=[[model.state_variance]],
        observation_matrices=np.array(model.loading)[:, None],
        observation_offsets=model.offset,
        observation_covariance=np.diag(model.noise),
        initial_state_mean=[0],
        initial_state_covariance=[[1]],
    )


def sample(n_bins):
    rng, state = np.random.default_rng(0), [0.0]
    for shock in rng.normal(0, TRUE.state_variance**0.5, n_bins - 1):
        state.append(TRUE.transition * state[-1] + shock)
    return np.outer(state, TRUE.loading) + TRUE.offset + rng.normal(0, np.sqrt(TRUE.noise), (n_bins, 3))


def test_em_recovers_known_parameters():
    model, _ = fit_em(sample(5000))
    scale = np.sqrt(model.state_variance / (1 - model.transition**2))  # the true state has unit variance
    assert model.transition == pytest.approx(TRUE.transition, abs=0.02)
    assert scale * np.array(model.loading) == pytest.approx(TRUE.loading, abs=0.08)
    assert model.noise == pytest.approx(TRUE.noise, rel=0.08)
    assert model.offset == pytest.approx(TRUE.offset, abs=0.2)


def test_filter_smoother_and_likelihood_match_pykalman():
    observations = sample(120)
    assert kalman_filter(TRUE, observations).log_likelihood == pytest.approx(
        peer(TRUE).loglikelihood(observations), abs=1e-8
    )
    observations[[0, 40, 41, 119]] = np.nan
    masked, filtered = np.ma.masked_invalid(observations), kalman_filter(TRUE, observations)
    ours = (filtered.mean, filtered.variance, *smooth(TRUE, filtered)[:2])
    for mine, theirs in zip(ours, (*peer(TRUE).filter(masked), *peer(TRUE).smooth(masked)), strict=True):
        assert np.abs(mine - theirs.ravel()).max() < 1e-8


def test_the_live_steady_state_filter_matches_pykalman():
    source = recording([0])
    detector = fitted(session_of(recording()), amplitude="mean").detector
    stepper, features = ArrayStepper(detector), BinFeatures(detector.front_end, 300)
    bins = np.split(source.data_uv, 100, axis=1)
    live = [stepper.latent for each in bins if stepper(each).status == CLEAN]
    means, variances = peer(detector.model).filter(np.array([features(each)[1] for each in bins])[1:])
    assert np.abs(live - means.ravel())[50:].max() < 1e-8
    assert detector.model.posterior_variance == pytest.approx(variances[-1].item(), abs=1e-8)


@given(n_bins=st.integers(8, 40), n_sources=st.integers(1, 64), seed=st.integers(0, 999), twin=st.booleans())
def test_likelihood_never_falls_and_no_noise_collapses(n_bins, n_sources, seed, twin):
    rng = np.random.default_rng(seed)
    observations = rng.standard_normal((n_bins, n_sources)) + rng.standard_normal((n_bins, 1)).cumsum(axis=0)
    observations *= 10 ** rng.uniform(-3, 3, n_sources)
    observations[:, -1] = observations[:, 0 if twin else -1]
    observations[rng.integers(n_bins)] = np.nan
    model, history = fit_em(observations)
    assert np.diff(history).min() >= -1e-9 * np.abs(history).max()
    assert (model.noise / np.nanvar(observations, axis=0)).min() > 0.02
    assert 0 < model.interval < np.inf
