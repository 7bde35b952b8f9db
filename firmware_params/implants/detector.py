"""A linear detector and its thresholds, in Python's exact integers."""

from collections.abc import Sequence

from firmware_params.implants.program import Detector

# The RC+S's status bits. Bits 0 and 1 say that the low and high thresholds are crossed now; 2 and 3, confirmed.
OUTPUT_OVER_RANGE = 16
BLANKED = 32
INPUT_OVER_RANGE = 64
HOLD_OFF = 128
NO_SIGNAL = 256  # the twin's own: a recording can lose samples, which an implant cannot


def linear_output(detector: Detector, means: Sequence[int]) -> int:
    """The output word for one mean power for each input, before the range check."""
    return sum(
        (term.weight * term.multiply * (mean - term.subtract)) >> detector.fraction_bits
        for term, mean in zip(detector.inputs, means, strict=True)
    )


class DetectorState:
    """One running detector. Call `add` at every FFT, and `update` whenever it returns True."""

    def __init__(self, detector: Detector, level: int = 0) -> None:
        self.detector = detector
        self.output = self.status = self.blanked_until = 0
        self._bands = [term.band for term in detector.inputs]
        self._sums = [0] * len(self._bands)
        self._remaining, self._faults = detector.update_rate, 0
        self._holdoff = detector.holdoff
        self._limit = 1 << (detector.output_bits - 1)
        self.set_level(level)

    def set_level(self, level: int) -> None:
        self._confirmed = [index < level for index in range(len(self.detector.thresholds))]
        self._runs = [0] * len(self._confirmed)
        self.level = sum(self._confirmed)

    def add(self, power: Sequence[int], faults: int) -> bool:
        self._faults |= faults
        for index, band in enumerate(self._bands):
            self._sums[index] += power[band]
        self._remaining -= 1
        return not self._remaining

    def update(self, fft_index: int) -> bool:
        """Close the average. Returns whether the level changed."""
        detector = self.detector
        means = [total // detector.update_rate for total in self._sums]
        status = self._faults | (BLANKED if fft_index < self.blanked_until else 0)
        self._sums, self._remaining, self._faults = [0] * len(means), detector.update_rate, 0
        if not status:
            output = linear_output(detector, means)
            if -self._limit <= output < self._limit:
                self.output = output
            else:
                status = OUTPUT_OVER_RANGE
        if self._holdoff:
            self._holdoff -= 1
            status |= HOLD_OFF
        frozen = bool(status)
        for index, threshold in enumerate(detector.thresholds):
            above = self.output > threshold
            if not frozen:
                self._count(index, above)
            status |= above << index | self._confirmed[index] << (index + 2)
        before, self.level, self.status = self.level, sum(self._confirmed), status
        return self.level != before

    def _count(self, index: int, above: bool) -> None:
        self._runs[index] = self._runs[index] + 1 if above != self._confirmed[index] else 0
        if self._runs[index] >= (self.detector.onset if above else self.detector.termination):
            self._confirmed[index], self._runs[index] = above, 0
