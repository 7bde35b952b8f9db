"""The printable sheet that goes with a parameter file. The training report shows the same rows."""

import math

from jinja2 import Environment, PackageLoader, StrictUndefined

from edge.version import __version__
from firmware_params.implants import wording
from firmware_params.implants._home_course import Delivered, HomeCourse, Pace
from firmware_params.implants.devices import implant
from firmware_params.implants.devices.base import Export, Implant, Rows
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.options import StimulationOptions
from firmware_params.implants.program import LEVELS, Program

SHEET = "sheet.html"

_AMPLE_HEADROOM = 100  # times the strongest power in training
_TELLING_AUC = 0.01
_TELLING_SHARE = 0.05  # of the time


def _device(program: Program) -> Implant:
    return implant(program.sensing.device)


def input_rows(program: Program) -> Rows:
    """Each of the first detector's bands, and its weight."""
    return _device(program).input_rows(program, program.detectors[0])


def setting_rows(program: Program) -> Rows:
    return _device(program).setting_rows(program)


def veto_rows(manifest: ImplantManifest) -> Rows:
    """The second detector's settings and held-out figures, if there is one. Its timing is the first's."""
    if manifest.veto is None:
        return []
    program, detector = manifest.program, manifest.program.detectors[1]
    threshold = ("Veto's threshold", f"{detector.thresholds[0]}: no stimulation for pain while the output is above it")
    inputs = [(f"Veto's {band}", text) for band, text in _device(program).input_rows(program, detector)]
    return [*inputs, threshold, *wording.veto_rows(manifest.veto)]


def finding_rows(manifest: ImplantManifest) -> Rows:
    """The response to current, the veto and the rehearsal, as far as there are any."""
    rehearsed = wording.rehearsal_rows(manifest.rehearsal) if manifest.rehearsal else []
    return wording.response_rows(manifest.responses) + veto_rows(manifest) + rehearsed


def state_rows(manifest: ImplantManifest, program: Program) -> list[list[str]]:
    """Each state that the detectors can reach, with its header first."""
    pains = ("low", "hold zone", "high") if len(program.detectors[0].thresholds) == 2 else ("low", "high")
    table = [["State", "Pain", *([f"Veto: {manifest.veto.label}"] if manifest.veto else []), "Amplitude"]]
    for vetoed in range(len(program.detectors)):
        for level, pain in enumerate(pains):
            state = level + LEVELS * vetoed
            ma = program.therapy and program.therapy.state_ma[state]
            amplitude = "not given" if not program.therapy else "holds" if ma is None else f"{ma:g} mA"
            table.append([str(state), pain, *([("no", "yes")[vetoed]] if manifest.veto else []), amplitude])
    return table


def _headroom(ratio: float) -> str:
    return f"{ratio:,.0f} times ({10 * math.log10(ratio):.0f} dB)" if ratio >= 1 else "none: training rows overflow"


def forecast_rows(manifest: ImplantManifest) -> Rows:
    """What the training rows foretell, for a detector that no home record shows. Ample headroom is not listed."""
    forecast, rows = manifest.forecast, []
    if forecast.switches_per_hour is not None and (forecast.switches_from_noise or not manifest.rehearsal):
        bound, basis = ("about", "noise within clips") if forecast.switches_from_noise else ("at least", "reports only")
        rows.append(("Switches per hour", f"{bound} {forecast.switches_per_hour:.3g} (from {basis})"))
    if (headroom := min(forecast.power_headroom, forecast.output_headroom)) < _AMPLE_HEADROOM:
        rows.append(("Headroom before overflow", _headroom(headroom)))
    return rows


def _figure(manifest: ImplantManifest, key: str, digits: int = 3) -> str:
    value = manifest.validation.get(key)
    return f"{value:.{digits}f}" if isinstance(value, float) else "n/a"


def auc_summary(manifest: ImplantManifest) -> str:
    """The detector's own, and what each of the device's limits cost, if it cost anything."""
    stated = (manifest.validation.get(f"auc_{stage}") for stage in ("quantised", "constrained", "unconstrained"))
    aucs = [auc if isinstance(auc, float) else math.nan for auc in stated]
    without = zip(aucs, aucs[1:], ("unrounded weights", "a computer's decoder"), strict=False)
    costs = [f"{better:.2f} with {name}" for own, better, name in without if better - own >= _TELLING_AUC]
    return _figure(manifest, "auc_quantised", 2) + f" ({', '.join(costs)})" * bool(costs)


def _outcome_rows(export: Export, own: Delivered | None) -> Rows:
    """The held-out figures of the state, beside the exported values' `own` on the home record."""
    manifest, options, classes = export.manifest, export.options, export.manifest.classes
    prefix = "state_" * ("state_sensitivity" in manifest.validation)
    if not prefix and len(manifest.program.detectors[0].thresholds) == 2:  # it measured the upper threshold alone
        rows = [("Sensitivity, specificity", "not measured for the state by the painedge that trained it: train again")]
    else:
        rows = [
            (title, f"{_figure(manifest, prefix + key, 2)} held out" + ("" if x is None else f"; {x:.2f} replayed"))
            for title, key, x in (
                (
                    f"Sensitivity: on at {classes.target} {round(classes.high_from, 3):g} or more",
                    "sensitivity",
                    own and own[0],
                ),
                (
                    f"Specificity: off at {classes.target} under {round(classes.low_below, 3):g}",
                    "specificity",
                    own and own[1],
                ),
            )
        ]
    if own:
        rows.append(("Time on", f"{own.on.mean():.0%} of the home record"))
    elif not manifest.rehearsal:
        share = manifest.validation.get("state_time_on")
        share = manifest.forecast.duty_cycle if share is None else share
        rows.append(("Time on (duty cycle)", f"{share:.0%} of reports"))
    if own and options.low_pain_ma is not None and options.high_pain_ma is not None:
        mean_ma = options.low_pain_ma + own.drive * (options.high_pain_ma - options.low_pain_ma)
        rows.append(("Mean current", f"{mean_ma:.2f} mA, with these limits and ramps"))
    if manifest.rehearsal:
        rows += [row for row in wording.rehearsal_rows(manifest.rehearsal) if not (own and row[0] == "Time on")]
    rows += forecast_rows(manifest) + wording.response_rows(manifest.responses)
    return [*rows, ("Held-out AUC (chance is 0.5)", auc_summary(manifest))]


def render_sheet(
    manifest: ImplantManifest,
    program: Program,
    options: StimulationOptions,
    stamp: str = "",
    home: HomeCourse | None = None,
) -> str:
    """`stamp` names the bundle and the study code. It is printed on every page."""
    environment = Environment(
        loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    device, export, rehearsal = _device(program), Export(manifest, program, options, stamp, home), manifest.rehearsal
    cautions, has_table = wording.cautions(manifest, options), program.therapy and "program" in device.export_options
    pace, trained = Pace.of(program, manifest.profile), Pace.of(manifest.program, manifest.profile)
    own = home.delivered(pace) if home else None
    if home and own and (share := (own.on != home.delivered(trained).on).mean()) > _TELLING_SHARE:
        text = (
            f"They change the state for {share:.0%} of the home record. Of the figures above, only those replayed, the "
            "time on and the mean current allow for them. "
            f"Train again with --ramp-up-s {pace.up_s:.0f} --ramp-down-s {pace.down_s:.0f}."
        )
        cautions.append(("The ramps are not those of training.", text))
    if why := manifest.validation.get("switch_text"):
        cautions.insert(0, (wording._STUCK, str(why)))
    return environment.get_template(SHEET).render(
        manifest=manifest,
        stamp=stamp,
        device=device,
        blockers=[each for each in cautions if each[0] in wording._BLOCKING],
        cautions=[each for each in cautions if each[0] not in wording._BLOCKING],
        loading=device.loading(export),
        settings=device.sheet_rows(export),
        veto=veto_rows(manifest),
        states=state_rows(manifest, program) if manifest.veto or has_table else [],
        outcome=_outcome_rows(export, own),
        sweep=rehearsal and wording.sweep_table(rehearsal),
        caveat=wording.MEANS_CAVEAT,
        version=__version__,
    )
