"""`train --device` from end to end: a data set in, a validated implant bundle out."""

import json
import logging
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from edge.arrays import Bools, Floats
from edge.atomic import check_replaceable
from edge.bundle import MANIFEST, Bundle
from edge.errors import InputError
from edge.manifest import PainClasses
from edge.plain import storable
from firmware_params.implants.limits import check_program
from firmware_params.implants.manifest import Calibration, ImplantManifest
from firmware_params.implants.profile import Profile
from firmware_params.implants.program import Program
from trainer.chronic.problem import Problem, choose_learner, class_rule
from trainer.chronic.record import RECORD, exclusions, training_record
from trainer.chronic.report import REPORT
from trainer.data.dataset import Dataset
from trainer.implant.channels import Wiring, side_of
from trainer.implant.fit import Fit, Recipe
from trainer.implant.forecast import forecast
from trainer.implant.logged import sense_logged
from trainer.implant.nested import validate
from trainer.implant.options import DeviceOptions
from trainer.implant.report import SEARCH, implant_page
from trainer.implant.search import Space
from trainer.implant.sensed import Sensed, sense_clips
from trainer.implant.setup import choose_profile
from trainer.options import TrainOptions
from trainer.validation import splits
from trainer.validation.metrics import auc
from trainer.validation.scoring import out_of_fold

log = logging.getLogger(__name__)


def train_for_device(
    dataset: Dataset,
    options: TrainOptions,
    device: DeviceOptions,
    out: Path,
    force: bool = False,
    target: str = "pain",
    features: str | None = None,
) -> Bundle:
    """Write the bundle that `fit_for_device` makes."""
    check_replaceable(out, MANIFEST, force)
    return fit_for_device(dataset, options, device, target, features)[0].save(out, force)


def fit_for_device(
    dataset: Dataset, options: TrainOptions, device: DeviceOptions, target: str = "pain", features: str | None = None
) -> tuple[Bundle, Dataset]:
    """Validate the search and run it once more on every row. Returns the bundle, in memory, and the rows used."""
    if features and (dataset.clips or dataset.logged):
        raise InputError(
            "--features does not apply to an implant, whose bands are searched. Use --channels and --band."
        )
    profile, rule = choose_profile(options, device), class_rule(options)
    with threadpool_limits(1):  # one thread gives the same bytes on any core count
        sensed = (sense_logged if dataset.clips is None else sense_clips)(dataset, profile, options, device, target)
        dataset, recipe = sensed.unconstrained.dataset, _recipe(sensed, profile, options, device)
        log.info(
            "Searching %d bands in %d reports for the %s", len(recipe.candidates.bands), len(dataset), profile.name
        )
        fit = recipe.fit(dataset.ratings, np.ones(len(dataset), bool))
        if fit is None:
            raise InputError(f"{dataset.source}: the implant's power never varies in any band. Check --units.")
        plan = replace(sensed.unconstrained.plan, outliers=None)
        nested = validate(recipe, dataset, plan, _held_out_scores(sensed.unconstrained))

    if not fit.in_range.all():
        raise InputError(
            f"{dataset.source}: row {dataset.rows[~fit.in_range][0]} overflows the {profile.name} at every setting. "
            "Check --units, or leave out railed clips with --rail-uv."
        )
    program, order = _wired(fit.program, sensed.wiring)
    check_program(program, profile)
    used = [channel.name for channel in program.sensing.channels]
    low_below, high_from = rule.cuts(dataset.ratings)
    evaluation, threshold = nested.evaluation, program.detectors[0].thresholds[-1]
    manifest = ImplantManifest(
        simulated=dataset.simulated,
        features=tuple(program.sensing.label(band) for band in program.sensing.bands),
        validation=storable(evaluation.figures | {"n_outliers": 0, "excluded": exclusions(dataset)}),
        verdict=evaluation.verdict,
        verdict_text=evaluation.verdict_text,
        options=options.model_dump(mode="json", exclude={"cache"})
        | device.model_dump(mode="json", exclude={"profile"})
        | {"threshold_rule": device.threshold_rule},
        input_sha256=dataset.input_sha256,
        profile=profile,
        program=program,
        classes=PainClasses(target=target, high_from=high_from, low_below=low_below),
        calibration=Calibration(scale=1 / fit.slope, offset=fit.slope * threshold + fit.intercept),
        forecast=forecast(fit, recipe.candidates.spectra, dataset.days),
        source=sensed.source,
        trend_column=sensed.trend_columns.get(used[0]),
        window_s=sensed.window_s,
        implant=side_of(used[0]),
        sensing_only=_why_sensing_only(program, profile),
        assumptions=(*sensed.assumptions, *sensed.wiring.assumptions(used)),
    )
    files = {
        RECORD: training_record(dataset, rule, evaluation, fit.means[:, order].astype(float)),
        SEARCH: _search_record(recipe, fit, nested.fits, rule.classes(dataset.ratings)),
    }
    return Bundle.of(manifest, files, {REPORT: implant_page(manifest, files)}), dataset


def _recipe(sensed: Sensed, profile: Profile, options: TrainOptions, device: DeviceOptions) -> Recipe:
    channel = np.array([band.channel for band in sensed.candidates.bands])
    space = Space(
        edges=sensed.candidates.edges(),
        channel=channel,
        implant=np.array(sensed.wiring.implant_numbers())[channel],
        max_inputs=device.max_inputs or profile.max_inputs,
        max_channels=profile.channels_at(sensed.blank.sensing.sfreq),
        bands_per_channel=profile.bands_per_channel,
        rising=device.adaptive_only,
    )
    return Recipe(sensed.candidates, space, sensed.blank, profile, class_rule(options), options.policy(), device)


def _held_out_scores(problem: Problem) -> Floats:
    """The scores behind the `auc` of the same command without --device."""
    plan, ratings = problem.plan, problem.dataset.ratings
    views = problem.inputs(plan.cleaned(splits.gapped(len(ratings), plan.gap)))
    return out_of_fold(choose_learner(problem.options), views, ratings[None])[0]


def _wired(program: Program, wiring: Wiring) -> tuple[Program, list[int]]:
    """Keep only the channels in use, and put them, their bands and the inputs in the device's order.

    Also returns where each band stood before.
    """
    sensing, detector = program.sensing, program.detectors[0]
    used = sorted({band.channel for band in sensing.bands})
    slots = dict(zip(used, wiring.slots([sensing.channels[index].name for index in used]), strict=True))
    used.sort(key=slots.__getitem__)
    terms = sorted(
        detector.inputs, key=lambda t: (slots[sensing.bands[t.band].channel], sensing.bands[t.band].first_bin)
    )
    bands = [sensing.bands[term.band] for term in terms]
    bands = [
        band.model_copy(
            update={"channel": used.index(band.channel), "slot": sum(b.channel == band.channel for b in bands[:index])}
        )
        for index, band in enumerate(bands)
    ]
    channels = tuple(sensing.channels[index].model_copy(update={"slot": slots[index]}) for index in used)
    inputs = tuple(term.model_copy(update={"band": index}) for index, term in enumerate(terms))
    wired = Program(
        sensing=sensing.model_copy(update={"channels": channels, "bands": tuple(bands)}),
        detectors=(detector.model_copy(update={"inputs": inputs}),),
    )
    return wired, [term.band for term in terms]


def _why_sensing_only(program: Program, profile: Profile) -> str | None:
    sensing, band = program.sensing, program.sensing.bands[0]
    if profile.device == "percept" and program.detectors[0].inputs[0].weight < 0:
        return f"Power in {sensing.label(band)} falls with pain, and this device stimulates only when power is high."
    if (span := profile.adaptive_range_hz) and not all(
        span[0] <= sensing.centre_hz(b) <= span[1] for b in sensing.bands
    ):
        return f"This device adapts stimulation only on bands centred from {span[0]:g} to {span[1]:g} Hz."
    return None


def _search_record(recipe: Recipe, fit: Fit, fold_fits: list[Fit], classes: Bools) -> bytes:
    """The final detector's output and decision for each row, each block's choice, and the narrowest bands' AUC."""
    sensing, bands = recipe.blank.sensing, recipe.candidates.bands
    width = min(band.n_bins for band in bands)
    narrowest = [index for index, band in enumerate(bands) if band.n_bins == width]
    judged = classes.any(axis=0)
    aucs = auc(recipe.candidates.power[judged][:, narrowest].T, classes[1][judged])
    spectrum: dict[str, list[tuple[float, float]]] = {}
    for index, value in zip(narrowest, aucs.tolist(), strict=True):
        name = sensing.channels[bands[index].channel].name
        spectrum.setdefault(name, []).append((round(sensing.centre_hz(bands[index]), 2), round(value, 3)))
    choices = Counter(" + ".join(sensing.label(bands[index]) for index in each.chosen) for each in fold_fits)
    record = {
        "output": fit.output,
        "state": fit.detected.astype(int),
        "block_choices": choices.most_common(),
        "auc_by_frequency": spectrum,
    }
    return json.dumps(storable(record), separators=(",", ":")).encode()
