"""The whole recipe on one set of training rows: bands, bit shift, weights and thresholds."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import logit

from edge.arrays import Bools, Floats, Ints
from edge.stages._policy import Policy
from firmware_params.implants.profile import Profile
from firmware_params.implants.program import Band, Program
from firmware_params.implants.quantise import choose_shift, quantise_weights
from trainer.implant._hold_zone import HOLD_PERCENTS, RatedTrend, choose_pair
from trainer.implant.candidates import Candidates
from trainer.implant.options import DeviceOptions
from trainer.implant.search import UNUSED, Lines, Space, search
from trainer.implant.thresholds import choose_threshold
from trainer.validation.labels import ClassRule


@dataclass(frozen=True)
class Fit:
    """A program, and what it gives for every row, trained on or not.

    chosen: the candidates, in order of choice, as are the program's bands.
    constrained: log odds with real-valued weights. The quantised ones are slope * output + intercept.
    power: (rows, FFTs, bands). in_range: rows on which no word overflows. record: its band's, if that is a trend.
    """

    program: Program
    chosen: tuple[int, ...]
    constrained: Floats
    power: Ints
    output: Ints
    in_range: Bools
    slope: float
    intercept: float
    record: RatedTrend | None = None

    @property
    def means(self) -> Ints:
        return self.power.sum(axis=1) // self.power.shape[1]

    @property
    def quantised(self) -> Floats:
        """Log odds for each row; 0 where the detector overflowed."""
        return np.where(self.in_range, self.slope * self.output + self.intercept, 0.0)

    @property
    def detected(self) -> Bools:
        return self.in_range & (self.output > self.program.detectors[0].thresholds[-1])


@dataclass(frozen=True)
class Recipe:
    """`blank` is the program before any band is chosen. `max_shift` caps the shift, which two detectors share.

    records: each candidate's home record, if they are trends. fixed_hold: the hold zone is as wide as the policy's.
    """

    candidates: Candidates
    space: Space
    blank: Program
    profile: Profile
    rule: ClassRule
    policy: Policy
    options: DeviceOptions
    max_shift: int = 7
    records: Mapping[Band, RatedTrend] = field(default_factory=dict)
    fixed_hold: bool = False

    def lines(self, ratings: Floats, train: Bools) -> Lines:
        """The search alone, for series of ratings (series, rows). The class cuts come from the training rows."""
        classes = np.stack([self.rule.classes(series) for series in ratings[:, train]], axis=1)
        return search(self.candidates.power[train], classes[0], classes[1], self.space)

    def fit(self, ratings: Floats, train: Bools) -> Fit | None:
        """None if the training rows lack a class, or no band varies."""
        if not train.any() or np.isnan((line := self.lines(ratings[None], train)).intercept[0]):
            return None
        chosen = tuple(int(index) for index in line.chosen[0] if index != UNUSED)
        weights, profile = line.weights[0, : len(chosen)], self.profile
        sensing = self.blank.sensing.model_copy(update={"bands": tuple(self.candidates.bands[i] for i in chosen)})
        if (spectra := self.candidates.spectra) is not None and profile.max_shift:
            peaks = spectra.max(axis=(0, 1), where=train[:, None, None, None], initial=0)
            sensing = choose_shift(peaks, sensing, min(profile.max_shift, self.max_shift), profile.output_bits)
        power, over_range = self.candidates.device_power(chosen, sensing)
        means = power.sum(axis=1) // power.shape[1]
        inputs = quantise_weights(weights, means[train].max(axis=0), profile.weight_bits, profile.output_bits)
        words = np.array([term.weight * term.multiply for term in inputs])
        output, limit = means @ words, 2 ** (profile.output_bits - 1)
        in_range = ~over_range.any(axis=(1, 2)) & (-limit <= output) & (output < limit)

        # One factor takes the words back to the real weights, and with them to log odds.
        ideal = weights * 2.0 ** (profile.max_shift - sensing.shift)
        sizes = means[train].mean(axis=0) + 1
        slope = float(np.abs(ideal) @ sizes / (np.abs(words) @ sizes))
        record = self.records.get(sensing.bands[0])
        replayed = output if record is None else inputs[0].weight * record.trend.power
        thresholds = self._thresholds(replayed, self.rule.classes(ratings[train]), train, record, slope)
        detector = self.blank.detectors[0].model_copy(update={"inputs": inputs, "thresholds": thresholds})
        program = Program(sensing=sensing, detectors=(detector,))
        constrained = line.log_odds(self.candidates.power)[0]
        return Fit(program, chosen, constrained, power, output, in_range, slope, float(line.intercept[0]), record)

    def _thresholds(
        self, output: Floats, classes: Bools, train: Bools, record: RatedTrend | None, slope: float
    ) -> tuple[int, ...]:
        """`output` is at each point of the record, or else at each row."""
        if len(self.blank.detectors[0].thresholds) == 2:
            width = float(logit(self.policy.on_probability) - logit(self.policy.off_probability)) / slope
            return choose_pair(
                output, classes, train, self.options, width if self.fixed_hold else HOLD_PERCENTS, record
            )
        if record:
            return choose_pair(output, classes, train, self.options, (0,), record)[1:]
        return (choose_threshold(output[train].astype(np.int64), classes[0], classes[1], self.options),)
