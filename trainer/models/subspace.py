"""Subspace identification of a linear state-space model from many short clips.

x[t+1] = A x[t] + w[t] and y[t] = C x[t] + v[t]. The states are the canonical variates between the past and
the future of y (Akaike 1976; Van Overschee and De Moor 1996). No window reaches from one clip into another.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_discrete_are

from edge.arrays import Floats

MAX_HORIZON = 5
MAX_ORDER = 32
MIN_FRAMES = 6
MAX_POLE = 0.999
_RIDGE = 1e-8


@dataclass(frozen=True)
class System:
    """A, C and the steady-state Kalman gain K, for frames standardised by `mean` and `sd`."""

    a: Floats
    c: Floats
    k: Floats
    mean: Floats
    sd: Floats

    @property
    def transition(self) -> Floats:
        """The filter is state = transition @ state + gain @ (frame - mean)."""
        return self.a - self.k @ self.c

    @property
    def gain(self) -> Floats:
        return self.k / self.sd

    def unrolled(self, n_frames: int) -> Floats:
        """Maps a clip's flattened frames, less `mean`, to the filter's final state: (frames * values, order)."""
        responses = [self.gain]
        for _ in range(n_frames - 1):
            responses.append(self.transition @ responses[-1])
        return np.hstack(responses[::-1]).T

    def final_states(self, clips: Floats) -> Floats:
        """The state after filtering each of (clips, frames, values) from zero."""
        return (clips - self.mean).reshape(len(clips), -1) @ self.unrolled(clips.shape[1])


def identify(clips: Floats, order: int | None = None) -> System:
    """Fit (clips, frames, values). Without `order`, Akaike's criterion chooses it."""
    n_clips, n_frames, n_values = clips.shape
    mean, sd = clips.mean(axis=(0, 1)), clips.std(axis=(0, 1))
    sd = np.where(sd > 0, sd, 1.0)
    # Canonical correlations mean nothing unless there are several windows for each value in the past.
    horizon = int(np.clip(min(n_frames // 3, n_clips * n_frames // (10 * n_values)), 2, MAX_HORIZON))
    windows = sliding_window_view((clips - mean) / sd, 2 * horizon, axis=1).swapaxes(2, 3)
    stacked = windows.reshape(-1, 2 * horizon * n_values)
    covariance = stacked.T @ stacked / len(stacked) + _RIDGE * np.eye(stacked.shape[1])

    size = horizon * n_values
    past_root, future_root = np.linalg.cholesky(covariance[:size, :size]), np.linalg.cholesky(covariance[size:, size:])
    whitened = np.linalg.solve(future_root, np.linalg.solve(past_root, covariance[:size, size:]).T)
    left, correlations, right = np.linalg.svd(whitened)
    most = min(MAX_ORDER, size - n_values)
    order = min(order, most) if order else _akaike_order(correlations, len(stacked), most)

    observability = future_root @ left[:, :order] * correlations[:order]
    a = _stable(np.linalg.lstsq(observability[:-n_values], observability[n_values:])[0])
    c = observability[:n_values]

    # Both noises are linear in a window, so their covariance follows from the window's.
    from_past = np.linalg.solve(past_root.T, right[:order].T).T
    state, next_state = np.zeros((2, order, 2 * size))
    state[:, :size], next_state[:, n_values : size + n_values] = from_past, from_past
    residual = np.vstack([next_state - a @ state, np.eye(2 * size)[size : size + n_values] - c @ state])
    noise = residual @ covariance @ residual.T
    noise = (noise + noise.T) / 2 + _RIDGE * np.eye(len(noise))
    q, s, r = noise[:order, :order], noise[:order, order:], noise[order:, order:]
    error = solve_discrete_are(a.T, c.T, q, r, s=s)
    k = np.linalg.solve(c @ error @ c.T + r, (a @ error @ c.T + s).T).T
    return System(a, c, k, mean, sd)


def _akaike_order(correlations: Floats, n_windows: int, most: int) -> int:
    """The order that best trades the canonical correlations left out against the parameters saved."""
    information = -n_windows * np.log1p(-(np.minimum(correlations, 1 - 1e-12) ** 2))
    orders = np.arange(1, most + 1)
    left_out = information.sum() - np.cumsum(information)[:most]
    return int(orders[np.argmin(left_out - 2 * (len(correlations) - orders) ** 2)])


def _stable(a: Floats) -> Floats:
    """Pull poles inside the unit circle. A level that holds through a clip is estimated on or just past it."""
    poles, vectors = np.linalg.eig(a)
    if np.abs(poles).max() <= MAX_POLE:
        return a
    return (
        (vectors * poles * np.minimum(1, MAX_POLE / np.maximum(np.abs(poles), 1e-12))) @ np.linalg.inv(vectors)
    ).real
