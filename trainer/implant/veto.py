"""A second detector, trained on a second label such as sleep, that stops stimulation while it detects.

The two share one implant, its bit shift and its bands. Each may take half of a channel's bands, so neither can crowd
the other out.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from edge.arrays import Bools, Floats, Ints
from edge.errors import InputError
from firmware_params.implants.findings import Veto
from firmware_params.implants.power import band_power
from firmware_params.implants.program import Program
from trainer.data.dataset import Dataset
from trainer.implant.candidates import Candidates
from trainer.implant.fit import Fit, Recipe
from trainer.implant.options import DeviceOptions
from trainer.validation._plan import Plan, Scheme
from trainer.validation.labels import ClassRule
from trainer.validation.metrics import auc, auc_interval, rates

MIN_ROWS = 10  # with the label, and without it


def labelled_rows(dataset: Dataset, label: str) -> Dataset:
    """Every row that has the label, as its rating. A sleeping patient rates no pain, so unrated rows count too."""
    if dataset.labelled_by:
        rows = dataset.labelled_by(label)
    elif label in dataset.columns:
        blank = np.flatnonzero(np.isnan(dataset.columns[label])).tolist()
        rows = replace(dataset, ratings=dataset.columns[label]).without(dict.fromkeys(blank, f"no {label}"))
    else:
        raise InputError(
            f"{dataset.source} has no column '{label}'. Give --veto a column of 0 and 1, or of no and yes."
        )
    check_label(rows, label)
    return rows


def check_label(rows: Dataset, label: str) -> None:
    if len(other := np.setdiff1d(rows.ratings, (0, 1))):
        raise InputError(
            f"{rows.source}: --veto '{label}' holds {other[0]:g}. Write 1 or yes where stimulation must stop, and 0 "
            "or no elsewhere."
        )
    n_labelled = int(rows.ratings.sum())
    if min(n_labelled, len(rows) - n_labelled) < MIN_ROWS:
        raise InputError(
            f"{rows.source}: --veto '{label}' is 1 in {n_labelled} usable rows and 0 in {len(rows) - n_labelled}, and "
            f"each needs {MIN_ROWS}. A blank counts as neither. Rows with the label need no pain rating."
        )


def without_vetoed(dataset: Dataset, rows: Dataset, label: str) -> Dataset:
    """The pain detector has no say under the veto, so it does not learn from those rows."""
    vetoed = np.flatnonzero(np.isin(dataset.rows, rows.rows[rows.ratings == 1]))
    return dataset.without(dict.fromkeys(vetoed.tolist(), f"'{label}' is 1, so it trains only the veto"))


@dataclass(frozen=True)
class Pair:
    """The two recipes, each with its rows. `candidates` are the veto's, on every channel."""

    recipe: Recipe
    rated: Dataset
    candidates: Candidates
    labelled: Dataset
    implants: tuple[int, ...]  # by channel
    _recipes: dict[tuple[int, ...], Recipe] = field(default_factory=dict)

    def _veto_recipe(self, pain: Fit) -> Recipe:
        """On the pain detector's implant; on its very channels if the implant cannot sense them all."""
        used = sorted({band.channel for band in pain.program.sensing.bands})
        channels = [index for index, number in enumerate(self.implants) if number == self.implants[used[0]]]
        key = tuple(channels if len(channels) <= self.recipe.space.max_channels else used)
        if key not in self._recipes:
            own = [index for index, band in enumerate(self.candidates.bands) if band.channel in key]
            bands = tuple(self.candidates.bands[index] for index in own)
            candidates = Candidates(bands, self.candidates.power[:, own], self.candidates.spectra)
            channel, blank = np.array([band.channel for band in bands]), self.recipe.blank
            single = blank.detectors[0].model_copy(update={"thresholds": (0,)})
            self._recipes[key] = replace(
                self.recipe,
                candidates=candidates,
                space=replace(self.recipe.space, channel=channel, implant=0 * channel, edges=candidates.edges()),
                blank=blank.model_copy(update={"detectors": (single,)}),
                rule=ClassRule(threshold=0.5),
                options=DeviceOptions(device=self.recipe.options.device),
            )
        return self._recipes[key]

    def fit(self, train: Bools | None = None) -> tuple[Fit, Fit] | None:
        """Both detectors at one shift, from these of the labelled rows, or from all. None if either cannot be had."""
        own = np.ones(len(self.rated), bool) if train is None else np.isin(self.rated.rows, self.labelled.rows[train])
        if (pain := self.recipe.fit(self.rated.ratings, own)) is None:
            return None
        recipe = replace(self._veto_recipe(pain), max_shift=pain.program.sensing.shift)
        veto = recipe.fit(self.labelled.ratings, np.ones(len(self.labelled), bool) if train is None else train)
        if veto and (shift := veto.program.sensing.shift) < pain.program.sensing.shift:
            pain = replace(self.recipe, max_shift=shift).fit(self.rated.ratings, own)
        return (pain, veto) if pain and veto else None

    def _detects_pain(self, pain: Fit, rows: Ints) -> Bools:
        assert self.candidates.spectra is not None
        detector = pain.program.detectors[0]
        power, over_range = band_power(self.candidates.spectra[rows], pain.program.sensing)
        output = power.sum(axis=1) // power.shape[1] @ np.array([x.weight * x.multiply for x in detector.inputs])
        return np.asarray((output > detector.thresholds[-1]) & ~over_range.any(axis=(1, 2)))

    def validate(self, label: str, gap: int, seed: int) -> Veto:
        """As `_validate`, under the usual plan with this gap and seed."""
        return self._validate(label, Plan(self.recipe.rule, gap, seed=seed))[0]

    def _validate(self, label: str, plan: Plan) -> tuple[Veto, Bools]:
        """Both searches are repeated without each block of rows, which neither detector has then seen.

        Also returns which of the rated rows were vetoed.
        """
        n_rows = len(self.labelled)
        score: Floats = np.full(n_rows, np.nan)
        vetoed, pain = np.zeros((2, n_rows), bool)
        for rows, train in plan.folds(Scheme.LEAVE_ONE_OUT, n_rows, self.labelled.days).blocks():
            if fits := self.fit(train):
                score[rows], vetoed[rows] = fits[1].quantised[rows], fits[1].detected[rows]
                pain[rows] = self._detects_pain(fits[0], rows)
        judged, has_label = np.isfinite(score), self.labelled.ratings == 1
        high = judged & np.isin(self.labelled.rows, self.rated.rows[self.recipe.rule.classes(self.rated.ratings)[1]])
        if not (high.any() and (judged & has_label).any()):
            raise InputError(
                f"{self.labelled.source}: the veto cannot be tested. Spread the rows with '{label}' over the record, "
                "and write 0 in that column beside the pain ratings."
            )
        interval, shares = (
            auc_interval(score[judged], has_label[judged], plan.seed),
            rates(vetoed[judged], has_label[judged]),
        )
        found = Veto(
            label=label,
            n=int(judged.sum()),
            n_labelled=int(has_label[judged].sum()),
            auc=float(auc(score[judged], has_label[judged])),
            auc_interval=interval if np.isfinite(interval).all() else None,
            sensitivity=shares["sensitivity"],
            specificity=shares["specificity"],
            stimulated=(pain[judged & has_label].mean(), (pain & ~vetoed)[judged & has_label].mean()),
            pain_sensitivity=(pain[high].mean(), (pain & ~vetoed)[high].mean()),
        )
        return found, np.isin(self.rated.rows, self.labelled.rows[vetoed])


def joined(pain: Program, veto: Program) -> Program:
    """One program, with the veto's bands after the first detector's. A switch of either blanks both."""
    bands = pain.sensing.bands
    inputs = tuple(term.model_copy(update={"band": term.band + len(bands)}) for term in veto.detectors[0].inputs)
    detectors = (pain.detectors[0], veto.detectors[0].model_copy(update={"inputs": inputs}))
    return Program(
        sensing=pain.sensing.model_copy(update={"bands": bands + veto.sensing.bands}),
        detectors=tuple(each.model_copy(update={"blank_both": each.blanking > 0}) for each in detectors),
    )
