"""How a device turns an FFT of its counts into the terms that a band adds up."""

import numpy as np

from edge.arrays import Floats, Ints
from firmware_params.implants.program import Sensing

TERM_FRACTION_BITS = 6  # a bin's term is in 64ths of a power unit
_LARGEST_MAGNITUDE = 2.0**23  # far over every device's range, and its term still fits 63 bits
_LARGEST_TERM = 2.0**48


class ScaledMicrovolts:
    """Power is a factor times squared peak microvolts. Only a band's sum can overflow."""

    def magnitudes(self, size: Floats, window: Floats, counts_per_uv: Floats, sensing: Sensing) -> Floats:
        """From |X|, the size of the windowed FFT of counts (FFTs, channels, bins)."""
        return np.minimum(size * (2 / (window.sum() * counts_per_uv)), _LARGEST_MAGNITUDE)

    def terms(self, magnitudes: Floats, sensing: Sensing) -> Ints:
        terms = magnitudes.astype(np.float64) ** 2 * (sensing.power_per_uv2 * 2**TERM_FRACTION_BITS)
        return np.minimum(terms, _LARGEST_TERM).astype(np.int64)

    def largest_term(self, sensing: Sensing) -> int:
        """A mask of the bits that a bin keeps."""
        return 2**63 - 1


class WholeCounts(ScaledMicrovolts):
    """The RC+S's: whole magnitudes, squared and shifted into a word that wraps."""

    def magnitudes(self, size: Floats, window: Floats, counts_per_uv: Floats, sensing: Sensing) -> Floats:
        return np.floor(np.minimum(size * (4 / sensing.fft_size), _LARGEST_MAGNITUDE))

    def terms(self, magnitudes: Floats, sensing: Sensing) -> Ints:
        return (255 * magnitudes.astype(np.int64) ** 2) >> (8 - sensing.shift)

    def largest_term(self, sensing: Sensing) -> int:
        return int(2**sensing.power_bits - 1)
