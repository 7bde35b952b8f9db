"""Parameter files for an implant, and reading them back into a program that the twin can run."""

import json
import logging
import shlex
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from edge.bundle import Bundle
from edge.errors import InputError, first_problem
from firmware_params.implants.artefacts import bins_near, stimulation_lines_hz
from firmware_params.implants.formats import adaptive_config, pcs, percept, rcs
from firmware_params.implants.limits import check_program
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.options import StimulationOptions
from firmware_params.implants.profile import Profile, load_profile
from firmware_params.implants.program import Channel, Program
from firmware_params.implants.sheet import SHEET, render_sheet
from firmware_params.implants.therapy import build_therapy

FILE_VERSION = 1
MAX_FILE_BYTES = 2**20
_FORMATS: dict[str, Any] = {"rcs": rcs, "pcs": pcs, "percept": percept}

logger = logging.getLogger(__name__)


def export_files(bundle: Bundle, target: str, options: StimulationOptions) -> dict[str, bytes | str]:
    """The device's parameter files and a printable sheet, by file name."""
    manifest = _manifest_for(bundle, target)
    if options.stim_hz:
        _check_artefacts(bundle, manifest, options.stim_hz)
    program = manifest.program.model_copy(update={"therapy": build_therapy(manifest, options)})
    check_program(program, manifest.profile)
    header = {
        "version": FILE_VERSION,
        "simulated": manifest.simulated,
        "verified_on_hardware": "band power only" if manifest.profile.verified else "no",
        "verdict": manifest.verdict,
        "implant": manifest.implant,
        "sensing_only": manifest.sensing_only,
        "assumptions": manifest.all_assumptions(),
        "channels": [channel.model_dump() for channel in program.sensing.channels],
        "profile": manifest.profile.model_dump(mode="json"),
    }
    try:
        documents = {_FORMATS[target].FILE: _FORMATS[target].write(program) | {"painedge": header}}
    except ValueError as error:
        raise InputError(f"{bundle.path}: {error}. Train with that profile and --device pcs.") from None
    if target == "rcs":
        origin = "simulated data" if manifest.simulated else "recordings"
        comment = (
            f"Trained by painedge on {origin}. Verdict: {manifest.verdict}. Valid only with the sensing settings "
            f"in {rcs.FILE}. Assumptions: {' '.join(manifest.all_assumptions())}"
        )
        documents[adaptive_config.FILE] = adaptive_config.write(program, comment)
    files: dict[str, bytes | str] = {name: json.dumps(content, indent=2) + "\n" for name, content in documents.items()}
    _note(manifest, program)
    return files | {SHEET: render_sheet(manifest, program, options)}


def _note(manifest: ImplantManifest, program: Program) -> None:
    if not manifest.profile.verified:
        logger.warning("The %s arithmetic is unverified. %s lists what it assumes.", manifest.profile.name, SHEET)
    if manifest.source == "snapshots":
        logger.warning("Thresholds from snapshots may be far off. Sense this band, then train on its trends.")
    if manifest.sensing_only:
        logger.warning("This decoder is sensing-only: %s", manifest.sensing_only)
    elif program.therapy is None:
        logger.info("No amplitude was given, so the files set up sensing and detection and change no stimulation.")


def _train_command(bundle: Bundle, target: str, *flags: str) -> str:
    classes = bundle.document.get("classes")
    column = classes.get("target", "COLUMN") if isinstance(classes, dict) else "COLUMN"
    words = ["painedge", "train", "CLIPS", "--target", str(column), "--device", target, *flags, "--out", "NEW_BUNDLE"]
    return shlex.join(words)


def _manifest_for(bundle: Bundle, target: str) -> ImplantManifest:
    if target not in _FORMATS:
        raise InputError(f"'{target}' is not an implant. Choose one of {', '.join(_FORMATS)}.")
    profile = load_profile(target)  # type: ignore[arg-type]
    if bundle.kind == "implant":
        manifest = bundle.manifest(ImplantManifest)
        if manifest.profile.device == target:
            return manifest
        reason = f"it was trained on the arithmetic of the {manifest.profile.name}"
    elif bundle.kind != "decoder":
        reason = f"it is a bundle of kind '{bundle.kind}'"
    elif bundle.document.get("front_end") is None:
        reason = "it was trained on a feature table, whose values (such as z-scores) are not the device's power"
    else:
        reason = "it weighs log power, and the device computes only linear power"
    n_inputs = len(bundle.document.get("features", ()))
    if n_inputs > profile.max_inputs:
        reason += f"; it also has {n_inputs} inputs, and the device takes {profile.max_inputs}"
    raise InputError(
        f"{bundle.path} cannot be put on a {profile.name}: {reason}. "
        f"Train for the device on a clip list or a folder of recordings:\n  {_train_command(bundle, target)}"
    )


def _check_artefacts(bundle: Bundle, manifest: ImplantManifest, stim_hz: float) -> None:
    sensing = manifest.program.sensing
    spoiled = bins_near(stimulation_lines_hz(stim_hz, sensing.sfreq), sensing)
    for band in sensing.bands:
        if spoiled[band.bins].any():
            command = _train_command(bundle, sensing.device, "--stim-hz", f"{stim_hz:g}")
            raise InputError(
                f"Stimulation at {stim_hz:g} Hz puts an artefact in {sensing.label(band)}, so the detector would "
                f"react to its own stimulation. Train clear of it:\n  {command}"
            )


def read_program(path: Path) -> Program:
    """An exported parameter file, checked against its device's ranges.

    `adaptive_config.json` takes its sensing settings from the `device_settings.json` beside it.
    """
    document = _read_json(path)
    try:
        if "Detection" in document:
            settings = _read_json(path.with_name(rcs.FILE))
            sensed, profile = _read_settings(settings, path.with_name(rcs.FILE))
            program = adaptive_config.read(document, sensed.sensing)
        else:
            program, profile = _read_settings(document, path)
    except InputError:
        raise
    except ValidationError as error:
        problem = "{}: {}".format(*first_problem(error)).removeprefix(": ")
    except KeyError as error:
        problem = f"{error} is missing or unknown"
    except (ValueError, TypeError, IndexError, AttributeError, ArithmeticError) as error:
        problem = str(error)
    else:
        check_program(program, profile)
        return program
    raise InputError(f"{path} is not a painedge parameter file, or is damaged: {problem}. Export it again.")


def _read_settings(document: dict[str, Any], path: Path) -> tuple[Program, Profile]:
    header = document["painedge"]
    if header["version"] > FILE_VERSION:
        raise InputError(
            f"{path} has version {header['version']}, newer than this painedge reads ({FILE_VERSION}). "
            "Upgrade painedge."
        )
    profile = Profile.model_validate(header["profile"])
    channels = [Channel.model_validate(channel) for channel in header["channels"]]
    return _FORMATS[profile.device].read(document, profile, channels), profile


def _read_json(path: Path) -> dict[str, Any]:
    if not path.exists():
        raise InputError(f"{path} does not exist. Give a settings file that `export` wrote.")
    if not path.is_file() or path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path} is not a file of at most {MAX_FILE_BYTES >> 20} MiB. Give one that `export` wrote.")
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Export it again.") from None
    if not isinstance(document, dict):
        raise InputError(f"{path} is not a painedge parameter file. Give one that `export` wrote.")
    return document
