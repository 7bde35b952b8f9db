"""What a detector should do on signal like its training rows: duty cycle, switching and headroom."""

import numpy as np
from scipy.special import ndtr

from edge.arrays import Floats
from firmware_params.implants.manifest import Forecast
from firmware_params.implants.power import power_headroom
from firmware_params.implants.program import Detector
from firmware_params.implants.quantise import output_headroom
from trainer.implant.fit import Fit

_N_BATCHES = 6  # neighbouring FFTs overlap, so a mean's error is taken from the spread of longer batches


def switches_per_update(mean: Floats, sd: Floats, detector: Detector) -> Floats:
    """For outputs that are independent and normal: two switches in each wait for an onset and a termination."""
    sd = np.maximum(sd, 1e-9)
    crossings = (ndtr((mean - detector.thresholds[-1]) / sd), ndtr((detector.thresholds[0] - mean) / sd))
    cycle = np.zeros(len(mean))
    for chance, run in zip(crossings, (detector.onset, detector.termination), strict=True):
        chance = np.minimum(chance, 1 - 1e-9)
        with np.errstate(divide="ignore", over="ignore"):
            cycle += (1 - chance**run) / ((1 - chance) * chance**run)  # the mean wait for `run` in a row
        cycle += max(detector.blanking - 1, 0) // detector.update_rate
    return 2 / cycle


def forecast(fit: Fit, spectra: Floats | None, days: Floats | None) -> Forecast:
    sensing, detector = fit.program.sensing, fit.program.detectors[0]
    above, below = fit.detected, fit.output <= detector.thresholds[0]
    per_hour: float | None = None
    if days is not None and np.ptp(days) > 0:
        per_hour = np.count_nonzero(np.diff(above[above | below])) / (24 * float(np.ptp(days)))
    from_noise = fit.power.shape[1] >= _N_BATCHES
    if from_noise:
        each_fft = fit.power @ np.array([float(term.weight * term.multiply) for term in detector.inputs])
        batches = np.stack([batch.mean(axis=1) for batch in np.array_split(each_fft, _N_BATCHES, axis=1)])
        sd = batches.std(axis=0, ddof=1) / np.sqrt(_N_BATCHES)
        rate = switches_per_update(fit.output.astype(float), sd, detector).mean()
        per_hour = (per_hour or 0.0) + 3600 * float(rate) / fit.program.update_s
    logged_headroom = (2**sensing.power_bits - 1) / max(int(fit.power.max()), 1)
    return Forecast(
        duty_cycle=float(above.mean()),
        hold_share=float((~above & ~below).mean()),
        switches_per_hour=per_hour,
        switches_from_noise=from_noise,
        power_headroom=logged_headroom if spectra is None else power_headroom(spectra, sensing),
        output_headroom=output_headroom(detector, fit.means.max(axis=0)),
    )
