"""From a session's quiet signal, and a few trials if it has them, to a live detector."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from edge.arrays import Bools, Floats, Ints
from edge.errors import InputError
from edge.onset.filters import live_pole
from edge.onset.live import LiveFaults, LiveFeatures
from edge.onset.model import Gate, LiveDetector, LiveFrontEnd, Matcher, Rule, Sensor, live_bin_samples
from edge.onset.step import MIN_LEVEL_UV
from trainer.onset.matched import fit_matched, huber_sd, vertex_wave, whole_runs
from trainer.onset.options import DetectorOptions, SpaceOptions, TrialOptions, Window
from trainer.onset.pattern import expected_pattern
from trainer.onset.rates import counted_threshold, crossing_threshold
from trainer.onset.session import Session
from trainer.onset.spatial import CENTRAL, input_channels, signal_channels
from trainer.onset.trace import bins, run_detector
from trainer.onset.training_set import TrainingSet, live_training

WHITENING_S, TEMPLATE_S, SPIKE_S = 0.12, 0.3, 0.5  # a heartbeat's T wave follows its spike within SPIKE_S
SPIKE_SDS, ECHO_SDS = 3.5, 2.3
MIN_QUIET_S = 2.0
_VERTEX_WINDOW = (0.1, 0.5)
_RESPONSE_TAIL_S = 0.2


@dataclass(frozen=True)
class _Binned:
    """Training's bins end to end. `values` (bins, sensors) are zero where there is no signal.

    `responses` (trials, bins) says where each clean trial's window lies.
    """

    values: Floats
    filled: Bools
    quiet: Bools
    responses: Ints


def fit_live(
    session: Session, trials: TrialOptions, space: SpaceOptions, options: DetectorOptions
) -> tuple[TrainingSet, LiveDetector, int]:
    """The signal that was trained on, the detector, and the number of responses that shaped it."""
    assert options.false_alarms is not None
    channels = signal_channels(session, space, CENTRAL)
    inputs, eyes = input_channels(session, channels, options)
    bin_s = live_bin_samples(session.sfreq) / session.sfreq
    order, spike_bins = round(WHITENING_S / bin_s), round(SPIKE_S / bin_s)
    memory_bins = round(options.memory_s / bin_s)
    front_end = LiveFrontEnd(
        sfreq=session.sfreq,
        sensors=tuple(Sensor(name=name, eye=name in eyes) for name in inputs),
        spatial=((0.0,) * len(inputs),),
        # A level is a mean size here, which is about half of the peak that the paper's detector follows.
        gate=Gate(blink_ratio=6, movement_ratio=16, hold_bins=spike_bins) if options.gate else None,
    )
    training = live_training(session, space, options.train_s, trials.response)
    front_end = _with_levels(front_end, _binned(training, front_end, memory_bins, trials.response))
    binned = _binned(training, front_end, memory_bins, trials.response)
    values, usable = binned.values[:, : len(channels)], whole_runs(binned.quiet, order + 1)
    if (quiet_s := usable.sum() * bin_s) < MIN_QUIET_S or not values[usable].any(axis=0).all():
        raise InputError(
            f"{session.name}: the live detector needs {MIN_QUIET_S:g} s of clean signal away from stimuli, and "
            f"training has {quiet_s:.1f} s. Give more rest, raise --train-s or --train-trials, leave out a bad channel "
            f"with --channels, or try --no-gate. {session.scale_note}"
        )

    offsets = _window_bins(trials.response if len(binned.responses) else _VERTEX_WINDOW, bin_s)
    responses, n_taps = binned.responses.reshape(-1, len(offsets)), min(round(TEMPLATE_S / bin_s), len(offsets))
    # A value stands for the moment one bin before its own bin ends.
    wave = vertex_wave((np.arange(min(offsets[0] - order, 0), offsets[-1] + 1) - 1) * bin_s)
    wave = signal.lfilter([1, -1], [1, -live_pole(session.sfreq)], wave)
    pattern = expected_pattern(training, channels, values[usable], options.reference, len(responses) > 0)
    matched = fit_matched(values, binned.quiet, responses, pattern, wave, order, n_taps)

    matches = signal.lfilter(np.convolve(matched.whitening, matched.template[::-1]), 1, values @ matched.spatial)
    matches = matches[whole_runs(binned.quiet, order + n_taps)]
    # If whitening is perfect the SD is 1. That counts for as much as MIN_QUIET_S of signal, which epochs hardly hold.
    share = len(matches) / (len(matches) + MIN_QUIET_S / bin_s)
    sd = 1 + share * (huber_sd(matches) - 1) if len(matches) else 1.0
    refractory_bins, template = round(options.refractory_s / bin_s), matched.template
    threshold = crossing_threshold(options.false_alarms, float(template[1:] @ template[:-1]), bin_s, refractory_bins)
    spatial = np.pad(matched.spatial, (0, len(inputs) - len(channels)))
    detector = LiveDetector(
        front_end=front_end.model_copy(update={"spatial": (tuple(spatial.tolist()),)}),
        matcher=Matcher(
            whitening=matched.whitening.tolist(),
            template=template[::-1].tolist(),
            delay_s=float(offsets[matched.end] * bin_s),
            spike_sds=SPIKE_SDS,
            spike_bins=spike_bins,
            echo_sds=ECHO_SDS,
        ),
        rule=Rule(
            sd=sd, threshold=threshold, refractory_bins=refractory_bins, memory_bins=memory_bins, skip_bins=2 * n_taps
        ),
        false_alarms_per_minute=options.false_alarms,
    )
    return training, _checked_on_quiet(detector, training, binned, order), len(responses)


def _window_bins(window: Window, bin_s: float) -> Ints:
    """The bins that end within a window, counted from the stimulus."""
    return np.arange(round(window[0] / bin_s), round(window[1] / bin_s)) + 1


def _binned(training: TrainingSet, front_end: LiveFrontEnd, memory_bins: int, response: Window) -> _Binned:
    session, size = training.session, front_end.bin_samples
    features, faults = LiveFeatures(front_end, memory_bins), LiveFaults(len(front_end.sensors))
    offsets, rows, flags, responses = _window_bins(response, front_end.bin_s), list[Floats](), list[Bools](), []
    for stretch, samples in zip(training.stretches, training.signals(front_end.channels), strict=True):
        n_bins, first = samples.shape[1] // size, sum(map(len, rows))
        values, (filled, clean) = np.zeros((n_bins, len(samples))), np.zeros((2, n_bins), bool)
        features.interrupt()
        for index, bin_uv in enumerate(bins(samples, size, faults)):
            if bin_uv is None:
                features.interrupt()
                continue
            gated, values[index] = features(bin_uv)
            filled[index], clean[index] = features.age > 2, features.age > 2 and not gated
        ends, quiet = stretch.start + size * np.arange(1, n_bins + 1), clean.copy()
        for onset in (trial.onset for trial in session.trials if trial.segment == stretch.segment):
            quiet &= (ends <= onset) | (ends > onset + (response[1] + _RESPONSE_TAIL_S) * session.sfreq)
        if stretch.onset is not None:
            window = round((stretch.onset - stretch.start) / size) - 1 + offsets
            if window[0] >= 0 and window[-1] < n_bins and clean[window].all():
                responses.append(first + window)
        rows.append(values)
        flags.append(np.array([filled, quiet]))
    filled, quiet = np.hstack(flags)
    return _Binned(np.concatenate(rows), filled, quiet, np.array(responses, dtype=int))


def _with_levels(front_end: LiveFrontEnd, binned: _Binned) -> LiveFrontEnd:
    """The front end, with the gate's levels starting at the median sizes in training."""
    if not binned.filled.any():
        return front_end
    levels = np.maximum(np.median(np.abs(binned.values[binned.filled]), axis=0), MIN_LEVEL_UV).tolist()
    sensors = [s.model_copy(update={"peak_uv": level}) for s, level in zip(front_end.sensors, levels, strict=True)]
    return front_end.model_copy(update={"sensors": tuple(sensors)})


def _checked_on_quiet(detector: LiveDetector, training: TrainingSet, binned: _Binned, order: int) -> LiveDetector:
    """The detector, with its threshold moved if the alarms that it raises on training's quiet signal call for it."""
    channels, rule = detector.front_end.channels, detector.rule
    seen = replace(training.session, channels=channels, segments=tuple(training.signals(channels)), trials=())
    z = np.concatenate([trace.z for trace in run_detector(detector, seen)])
    z[~whole_runs(binned.quiet, order + len(detector.matcher.template))] = math.nan
    threshold = counted_threshold(
        rule.threshold, z, detector.false_alarms_per_minute, detector.front_end.bin_s, rule.refractory_bins
    )
    return detector.model_copy(update={"rule": rule.model_copy(update={"threshold": round(threshold, 2)})})
