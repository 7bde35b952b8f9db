"""An implant bundle in a few lines, for the terminal."""

from edge.bundle import Bundle
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.sheet import auc_summary, forecast_rows, input_rows


def summary_lines(bundle: Bundle) -> list[str]:
    manifest = bundle.manifest(ImplantManifest)
    program, profile = manifest.program, manifest.profile
    side = f", {manifest.implant} side" if manifest.implant else ""
    lines = [
        f"{profile.name}{side}{'' if profile.verified else ' (arithmetic unverified)'}: "
        f"{program.sensing.sfreq:g} Hz, one update every {program.update_s:g} s",
        *(f"  {band}: {details}" for band, details in input_rows(program)),
        f"Held-out AUC: {auc_summary(manifest)}",
        *(f"{name}: {value}" for name, value in forecast_rows(manifest)[:2]),
    ]
    if manifest.sensing_only:
        lines.append(f"Sensing-only. {manifest.sensing_only} --adaptive-only searches the bands that can stimulate.")
    return lines + [f"Assumed: {assumption}" for assumption in manifest.assumptions]
