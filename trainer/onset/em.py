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


def fit_em(
    observations: Floats,
    max_iterations: int = 200,
    tolerance: float = 1e-6,
    prior_bins: float = 0,
    pattern: Floats | None = None,
) -> tuple[LatentModel, Floats]:
    """The fitted model, and the log likelihood before each step. `tolerance` is its gain per value at the end.

    With few bins, plain EM explains one source perfectly and its noise collapses to zero. So each source keeps at
    least sources / (sources + bins) of its variance as noise. The floor is a fixed constraint that each M-step
    meets exactly, so the likelihood still never falls, and it fades as bins accumulate.

    One trial can also suggest a state that flips at every bin, or that no response would load as it does. So the
    likelihood takes in `prior_bins` imagined bins of a state with no memory, which loads the sources as `pattern`
    or else as their first principal component. This is a conjugate prior, and it too fades.
    """
    seen = ~np.isnan(observations).any(axis=1)
    rows = observations[seen]
    spread = np.maximum(rows.var(axis=0), 1e-12 * rows.var(axis=0).max() + 1e-30)
    floor = spread * rows.shape[1] / sum(rows.shape)
    first = _first_guess(rows, spread, floor) if pattern is None else _patterned(rows, spread, floor, pattern)
    model, prior, history = first, _Prior(prior_bins, np.array(first.loading), np.array(first.noise)), list[float]()
    while True:
        filtered = kalman_filter(model, observations)
        history.append(filtered.log_likelihood + prior.log_likelihood(model))
        if len(history) > max_iterations or (len(history) > 1 and history[-1] - history[-2] < tolerance * rows.size):
            return model, np.array(history)
        means, variances, lagged = smooth(model, filtered)
        dynamics = _fit_dynamics(means, variances, lagged, prior)
        model = _model(*dynamics, *_fit_readout(rows, means[seen], variances[seen], floor, prior))


@dataclass(frozen=True)
class _Prior:
    """Imagined bins, in which a known state of variance 1 and no memory is seen with this loading and noise."""

    n_bins: float
    loading: Floats
    noise: Floats

    def errors(self, loading: Floats) -> Floats:
        """The sum of each source's squared errors in those bins, for a model with this loading."""
        return self.n_bins * ((loading - self.loading) ** 2 + self.noise)

    def log_likelihood(self, model: LatentModel) -> float:
        readout = (self.n_bins * np.log(model.noise) + self.errors(np.array(model.loading)) / model.noise).sum()
        dynamics = math.log(model.state_variance) + (1 + model.transition**2) / model.state_variance
        return -0.5 * float(readout + self.n_bins * dynamics)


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


def _patterned(rows: Floats, spread: Floats, floor: Floats, pattern: Floats) -> LatentModel:
    """Half of the sources' variance is the state's, and the other half is noise."""
    loading = pattern * np.sqrt(spread.sum() / 2) / np.linalg.norm(pattern)
    return _model(0.0, 1.0, loading, rows.mean(axis=0), np.maximum(spread / 2, floor))


def _fit_dynamics(means: Floats, variances: Floats, lagged: Floats, prior: _Prior) -> tuple[float, float]:
    power, cross = means**2 + variances, (means[1:] * means[:-1] + lagged).sum()
    before, after = power[:-1].sum() + prior.n_bins, power[1:].sum() + prior.n_bins
    a = float(np.clip(cross / before, -MAX_TRANSITION, MAX_TRANSITION))
    residual = (after - 2 * a * cross + a * a * before) / (len(lagged) + prior.n_bins)
    return a, max(float(residual), MIN_STATE_VARIANCE)


def _fit_readout(
    rows: Floats, means: Floats, variances: Floats, floor: Floats, prior: _Prior
) -> tuple[Floats, Floats, Floats]:
    centred = means - means.mean()
    loading = (centred @ rows + prior.n_bins * prior.loading) / (centred @ centred + variances.sum() + prior.n_bins)
    offset = rows.mean(axis=0) - loading * means.mean()
    errors = ((rows - offset - np.outer(means, loading)) ** 2).sum(axis=0) + loading**2 * variances.sum()
    return loading, offset, np.maximum((errors + prior.errors(loading)) / (len(rows) + prior.n_bins), floor)
