"""Simulated signal for one detector: background at its training levels, evoked responses, blinks and clenches."""

import numpy as np
from scipy import signal

from edge.arrays import Floats
from edge.features._front_end import DEFAULT_BANDS
from edge.onset.filters import band_sections, live_pole, muscle_section
from edge.onset.live import LiveFeatures
from edge.onset.model import AnyDetector, Detector, LiveDetector
from edge.onset.step import BinFeatures
from hil_sim.lfp import mains, synthesise
from trainer.onset.matched import vertex_wave

RESPONSE_S, BLINK_S, CLENCH_S = 0.7, 0.3, 0.5
RESPONSE_SDS = 6.0  # how far a response reaches beyond the threshold


def evoked_wave(sfreq: float) -> Floats:
    """An N2 at 230 ms and a P2 of height 1 at 360 ms."""
    return vertex_wave(np.arange(round(RESPONSE_S * sfreq)) / sfreq)


def background(detector: AnyDetector, rng: np.random.Generator, duration_s: float) -> Floats:
    """Microvolts (channels, samples), of training's size, with mains and electrode offsets."""
    front_end = detector.front_end
    sfreq, size, peaks_uv = front_end.sfreq, front_end.bin_samples, front_end.levels()[:, :1]
    noise = synthesise(
        rng, np.zeros((len(peaks_uv), len(DEFAULT_BANDS))), size * round(duration_s * sfreq / size), sfreq
    )
    band = signal.sosfilt(band_sections(sfreq), noise).reshape(len(noise), -1, size)
    noise /= np.median(np.abs(band).max(axis=2), axis=1, keepdims=True)
    if isinstance(detector, LiveDetector):
        # Its filters cancel a person's own noise, and may amplify this one, so the size is set by what they pass.
        noise *= min(1, 1 / _matches(detector, peaks_uv * noise).std())
    hum = mains(rng, (len(noise), noise.shape[1]), sfreq, 50.0, 0.5) if sfreq > 110 else 0
    return peaks_uv * (noise + hum + rng.uniform(-100, 100, peaks_uv.shape))


def _matches(detector: LiveDetector, signal_uv: Floats) -> Floats:
    """The template's match in each bin, in training's SDs."""
    features, size = LiveFeatures(detector.front_end, detector.rule.memory_bins), detector.front_end.bin_samples
    values = np.array([features(signal_uv[:, at : at + size])[1] for at in range(0, signal_uv.shape[1] - size, size)])
    taps = np.convolve(detector.matcher.whitening, detector.matcher.template) / detector.rule.sd
    return signal.lfilter(taps, 1, values @ detector.front_end.spatial[0])


def _live_response(detector: LiveDetector, background_uv: Floats) -> Floats:
    """The wave that the template stands for, ending 0.45 s in, and then fading."""
    front_end, template = detector.front_end, detector.matcher.template[::-1]
    n_bins, end = round(RESPONSE_S / front_end.bin_s), round(0.45 / front_end.bin_s)
    wave = signal.lfilter([1], detector.matcher.whitening, np.pad(template, (end - len(template), n_bins - end)))
    wave = signal.lfilter([1, -live_pole(front_end.sfreq)], [1, -1], wave)
    wave[end:] *= np.hanning(2 * (n_bins - end))[n_bins - end :]
    pattern = np.array(front_end.spatial[0]) * front_end.levels()[:, 0] ** 2
    unit = np.outer(pattern, signal.resample(wave, n_bins * front_end.bin_samples))
    sd = _matches(detector, background_uv).std()
    return unit * (detector.rule.threshold + RESPONSE_SDS) * sd / _matches(detector, unit).max()


def _states(detector: Detector, signal_uv: Floats) -> Floats:
    """The filtered state in each bin, with no gate and no offset."""
    features, size = BinFeatures(detector.front_end, detector.rule.memory_bins), detector.front_end.bin_samples
    values = np.array([features(signal_uv[:, at : at + size])[1] for at in range(0, signal_uv.shape[1] - size, size)])
    decay, gain = detector.model.steady_filter()
    return signal.lfilter([1], [1, -decay], values @ gain)


def response(detector: AnyDetector, background_uv: Floats) -> Floats:
    """One evoked response, on the channels that the detector weighs and large enough that it must be detected.

    So it tests the path from sample to decision, and says nothing of accuracy on people.
    """
    if isinstance(detector, LiveDetector):
        return _live_response(detector, background_uv)
    front_end, rule = detector.front_end, detector.rule
    pattern = detector.model.steady_filter()[1] @ np.array(front_end.spatial) * front_end.levels()[:, 0] ** 2
    unit, size = np.outer(pattern, evoked_wave(front_end.sfreq)), front_end.bin_samples
    shifted = [np.pad(unit, ((0, 0), (size + late * size // 4, size))) for late in range(4)]
    weakest = min(np.abs(_states(detector, each)).max() for each in shifted)
    sd = max(rule.sd, _states(detector, background_uv).std())
    return unit * (detector.model.interval + (rule.threshold + RESPONSE_SDS) * sd) / weakest


def blink(detector: AnyDetector) -> Floats:
    """300 uV on the eye channels, and a third of that on the others."""
    heights_uv = [300 if sensor.eye else 100 for sensor in detector.front_end.sensors]
    return np.outer(heights_uv, np.hanning(round(BLINK_S * detector.front_end.sfreq)))


def clench(detector: AnyDetector, rng: np.random.Generator) -> Floats:
    """A burst above 30 Hz on every channel: 40 uV RMS within the detector's band, or more where a channel is noisy."""
    sfreq, peaks_uv = detector.front_end.sfreq, detector.front_end.levels()[:, :1]
    sections = np.vstack([band_sections(sfreq), muscle_section(sfreq)])
    burst = signal.sosfilt(sections, rng.standard_normal((len(peaks_uv), round(CLENCH_S * sfreq))))
    return np.maximum(40, 4 * peaks_uv) * burst / burst.std(axis=1, keepdims=True)
