"""`train --device` from end to end: a data set in, a validated implant bundle out."""

import json
import logging
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from edge.arrays import Bools, Floats, Ints
from edge.bundle import MANIFEST, Bundle
from edge.errors import InputError
from edge.files._atomic import check_replaceable
from edge.manifest import PainClasses
from edge.plain import storable
from firmware_params.implants._home_course import HOME_COURSE, Pace
from firmware_params.implants._rules import why_sensing_only
from firmware_params.implants.findings import Response
from firmware_params.implants.limits import check_program
from firmware_params.implants.manifest import Calibration, ImplantManifest
from firmware_params.implants.profile import Profile
from firmware_params.implants.program import Program
from firmware_params.implants.sheet import input_rows
from trainer.chronic.evidence import EVIDENCE, evidence_record
from trainer.chronic.problem import Problem, choose_learner, class_rule
from trainer.chronic.record import RECORD, exclusions, training_record
from trainer.chronic.report import REPORT
from trainer.data.dataset import Dataset
from trainer.data.stimulation import tally
from trainer.implant._lead import home_of, lead_changes, setup_of
from trainer.implant._scale import for_the_mean
from trainer.implant._state import held_out_figures, home_course
from trainer.implant.channels import side_of
from trainer.implant.evidence import device_spectra
from trainer.implant.fit import Fit, Recipe
from trainer.implant.forecast import forecast
from trainer.implant.home import Trend, rehearse_trend
from trainer.implant.logged import sense_logged
from trainer.implant.nested import validate
from trainer.implant.options import DeviceOptions
from trainer.implant.report import SEARCH, implant_page
from trainer.implant.response import comparable_currents, response
from trainer.implant.search import Space
from trainer.implant.sensed import Sensed, clip_candidates, sense_clips
from trainer.implant.setup import choose_profile, is_dual, with_own_scale
from trainer.implant.veto import Pair, check_label, joined, labelled_rows, without_vetoed
from trainer.options import TrainOptions
from trainer.validation._plan import Scheme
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
    profile, rule = with_own_scale(choose_profile(options, device), dataset, device), class_rule(options)
    labelled = labelled_rows(dataset, device.veto) if device.veto and dataset.clips else None
    if labelled and device.veto:
        dataset = without_vetoed(dataset, labelled, device.veto)
    with threadpool_limits(1):  # one thread gives the same bytes on any core count
        sensed = (sense_logged if dataset.clips is None else sense_clips)(dataset, profile, options, device, target)
        dataset, recipe = sensed.unconstrained.dataset, _recipe(sensed, profile, options, device)
        if sensed.source == "clips" and profile.scale_statistic == "median" and is_dual(profile, device):
            sensed, profile = for_the_mean(sensed, profile, _final_fits(recipe, dataset, None)[0].power[..., 0])
            recipe = _recipe(sensed, profile, options, device)
        log.info("Searching %d bands in %s for the %s", len(recipe.candidates.bands), dataset._counted, profile.name)
        pair = _pair(sensed, recipe, labelled, options, device) if labelled else None
        fits = _final_fits(recipe, dataset, pair)
        plan = replace(sensed.unconstrained.plan, outliers=None)
        nested = validate(recipe, dataset, plan, _held_out_scores(sensed.unconstrained))
        veto, vetoed = pair._validate(str(device.veto), plan) if pair else (None, None)
        evidence = evidence_record(dataset, rule, options.seed, device_spectra(sensed, profile), tries=options.tries)

    fit = fits[0]
    program, order = sensed.wiring.wired(joined(fit.program, fits[1].program) if pair else fit.program)
    check_program(program, profile)
    used = [channel.name for channel in program.sensing.channels]
    low_below, high_from = rule.cuts(dataset.ratings)
    evaluation, threshold = nested.evaluation, program.detectors[0].thresholds[-1]
    slope = fit.slope * (evaluation.probability or (1.0,))[0]  # tempered as held-out scores ask
    trend_column = sensed.trend_columns.get(used[0])
    setup, classes = setup_of(dataset, profile, used[0], sensed.stim_hz), rule.classes(dataset.ratings)
    trend = fit.record.trend if fit.record else None
    if trend is None and (home := home_of(dataset, profile)):
        trend = Trend.of(home, program, high_pass_hz=setup.high_pass_hz)
    responses = _responses(program, dataset, fit.means[:, order], trend)
    rehearsal = rehearse_trend(trend, program, Pace.of(program, profile)) if trend else None
    findings = {key: found.model_dump() for key, found in (("veto", veto), ("rehearsal", rehearsal)) if found} | {
        "responses": [each.model_dump() for each in responses]
    }
    findings |= held_out_figures(nested.tested, nested.fits, classes, vetoed, plan.units)
    manifest = ImplantManifest(
        simulated=dataset.simulated,
        study_code=options.study_code,
        features=tuple(band for band, _ in input_rows(program)),
        validation=storable(evaluation.figures | {"n_outliers": 0, "excluded": exclusions(dataset)} | findings),
        verdict=evaluation.verdict,
        verdict_text=evaluation.verdict_text,
        options=options.model_dump(mode="json", exclude={"cache"})
        | device.model_dump(mode="json", exclude={"profile"})
        | {"threshold_rule": device.threshold_rule},
        input_sha256=dataset.input_sha256 + (labelled.input_sha256 if labelled else ()),
        profile=profile,
        program=program,
        classes=PainClasses(target=target, high_from=high_from, low_below=low_below),
        calibration=Calibration(scale=1 / slope, offset=slope * (threshold + fit.intercept / fit.slope)),
        forecast=forecast(fit, recipe.candidates.spectra, dataset.days),
        source=sensed.source,
        trend_column=trend_column,
        window_s=sensed.window_s,
        implant=side_of(used[0]),
        sensing_only=why_sensing_only(program, profile, setup),
        assumptions=(*sensed.assumptions, *sensed.wiring.assumptions(used), *_stimulation_notes(dataset)),
        montages=sensed.wiring.montages(program.sensing.channels),
        responses=responses,
        veto=veto,
        rehearsal=rehearsal,
        setup=setup,
        lead_changes=lead_changes(fit.record) if fit.record else (),
    )
    files = {
        RECORD: training_record(dataset, rule, evaluation, fit.means[:, order].astype(float)),
        SEARCH: _search_record(recipe, fit, nested.fits, classes),
        EVIDENCE: evidence,
    }
    if trend:
        files[HOME_COURSE] = home_course(trend, program.detectors[0], fit.record, classes).content()
    bundle = Bundle.of(manifest, files)
    return replace(bundle, derived={REPORT: implant_page(manifest, files, bundle)}), dataset


def _pair(sensed: Sensed, recipe: Recipe, labelled: Dataset, options: TrainOptions, device: DeviceOptions) -> Pair:
    """`--band` says where to look for pain, so it does not bind the veto."""
    rated, front_end = sensed.unconstrained.dataset, sensed.unconstrained.front_end
    assert front_end is not None
    unbound = options.model_copy(update={"band": ()})
    candidates, reasons, _ = clip_candidates(labelled, sensed.blank, front_end, recipe.profile, unbound, device)
    check_label(labelled := labelled.without(reasons), str(device.veto))
    return Pair(recipe, rated, candidates, labelled, tuple(sensed.wiring.implant_numbers()))


def _final_fits(recipe: Recipe, dataset: Dataset, pair: Pair | None) -> tuple[Fit, ...]:
    """The detector, and the veto if there is one, from every row."""
    if pair:
        fits: tuple[Fit, ...] = pair.fit() or ()
    else:
        fits = tuple(filter(None, [recipe.fit(dataset.ratings, np.ones(len(dataset), bool))]))
    if not fits:
        raise InputError(f"{dataset.source}: the implant's power never varies in any band. Check --units.")
    for fit, rows in zip(fits, (dataset, pair.labelled if pair else dataset), strict=False):
        if not fit.in_range.all():
            raise InputError(
                f"{dataset.source}: row {rows.rows[~fit.in_range][0]} overflows the {recipe.profile.name} at every "
                "setting. Check --units, or leave out railed clips with --rail-uv."
            )
    return fits


def _responses(program: Program, dataset: Dataset, power: Ints, trend: Trend | None) -> tuple[Response, ...]:
    """Each input's response to current: in the band's trend if that can tell, or else in the training clips."""
    if trend and ((logged := trend.response(program)).effect != "unknown" or not dataset.clips):
        return (logged,)
    sensing = program.sensing
    ma = comparable_currents(dataset.stimulation or [()] * len(dataset), side_of(sensing.channels[0].name))
    return tuple(
        response(sensing.label(sensing.bands[term.band]), term.weight > 0, own, ma, dataset.days)
        for term, own in zip(program.detectors[0].inputs, power.T.astype(float), strict=True)
    )


def _stimulation_notes(dataset: Dataset) -> list[str]:
    if not any(dataset.stimulation):
        return []
    return [
        f"The thresholds are taken to hold under any stimulation. They were set under {tally(dataset.stimulation)}, "
        "where the brackets count reports."
    ]


def _recipe(sensed: Sensed, profile: Profile, options: TrainOptions, device: DeviceOptions) -> Recipe:
    channel = np.array([band.channel for band in sensed.candidates.bands])
    space = Space(
        edges=sensed.candidates.edges(),
        channel=channel,
        implant=np.array(sensed.wiring.implant_numbers())[channel],
        max_inputs=device.max_inputs or profile.max_inputs,
        max_channels=profile.channels_at(sensed.blank.sensing.sfreq),
        bands_per_channel=profile.bands_per_channel // (2 if device.veto else 1),
        rising=device.adaptive_only,
    )
    recipe = Recipe(sensed.candidates, space, sensed.blank, profile, class_rule(options), options.policy(), device)
    records = {band: replace(own, pace=Pace.of(sensed.blank, profile)) for band, own in sensed.records.items()}
    return replace(recipe, records=records, fixed_hold=bool(options.on_probability or options.off_probability))


def _held_out_scores(problem: Problem) -> Floats:
    """The scores behind the `auc` of the same command without --device."""
    plan, ratings = problem.plan, problem.dataset.ratings
    views = problem.inputs(plan.folds(Scheme.LEAVE_ONE_OUT, len(ratings), problem.dataset.days))
    return out_of_fold(choose_learner(problem.options), views, ratings[None])[0]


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
