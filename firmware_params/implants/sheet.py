"""The printable sheet that goes with a parameter file. The training report shows the same rows."""

import math

from jinja2 import Environment, PackageLoader, StrictUndefined

from edge.version import __version__
from firmware_params.implants import wording
from firmware_params.implants.devices import implant
from firmware_params.implants.devices.base import Export, Implant, Rows
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.options import StimulationOptions
from firmware_params.implants.program import LEVELS, Program

SHEET = "sheet.html"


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
    forecast = manifest.forecast
    duty = f"{forecast.duty_cycle:.0%} of training reports are past the high-pain threshold"
    if len(manifest.program.detectors[0].thresholds) == 2:
        duty += f", and {forecast.hold_share:.0%} more are in the hold zone"
    switches = "unknown: the rows have no times"
    if (rehearsal := manifest.rehearsal) and rehearsal.chosen.n_switches and not forecast.switches_from_noise:
        switches = f"at least {rehearsal.per_day(rehearsal.chosen) / 24:.3g} (from the home record)"
    elif forecast.switches_per_hour is not None:
        bound, basis = ("about", "noise within clips") if forecast.switches_from_noise else ("at least", "reports only")
        switches = f"{bound} {forecast.switches_per_hour:.3g} (from {basis})"
    return [
        ("Expected duty cycle", duty),
        ("Switches per hour", switches),
        ("Headroom of band power", _headroom(forecast.power_headroom)),
        ("Headroom of the output", _headroom(forecast.output_headroom)),
    ]


def _figure(manifest: ImplantManifest, key: str) -> str:
    value = manifest.validation.get(key)
    return f"{value:.3f}" if isinstance(value, float) else "n/a"


def auc_summary(manifest: ImplantManifest) -> str:
    stages = ("unconstrained", "constrained", "quantised")
    return ", ".join(f"{_figure(manifest, f'auc_{stage}')} {stage}" for stage in stages)


def _validation_rows(manifest: ImplantManifest) -> Rows:
    return [
        ("High pain means", f"{manifest.classes.target} at or above {manifest.classes.high_from:g}"),
        ("Held-out AUC", auc_summary(manifest)),
        *((f"Held-out {rate}", _figure(manifest, rate)) for rate in ("sensitivity", "specificity")),
    ]


def _therapy_rows(program: Program, options: StimulationOptions) -> Rows:
    if (therapy := program.therapy) is None:
        return []
    rows = [
        ("Low pain", f"{options.low_pain_ma:g} mA"),
        ("High pain", f"{options.high_pain_ma:g} mA"),
        ("Checked against", f"{options.min_ma or 0:g} to {options.max_ma:g} mA"),
    ]
    span_ma = abs((options.high_pain_ma or 0) - (options.low_pain_ma or 0))
    for name, rate, given in (
        ("Ramp up", therapy.rise_ma_per_s, options.ramp_up_s),
        ("Ramp down", therapy.fall_ma_per_s, options.ramp_down_s),
    ):
        rows.append(
            (name, f"{rate:.4g} mA/s, or {span_ma / rate:.4g} s" + ("" if given else " (the device's default)"))
        )
    rows.append(("Rate", f"{therapy.rate_hz:g} Hz" if therapy.rate_hz else "not given; artefacts were not checked"))
    return rows + [("Program", str(therapy.program))] * ("program" in _device(program).export_options)


def render_sheet(manifest: ImplantManifest, program: Program, options: StimulationOptions, stamp: str = "") -> str:
    """`stamp` names the bundle and the study code. It is printed on every page."""
    environment = Environment(
        loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    device, export, rehearsal = _device(program), Export(manifest, program, options, stamp), manifest.rehearsal
    return environment.get_template(SHEET).render(
        manifest=manifest,
        stamp=stamp,
        device=device,
        cautions=wording.cautions(manifest, options),
        loading=device.loading(export),
        settings=setting_rows(program) + device.export_rows(export),
        therapy=_therapy_rows(program, options),
        veto=veto_rows(manifest),
        states=state_rows(manifest, program) if manifest.veto or (program.therapy and device.export_options) else [],
        forecast=forecast_rows(manifest) + _validation_rows(manifest) + wording.response_rows(manifest.responses),
        rehearsal=rehearsal and wording.rehearsal_rows(rehearsal),
        sweep=rehearsal and wording.sweep_table(rehearsal),
        caveat=wording.MEANS_CAVEAT,
        version=__version__,
    )
