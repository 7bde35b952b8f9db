"""Expectation-maximisation for one AR(1) state seen through independent noise (Sun et al. 2021, 2.4-2.5).

Observations are (bins, sources). A row with a NaN is missing. The first state is N(0, 1), which fixes the scale.
"""

import math
from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats
from edge.onset.model import LatentModel

MAX_TRANSITION = 0.99
MIN_STATE_VARIANCE = 1e-3


@dataclass(frozen=True)
class Filtered:
    """The state given the bins so far, and its variance before and after each bin was seen."""

    mean: Floats
    variance: Floats
    predicted_variance: Floats
    log_likelihood: float


def kalman_filter(model: LatentModel, observations: Floats) -> Filtered:
    """The filter in information form: with one state, no matrix is inverted however many sources there are."""
    seen = np.asarray(~np.isnan(observations).any(axis=1))
    centred, noise = np.where(seen[:, None], observations - model.offset, 0), np.array(model.noise)
    evidence, information = centred @ (model.loading / noise), seen * model.information
    a, q = model.transition, model.state_variance
    prior_mean, prior_variance, rows = 0.0, 1.0, []
    for u, h in zip(evidence.tolist(), information.tolist(), strict=True):
        variance = prior_variance / (1 + prior_variance * h)
        mean = prior_mean + variance * (u - h * prior_mean)
        rows.append((mean, variance, prior_mean, prior_variance))
        prior_mean, prior_variance = a * mean, a * a * variance + q
    means, variances, prior_means, prior_variances = np.array(rows).T
    deviance = (
        seen.sum() * np.log(2 * math.pi * noise).sum()
        + (centred**2 / noise).sum()
        + (np.log(prior_variances / variances) + prior_means**2 / prior_variances - means**2 / variances).sum()
    )
    return Filtered(means, variances, prior_variances, -0.5 * float(deviance))


def smooth(model: LatentModel, filtered: Filtered) -> tuple[Floats, Floats, Floats]:
    """Mean and variance of each state given every bin, and its covariance with the next state."""
    a, predicted = model.transition, filtered.predicted_variance.tolist()
    means, variances = filtered.mean.tolist(), filtered.variance.tolist()
    lagged = [0.0] * (len(means) - 1)
    for k in reversed(range(len(lagged))):
        gain = a * variances[k] / predicted[k + 1]
        means[k] += gain * (means[k + 1] - a * means[k])
        variances[k] += gain * gain * (variances[k + 1] - predicted[k + 1])
        lagged[k] = gain * variances[k + 1]
    return np.array(means), np.array(variances), np.array(lagged)


def fit_em(observations: Floats, max_iterations: int = 200, tolerance: float = 1e-6) -> tuple[LatentModel, Floats]:
    """The fitted model, and the log likelihood before each step. `tolerance` is its gain per value at the end.

    With few bins, plain EM explains one source perfectly and its noise collapses to zero. So each source keeps at
    least sources / (sources + bins) of its variance as noise. The floor is a fixed constraint that each M-step
    meets exactly, so the likelihood still never falls, and it fades as bins accumulate.
    """
    seen = ~np.isnan(observations).any(axis=1)
    rows = observations[seen]
    spread = np.maximum(rows.var(axis=0), 1e-12 * rows.var(axis=0).max() + 1e-30)
    floor = spread * rows.shape[1] / sum(rows.shape)
    model, history = _first_guess(rows, spread, floor), list[float]()
    while True:
        filtered = kalman_filter(model, observations)
        history.append(filtered.log_likelihood)
        if len(history) > max_iterations or (len(history) > 1 and history[-1] - history[-2] < tolerance * rows.size):
            return model, np.array(history)
        means, variances, lagged = smooth(model, filtered)
        model = _model(
            *_fit_dynamics(means, variances, lagged), *_fit_readout(rows, means[seen], variances[seen], floor)
        )


def _model(transition: float, variance: float, loading: Floats, offset: Floats, noise: Floats) -> LatentModel:
    return LatentModel(
        transition=transition,
        state_variance=variance,
        loading=loading.tolist(),
        offset=offset.tolist(),
        noise=noise.tolist(),
    )


def _first_guess(rows: Floats, spread: Floats, floor: Floats) -> LatentModel:
    """The first principal component, signed so that its largest loading is positive."""
    _, singular, axes = np.linalg.svd((rows - rows.mean(axis=0)) / np.sqrt(spread), full_matrices=False)
    direction = axes[0] * np.sign(axes[0][np.abs(axes[0]).argmax()])
    loading = direction * singular[0] * np.sqrt(spread / len(rows))
    return _model(0.0, 1.0, loading, rows.mean(axis=0), np.maximum(spread - loading**2, floor))


def _fit_dynamics(means: Floats, variances: Floats, lagged: Floats) -> tuple[float, float]:
    power, cross = means**2 + variances, (means[1:] * means[:-1] + lagged).sum()
    a = float(np.clip(cross / power[:-1].sum(), -MAX_TRANSITION, MAX_TRANSITION))
    residual = (power[1:].sum() - 2 * a * cross + a * a * power[:-1].sum()) / len(lagged)
    return a, max(float(residual), MIN_STATE_VARIANCE)


def _fit_readout(rows: Floats, means: Floats, variances: Floats, floor: Floats) -> tuple[Floats, Floats, Floats]:
    centred = means - means.mean()
    loading = centred @ rows / (centred @ centred + variances.sum())
    offset = rows.mean(axis=0) - loading * means.mean()
    noise = ((rows - offset - np.outer(means, loading)) ** 2).mean(axis=0) + loading**2 * variances.mean()
    return loading, offset, np.maximum(noise, floor)
