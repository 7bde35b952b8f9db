"""The supervised comparison: a linear SVM on band power that accumulates bin by bin (Sun et al. 2021, 2.6)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import signal
from sklearn import config_context
from sklearn.svm import SVC

from edge.arrays import Bools, Floats, Ints
from edge.errors import InputError
from edge.onset.model import BinFrontEnd, TrainingSpan
from edge.progress import track
from trainer.onset.evaluate import held_out, windows
from trainer.onset.options import SvmOptions, TrialOptions
from trainer.onset.session import Session
from trainer.validation.metrics import auc, permutation_p

BANDS_HZ = ((4, 12), (12, 45), (60, 100))
N_FOLDS = 5
MAX_BINS = 50
OPTIMISM = "The peak is the best of several bins, picked after seeing the test results, so it is optimistic."


@dataclass(frozen=True)
class Examples:
    """`power` is log10 (examples, bins, features). The two windows of one trial share a `group`."""

    power: Floats
    positive: Bools
    group: Ints


def band_power(sources: Floats, sfreq: float, n_bins: int, top_hz: float) -> Floats:
    """(bins, sources x bands) from a window and the bin before it.

    Each bin's spectrum is of the 200 ms that end with it, since 100 ms cannot resolve 4-12 Hz. Unlike a
    filter's output, that has no start-up, which would tell an epoch's baseline from its response.
    """
    size = sources.shape[1] // (n_bins + 1)
    frames = np.stack([sources[:, k * size : (k + 2) * size] for k in range(n_bins)])
    hz, power = signal.periodogram(frames, sfreq, "hann")
    bands = [(hz >= low) & (hz < min(high, top_hz)) for low, high in BANDS_HZ if low + 10 <= top_hz or low < 10]
    return np.log10(np.stack([power[..., band].mean(axis=-1) for band in bands], axis=-1) + 1e-20).reshape(n_bins, -1)


def examples(
    front_end: BinFrontEnd,
    session: Session,
    options: TrialOptions,
    trained_on: Sequence[TrainingSpan],
    top_hz: float | None = None,
) -> Examples:
    """The windows of the trials that the detector is tested on, through its spatial matrix."""
    n_bins = round((options.response[1] - options.response[0]) * 10)
    if n_bins > MAX_BINS:
        raise InputError(f"The SVM accumulates at most {MAX_BINS / 10:g} s. Shorten --response-window.")
    spatial, rows, found = np.array(front_end.spatial), session.rows(front_end.channels), []
    for number in held_out(session, trained_on, options):
        trial = session.trials[number]
        # A sample or two short of the leading bin, for epochs whose start is rounded.
        cuts = [session.cut(trial, (start - 0.09, stop)) for start, stop in windows(options)]
        whole = [cut for cut in cuts if cut is not None]
        if len(whole) == len(cuts):
            classes = [bool(trial.positive)] if options.by_intensity else [False, True]
            for cut, positive in zip(whole, classes, strict=True):
                power = band_power(spatial @ cut[rows], session.sfreq, n_bins, top_hz or session.sfreq / 2)
                found.append((power, positive, number))
    counts = [sum(positive == side for _, positive, _ in found) for side in (True, False)]
    if min(counts) < N_FOLDS:
        raise InputError(
            f"{session.name}: the SVM's {N_FOLDS} folds need {N_FOLDS} whole test trials of each class, and it has "
            f"{counts[0]} and {counts[1]}. Check the markers and the windows, or record more trials."
        )
    return Examples(*map(np.array, zip(*found, strict=True)))


def transfer(train: Floats, positive: Bools, test: Floats) -> Floats:
    """Decision values (bins, test examples), from bins 1, 1-2, 1-3 and so on. Scaling is learned from `train`."""
    mean, sd = train.mean(axis=0), np.maximum(train.std(axis=0), 1e-9)
    known, both = (train - mean) / sd, (np.concatenate([train, test]) - mean) / sd
    kernels = np.cumsum(both.transpose(1, 0, 2) @ known.transpose(1, 2, 0), axis=0)
    values = []
    with config_context(assume_finite=True, skip_parameter_validation=True):
        for kernel in kernels:
            svm = SVC(kernel="precomputed").fit(kernel[: len(train)], positive)
            values.append(kernel[len(train) :, svm.support_] @ svm.dual_coef_[0] + svm.intercept_[0])
    return np.array(values)


def _folds(positive: Bools, group: Ints, rng: np.random.Generator) -> Ints:
    """Stratified folds that keep a trial's windows together."""
    _, first, member = np.unique(group, return_index=True, return_inverse=True)
    order = rng.permutation(len(first))
    order = order[np.argsort(positive[first][order], kind="stable")]
    return (np.argsort(order) % N_FOLDS)[member]


def _figures(values: Floats, positive: Bools) -> Floats:
    return np.array([auc(values, positive), ((values > 0) == positive).mean(axis=1)])


def _validate_once(data: Examples, positive: Bools, rng: np.random.Generator) -> Floats:
    """AUC and accuracy (2, bins), each the mean over the folds."""
    folds = _folds(positive, data.group, rng)
    tests = [folds == fold for fold in range(N_FOLDS)]
    power = data.power
    return np.mean([_figures(transfer(power[~t], positive[~t], power[t]), positive[t]) for t in tests], axis=0)


def _shuffled(data: Examples, rng: np.random.Generator) -> Bools:
    """Where a trial gives both classes, its two labels are swapped or not."""
    _, member = np.unique(data.group, return_inverse=True)
    if member.max() + 1 == len(member):
        return rng.permutation(data.positive)
    return data.positive ^ (rng.random(member.max() + 1) < 0.5)[member]


def cross_validate(data: Examples, options: SvmOptions, trials: TrialOptions) -> dict[str, Any]:
    """Curves over bins, their peaks, and the same peak under shuffled labels, which shows how optimistic it is."""
    rng = np.random.default_rng(trials.seed)
    runs = np.array([_validate_once(data, data.positive, rng) for _ in track(range(options.repeats), "Validating")])
    null = np.array(
        [
            _validate_once(data, _shuffled(data, rng), rng)[0]
            for _ in track(range(options.permutations), "Testing against chance")
        ]
    )
    curve, accuracy = runs.mean(axis=0)
    times_ms = np.round(1000 * trials.response[0] + 100 * np.arange(1, len(curve) + 1))
    return {
        "comparison": trials.comparison,
        "auc": float(curve[-1]),
        "peak_auc": float(curve.max()),
        "peak_ms": float(times_ms[curve.argmax()]),
        "peak_accuracy": float(accuracy.max()),
        "null_auc": float(null.mean()) if null.size else None,
        "null_peak_auc": float(null.max(axis=1).mean()) if null.size else None,
        "p": permutation_p(curve.max(), null.max(axis=1)) if null.size else None,
        "times_ms": times_ms.tolist(),
        "auc_by_time": curve.tolist(),
        "auc_sd_by_time": runs[:, 0].std(axis=0).tolist(),
        "accuracy_by_time": accuracy.tolist(),
        "n_trials": len(set(data.group)),
        "note": OPTIMISM,
    }


def peaks_across(train: Examples, test: Examples) -> tuple[float, float]:
    """Peak AUC and peak accuracy on one session, of an SVM trained on all of another."""
    best = _figures(transfer(train.power, train.positive, test.power), test.positive).max(axis=1)
    return float(best[0]), float(best[1])
