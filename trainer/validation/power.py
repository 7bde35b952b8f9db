"""What a study could find: effects are planted in a patient's own data, which are continued if need be."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from edge.arrays import Floats
from edge.progress import track
from trainer.validation._autocorrelation import Autocorrelation, fit_autocorrelation, orthonormal
from trainer.validation.known import Known
from trainer.validation.labels import ClassRule
from trainer.validation.scaling import standardised

POWER = 0.8
_LAPSE = 0.02  # of runs miss even a huge effect
# Of the ratings' variance. Whole-number ratings have about the least from rounding alone. The white part of a diary
# also holds pain that changes faster than the reports come, so beyond the most it is not believed to be noise.
_LEAST_NOISE, _MOST_NOISE = 0.05, 0.4
_SHRINKAGES = np.array([0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 1.0])


@dataclass(frozen=True)
class Study:
    """Rows in time order, with distinct times. `x` is (rows, features).

    overlapping: the features are bands that share frequencies, as a device's search does.
    noise: the share of the ratings' variance that is error of rating, which no brain signal can follow.
    felt: the ratings without that error, where `unlinked` has drawn it.
    """

    x: Floats
    ratings: Floats
    known: Known
    overlapping: bool = False
    noise: float = 0.0
    felt: Floats | None = None

    @cached_property
    def _days(self) -> Floats:
        return self.known.elapsed(len(self.ratings))

    @cached_property
    def _terms(self) -> Floats:
        n_rows = len(self.ratings)
        known = [np.ones((n_rows, 1)), self.known.daily(n_rows, range(1, 3)), self.known.logged(n_rows)]
        return orthonormal(np.hstack(known))

    @cached_property
    def _brain(self) -> tuple[Floats, Floats, float]:
        """The features' part that follows the hour and confounds, the rest, and how much of its correlation is luck."""
        z = standardised(self.x[:, np.ptp(self.x, axis=0) > 0])
        fitted = _shrunk_fit(z, self._terms)
        return fitted, z - fitted, _spurious_share(z - fitted)

    @cached_property
    def _pain(self) -> tuple[Floats, Autocorrelation, Floats]:
        """The ratings' part that follows the hour and confounds, and the rest's model and innovations."""
        pain = (self.ratings - self.ratings.mean())[:, None]
        fitted, autocorrelation = _shrunk_fit(pain, self._terms), fit_autocorrelation(pain, self._terms, self._days)
        return fitted[:, 0], autocorrelation, autocorrelation.innovations(pain - fitted, self._days)

    def _estimated_noise(self) -> float:
        """The nugget: the share of the ratings' variance that neither the calendar nor other reports predict."""
        _, model, innovations = self._pain
        white = (1 - model.share) * np.mean(innovations**2) / self.ratings.var()
        return float(np.clip(white, _LEAST_NOISE, _MOST_NOISE))

    def _rating_errors(self, residuals: Floats, days: Floats, rng: np.random.Generator) -> Floats:
        """A draw of each rating's error, given the ratings' `residuals` (Matheron's rule).

        With (pain, error) drawn from the model, it is error + var(error) C^-1 (residuals - pain - error).
        """
        _, model, innovations = self._pain
        sd = np.sqrt(np.mean(innovations**2))
        noise = min(self.noise * self.ratings.var() / sd**2, 0.9)  # as a share of the residuals' variance
        of_pain = replace(model, share=min(model.share / (1 - noise), 0.99))
        of_ratings = replace(model, share=of_pain.share * (1 - noise))
        pain = sd * np.sqrt(1 - noise) * of_pain.series(rng.normal(size=(len(days), 1)), days)
        error = sd * np.sqrt(noise) * rng.normal(size=(len(days), 1))
        return (error + noise * of_ratings.solve(residuals[:, None] - pain - error, days))[:, 0]

    def unlinked(self, n_rows: int, rng: np.random.Generator) -> "Study":
        """This study with its features rotated in time, so that any link is lost, and continued to `n_rows`.

        Later rows repeat the pattern of times and confounds, whole weeks on. Their pain is simulated.
        """
        n_own, days = len(self.ratings), self._days
        lap, row = np.divmod(np.arange(n_rows), n_own)
        later = days[row] + lap * 7 * np.ceil((np.ptp(days) + np.diff(days).mean()) / 7)
        fitted, rest, spurious = self._brain
        x = rest[(row + rng.integers(n_own, size=lap[-1] + 1)[lap]) % n_own]
        apart = (row[:, None] + rng.integers(n_own, size=(lap[-1] + 1, rest.shape[1]))[lap]) % n_own
        share = spurious * (lap > 0)[:, None]
        x = fitted[row] + np.sqrt(1 - share) * x + np.sqrt(share) * np.take_along_axis(rest, apart, axis=0)

        ratings = self.ratings[row]
        usual, model, innovations = self._pain
        if n_rows > n_own:
            pain = usual[row] + model.series(rng.choice(innovations, n_rows), later)[:, 0]
            ranks = pain.argsort().argsort() * n_own // n_rows
            ratings = np.where(lap > 0, np.sort(self.ratings)[ranks], ratings)
        felt = ratings - self._rating_errors(ratings - ratings.mean() - usual[row], later, rng)
        known = self.known[row]
        return replace(self, x=x, ratings=ratings, known=Known(known.hours, later, known.confounds), felt=felt)

    def planted(self, effect: float, rule: ClassRule, rng: np.random.Generator) -> "Study":
        """With one feature following the pain felt, so that high and low reports differ in it by `effect` SDs.

        Bands that overlap it follow too. Otherwise they would cancel its noise, and the effect be too easy to find.
        """
        (low, high), spreads = rule.classes(self.ratings), self.x.std(axis=0)
        column = rng.choice(np.flatnonzero(np.ptp(self.x, axis=0)))
        shifts = np.where(np.arange(len(spreads)) == column, spreads, 0.0)
        if self.overlapping:
            centred = self.x - self.x.mean(axis=0)
            shifts = centred[:, column] @ centred / (len(centred) * spreads[column])
        felt = self.ratings if self.felt is None else self.felt
        gap = felt[high].mean() - felt[low].mean()
        return replace(self, x=self.x + rng.choice([-1, 1]) * effect * np.outer(felt / gap, shifts))


def _shrunk_fit(columns: Floats, basis: Floats) -> Floats:
    """Each centred column's fit on `basis`, less what chance would have fitted."""
    fitted = basis @ (basis.T @ columns)
    by_chance = basis.shape[1] / len(basis) * (columns**2).sum(axis=0)
    return fitted * np.maximum(1 - by_chance / np.maximum((fitted**2).sum(axis=0), 1e-12), 0)


def _spurious_share(x: Floats) -> float:
    """The shrinkage of the columns' correlation that best fits held-out rows.

    Few rows make features look more alike than they are, and an effect in one of them easier to find.
    """
    z, costs = x / np.maximum(x.std(axis=0), 1e-12), np.zeros(len(_SHRINKAGES))
    for held in np.array_split(np.arange(len(z)), 5):
        seen = np.delete(z, held, axis=0)
        sizes, axes = np.linalg.eigh(seen.T @ seen / len(seen))
        variances = (1 - _SHRINKAGES[:, None]) * sizes + _SHRINKAGES[:, None]
        costs += (np.log(variances) + ((z[held] @ axes) ** 2).mean(axis=0) / variances).sum(axis=1)
    return float(_SHRINKAGES[np.argmin(costs)])


def least_that_works(works: Callable[[float], bool], low: float, high: float, n_runs: int, what: str) -> float | None:
    """The value, from `low` to `high`, at which the random trial `works` succeeds 80% of the time; None if beyond.

    It is a Bayesian adaptive staircase, as in psychophysics. Success is logistic in the value's logarithm, with a flat
    prior over threshold and slope, and each run is made at the threshold's posterior mean.
    """
    points, slopes = np.linspace(np.log(low) - 0.5, np.log(high) + 0.5, 200)[:, None], np.geomspace(1.0, 10.0, 12)
    log_posterior, at = np.zeros((len(points), len(slopes))), (2 * np.log(low) + np.log(high)) / 3
    for _ in track(range(n_runs), what):
        at = float(np.clip(at, np.log(low), np.log(high)))
        chance = (1 - _LAPSE) * expit(slopes * (at - points) + logit(POWER / (1 - _LAPSE)))
        log_posterior += np.log(chance if works(float(np.exp(at))) else 1 - chance)
        weights = np.exp(log_posterior - log_posterior.max()).sum(axis=1)
        at = float(weights @ points[:, 0] / weights.sum())
    return None if at > np.log(high) else max(float(np.exp(at)), low)
