"""The printable sheet that goes with a parameter file. The training report shows the same rows."""

import math
import re

from jinja2 import Environment, PackageLoader, StrictUndefined

from edge.version import __version__
from firmware_params.implants.formats import percept, rcs
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.options import StimulationOptions
from firmware_params.implants.program import Program

SHEET = "sheet.html"

Rows = list[tuple[str, str]]
_TABLET_UNITS = {"InMilliSeconds": " ms", "InMilliAmps": " mA", "InHertz": " Hz"}


def input_rows(program: Program) -> Rows:
    """Each input's band and weight."""
    sensing, rows = program.sensing, []
    for term in program.detectors[0].inputs:
        band = sensing.bands[term.band]
        place = f"channel {sensing.channels[band.channel].slot}, band {band.slot}, " * (sensing.device != "percept")
        weight = f"{term.weight}" + (f" x {term.multiply}" if term.multiply != 1 else "")
        rows.append((sensing.label(band), f"{place}bins {band.first_bin} to {band.last_bin}, weight {weight}"))
    return rows


def setting_rows(program: Program) -> Rows:
    if program.sensing.device == "percept":
        return [_tablet_row(key, value) for key, value in percept.write(program).items()]
    sensing, detector = program.sensing, program.detectors[0]
    rows = [
        *input_rows(program),
        ("Sampling rate", f"{sensing.sfreq:g} Hz"),
        ("FFT", f"{sensing.fft_size} points every {sensing.interval_ms} ms, {sensing.taper:.0%} Hann window"),
    ]
    onset, termination = str(detector.onset), str(detector.termination)
    if sensing.device == "rcs":
        trims = ", ".join(f"{channel.trim} on channel {channel.slot}" for channel in sensing.channels)
        rows += [
            ("Bit shift", str(sensing.shift)),
            ("Gain trim", trims),
            ("Fraction bits", str(detector.fraction_bits)),
        ]
        onset, termination = (str(rcs.device_count(n)) for n in (detector.onset, detector.termination))
    return [
        *rows,
        ("Thresholds" if len(detector.thresholds) == 2 else "Threshold", " and ".join(map(str, detector.thresholds))),
        ("High pain", f"state {len(detector.thresholds)}: output above {detector.thresholds[-1]}"),
        ("Update rate", f"{detector.update_rate} FFTs ({program.update_s:g} s)"),
        ("Onset, termination", f"{onset}, {termination} updates"),
        ("Hold-off, blanking", f"{detector.holdoff} updates, {detector.blanking} FFT intervals"),
    ]


def _tablet_row(key: str, value: object) -> tuple[str, str]:
    ending = next((ending for ending in _TABLET_UNITS if key.endswith(ending)), "")
    words = " ".join(re.findall("[A-Z][a-z]*", key.removesuffix(ending)))
    return words.capitalize().replace("lfp", "LFP"), f"{value}{_TABLET_UNITS.get(ending, '')}"


def _headroom(ratio: float) -> str:
    return f"{ratio:,.0f} times ({10 * math.log10(ratio):.0f} dB)" if ratio >= 1 else "none: training rows overflow"


def forecast_rows(manifest: ImplantManifest) -> Rows:
    forecast = manifest.forecast
    duty = f"{forecast.duty_cycle:.0%} of training reports are over the threshold"
    if len(manifest.program.detectors[0].thresholds) == 2:
        duty += f", and {forecast.hold_share:.0%} more are in the hold zone"
    switches = "unknown: the rows have no times"
    if forecast.switches_per_hour is not None:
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
    for name, rate, given in (
        ("Ramp up", therapy.rise_ma_per_s, options.ramp_up_s),
        ("Ramp down", therapy.fall_ma_per_s, options.ramp_down_s),
    ):
        rows.append((name, f"{rate:.4g} mA/s" + ("" if given else " (the device's default time)")))
    rows.append(("Rate", f"{therapy.rate_hz:g} Hz" if therapy.rate_hz else "not given; artefacts were not checked"))
    return rows + [("Program", str(therapy.program))] * (program.sensing.device == "rcs")


def render_sheet(manifest: ImplantManifest, program: Program, options: StimulationOptions) -> str:
    environment = Environment(
        loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    return environment.get_template(SHEET).render(
        manifest=manifest,
        settings=setting_rows(program),
        therapy=_therapy_rows(program, options),
        forecast=forecast_rows(manifest) + _validation_rows(manifest),
        version=__version__,
    )
