"""From real-valued weights to an implant's words.

Weights become whole numbers with no fraction bits and nothing subtracted. Every product is then exact, so the
result does not depend on the device's unknown order and rounding of intermediate values.
"""

import math

import numpy as np

from edge.arrays import Floats, Ints
from firmware_params.implants.power import band_power, power_headroom
from firmware_params.implants.program import Detector, Input, Sensing

POWER_HEADROOM = 4  # over the strongest single FFT seen in training
OUTPUT_HEADROOM = 16  # over the strongest average
_FINEST_WEIGHT = 256  # the smallest weight needs no more steps than this


def choose_shift(peak_spectra: Floats, sensing: Sensing, max_shift: int, output_bits: int) -> Sensing:
    """The finest bit shift that leaves headroom over spectra (..., channels, bins); the coarsest if none does."""
    for shift in range(max_shift, -1, -1):
        sensing = sensing.model_copy(update={"shift": shift})
        peak = int(band_power(peak_spectra, sensing)[0].max())
        if power_headroom(peak_spectra, sensing) >= POWER_HEADROOM and peak * OUTPUT_HEADROOM < 2 ** (output_bits - 1):
            break
    return sensing


def quantise_weights(weights: Floats, peak_means: Ints, weight_bits: int, output_bits: int) -> tuple[Input, ...]:
    """One input for each band, in proportion to `weights`. No sum of their terms at `peak_means` can overflow.

    A weight too wide for its word moves a power of two into `multiply`.
    """
    if len(weights) == 1:
        return (Input(band=0, weight=1 if weights[0] >= 0 else -1),)
    sizes = np.abs(weights)
    widest = 2 ** (weight_bits - 1) - 1
    # Rounding can double a term (from a half to one), which the headroom absorbs.
    scale = (2 ** (output_bits - 1) - 1) / OUTPUT_HEADROOM / float(sizes @ np.maximum(peak_means, 1))
    steps = min(math.floor(scale * sizes.min()), _FINEST_WEIGHT, widest)
    if steps >= 1:
        scale = steps / sizes.min()  # the weight with the fewest steps is then exact
    inputs = []
    for band, weight in enumerate((weights * scale).tolist()):
        multiply = 1
        while abs(round(weight / multiply)) > widest:
            multiply *= 2
        inputs.append(Input(band=band, weight=round(weight / multiply), multiply=multiply))
    return tuple(inputs)


def output_headroom(detector: Detector, peak_means: Ints) -> float:
    """How many times stronger all bands could be before the output might overflow, whatever the order of the sum."""
    worst = sum(abs(term.weight * term.multiply) * int(peak_means[term.band]) for term in detector.inputs)
    return float((2 ** (detector.output_bits - 1) - 1) / max(worst >> detector.fraction_bits, 1))
