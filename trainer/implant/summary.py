"""An implant bundle in a few lines, for the terminal."""

from edge.bundle import Bundle
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.sheet import auc_summary, finding_rows, forecast_rows, input_rows
from firmware_params.implants.wording import cautions


def summary_lines(bundle: Bundle) -> list[str]:
    manifest = bundle.manifest(ImplantManifest)
    program, profile = manifest.program, manifest.profile
    side = f", {manifest.implant} side" if manifest.implant else ""
    # A tablet asks for a band of fixed width by its centre.
    centre = f"centred on {program.sensing.centre_hz(program.sensing.bands[0]):.2f} Hz, " * bool(profile.band_width_hz)
    lines = [
        f"{profile.name}{side}{'' if profile.verified else ' (arithmetic unverified)'}: "
        f"{program.sensing.sfreq:g} Hz, one update every {program.update_s:g} s",
        *(f"  {band}: {centre}{details}" for band, details in input_rows(program)),
        f"Held-out AUC: {auc_summary(manifest)}",
        *(f"{name}: {value}" for name, value in forecast_rows(manifest) + finding_rows(manifest)),
        *(" ".join(caution) for caution in cautions(manifest)),
    ]
    if manifest.sensing_only:
        lines.append("--adaptive-only searches the bands that can stimulate.")
    return lines + [f"Assumed: {assumption}" for assumption in manifest.assumptions]
