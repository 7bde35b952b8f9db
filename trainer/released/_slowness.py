"""The released names of `trainer.validation._autocorrelation`."""

from dataclasses import astuple, dataclass

from edge.arrays import Floats
from trainer.validation._autocorrelation import Autocorrelation, fit_autocorrelation


@dataclass(frozen=True)
class Slowness(Autocorrelation):
    def surprises(self, columns: Floats, days: Floats) -> Floats:
        return self.innovations(columns, days)

    def series(self, surprises: Floats, days: Floats) -> Floats:
        return super().series(surprises, days)


def fit_slowness(columns: Floats, terms: Floats, days: Floats) -> Slowness:
    return Slowness(*astuple(fit_autocorrelation(columns, terms, days)))
