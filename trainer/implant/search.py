"""Forward selection of a few bands for a linear detector, for many series of labels at once.

It is least squares on class labels, whose direction is the linear discriminant's. Each input must earn its
place under the extended BIC, which charges for the size of the search.
"""

from dataclasses import dataclass, replace

import numpy as np

from edge.arrays import Bools, Floats, Ints
from trainer.validation.metrics import auc

UNUSED = -1
TRIMMED_FRACTION = 0.025  # at each end: linear power has a long tail, and one artefact would own the fit
SIZE_CHARGE = 1.5  # times the log of the number of candidates: twice the extended BIC's gamma
LEAST_EDGE_SHARE = 0.5  # of a band's correlation with pain, which its first and last bins must each have
_FENCE_IQRS = 3  # above the upper quartile: Tukey's "far out"
_LEAST_NEW_VARIANCE = 0.05  # of a band, after those already chosen
_BATCH_CELLS = 2**21


@dataclass(frozen=True)
class Space:
    """What may be chosen. `channel` and `implant` number each candidate's; `rising` allows only positive weights.

    `edges` (2, candidates) points to the candidates that are each one's first and last bin, or else to itself.
    """

    channel: Ints
    implant: Ints
    edges: Ints
    max_inputs: int
    max_channels: int
    bands_per_channel: int
    rising: bool = False


@dataclass(frozen=True)
class Lines:
    """For each series, the log odds of high pain are power[chosen] @ weights + intercept.

    chosen, weights: (series, inputs), in order of choice and padded with UNUSED and 0.
    The intercept is NaN where a series could not be fitted.
    """

    chosen: Ints
    weights: Floats
    intercept: Floats

    def log_odds(self, power: Floats) -> Floats:
        """(series, rows), from every candidate's power (rows, candidates)."""
        return np.einsum("rsi,si->sr", power[:, self.chosen], self.weights) + self.intercept[:, None]


def search(power: Floats, low: Bools, high: Bools, space: Space) -> Lines:
    """Fit on `power` (rows, candidates) for each series of class memberships (series, rows)."""
    trimmed = _trimmed(power)
    centre = trimmed.mean(axis=0)
    size = np.where(np.ptp(trimmed, axis=0) > 0, np.linalg.norm(trimmed - centre, axis=0), np.inf)
    z = ((trimmed - centre) / size).T

    shares = [members / np.maximum(members.sum(axis=1, keepdims=True), 1) for members in (low, high)]
    y = shares[1] - shares[0]
    y /= np.maximum(np.linalg.norm(y, axis=1, keepdims=True), 1e-300)
    chosen = _best_implant(z.astype(np.float32), y.astype(np.float32), space)

    inputs = z[chosen] * (chosen != UNUSED)[..., None]
    gram = inputs @ inputs.swapaxes(1, 2) + 1e-9 * np.eye(space.max_inputs)
    weights = np.linalg.solve(gram, inputs @ y[..., None])[..., 0]
    if space.rising:
        weights = np.abs(weights)
    else:  # A threshold acts on ranks. A few spikes, even clipped, can give the means the opposite order.
        weights[auc(np.where(low | high, np.einsum("sir,si->sr", inputs, weights), np.nan), high) < 0.5] *= -1
    fitted = np.einsum("sir,si->sr", inputs, weights)
    means = [(fitted * share).sum(axis=1) for share in shares]
    variance = sum(
        ((fitted - mean[:, None]) ** 2 * share).sum(axis=1) for mean, share in zip(means, shares, strict=True)
    )
    distance = np.abs(means[1] - means[0])
    slope = distance / np.maximum(variance / 2, 1e-3 * distance**2 + 1e-300)
    weights = weights * slope[:, None] / size[chosen]
    intercept = -slope * (means[0] + means[1]) / 2 - (weights * centre[chosen]).sum(axis=1)
    usable = (low.sum(axis=1) >= 2) & (high.sum(axis=1) >= 2) & (weights[:, 0] != 0)
    return Lines(chosen, weights, np.where(usable, intercept, np.nan))


def _trimmed(power: Floats) -> Floats:
    """Without its tails. Spikes can outnumber the trimmed rows, so they are fenced in too."""
    n_trimmed = min(max(1, round(TRIMMED_FRACTION * len(power))), (len(power) - 1) // 2)
    lowest, lower, upper, highest = np.sort(power, axis=0)[
        [n_trimmed, len(power) // 4, -1 - len(power) // 4, -1 - n_trimmed]
    ]
    fence = np.where(upper > lower, upper + _FENCE_IQRS * (upper - lower), highest)
    return np.clip(power, lowest, np.minimum(highest, fence))


def _best_implant(z: Floats, y: Floats, space: Space) -> Ints:
    """Search each implant's own bands, and keep the best detector."""
    charge = np.log(z.shape[1]) + SIZE_CHARGE * np.log(len(z))
    chosen, lowest = np.full((len(y), space.max_inputs), UNUSED), np.full(len(y), np.inf)
    for implant in np.unique(space.implant):
        own = np.flatnonzero(space.implant == implant)
        step, own_z = max(1, _BATCH_CELLS // len(own)), z[own]
        own_space = replace(space, channel=space.channel[own], edges=np.searchsorted(own, space.edges[:, own]))
        for start in range(0, len(y), step):
            batch = slice(start, start + step)
            picks, cost = _forward(own_z, y[batch], own_space, charge)
            better = cost < lowest[batch]
            chosen[batch][better] = np.where(picks == UNUSED, UNUSED, own[picks])[better]
            lowest[batch][better] = cost[better]
    return chosen


def _forward(z: Floats, y: Floats, space: Space, charge: float) -> tuple[Ints, Floats]:
    """Gram-Schmidt selection among unit vectors `z` (candidates, rows). Returns the picks and their criterion."""
    (n_series, n_rows), channel = y.shape, space.channel
    picks, cost = np.full((n_series, space.max_inputs), UNUSED), np.full(n_series, np.inf)
    active, residual = np.arange(n_series), y
    basis = np.zeros((n_series, 0, n_rows), np.float32)
    new_variance = np.ones((n_series, len(z)), np.float32)
    used = np.zeros((n_series, channel.max() + 1), int)
    for step in range(space.max_inputs):
        along = residual @ z.T
        gain = along * (np.abs(along) if space.rising else along)
        # Weak bins add almost nothing to linear power, so without this a band could widen by chance.
        for edge in space.edges:
            gain *= along[:, edge] * along >= LEAST_EDGE_SHARE * along**2
        if step:
            room = (used > 0) | ((used > 0).sum(axis=1, keepdims=True) < space.max_channels)
            allowed = (room & (used < space.bands_per_channel))[:, channel] & (new_variance > _LEAST_NEW_VARIANCE)
            gain = gain * allowed / np.maximum(new_variance, _LEAST_NEW_VARIANCE)
        best = gain.argmax(axis=1)
        left = np.maximum((residual**2).sum(axis=1) - gain[np.arange(len(best)), best], 1e-6)
        criterion = n_rows * np.log(left) + (step + 1) * charge
        keep = criterion < cost[active]
        active, best, residual, basis, used = active[keep], best[keep], residual[keep], basis[keep], used[keep]
        picks[active, step], cost[active] = best, criterion[keep]
        if not len(active) or step + 1 == space.max_inputs:
            break
        direction = z[best] - np.einsum("sk,skr->sr", np.einsum("skr,sr->sk", basis, z[best]), basis)
        direction /= np.maximum(np.linalg.norm(direction, axis=1, keepdims=True), 1e-12)
        basis = np.concatenate([basis, direction[:, None]], axis=1)
        residual = residual - direction * (residual * direction).sum(axis=1, keepdims=True)
        new_variance = new_variance[keep] - (direction @ z.T) ** 2
        used[np.arange(len(best)), channel[best]] += 1
    return picks, cost
