"""Parameter files for an implant, and reading them back into a program that the twin can run."""

import json
import logging
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from edge.bundle import Bundle
from edge.errors import InputError, first_problem
from firmware_params.implants._home_course import HomeCourse
from firmware_params.implants._notes import with_rate
from firmware_params.implants._rules import refuse, under_current_rules
from firmware_params.implants.artefacts import bins_near, stimulation_lines_hz
from firmware_params.implants.devices import DEVICES, implant
from firmware_params.implants.devices.base import Export
from firmware_params.implants.formats import adaptive_config, rcs, sense_config
from firmware_params.implants.limits import check_program
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.options import StimulationOptions
from firmware_params.implants.profile import Profile, load_profile
from firmware_params.implants.program import Channel, Program
from firmware_params.implants.sheet import SHEET, render_sheet
from firmware_params.implants.therapy import _problems, build_therapy
from firmware_params.implants.wording import cautions

FILE_VERSION = 3
MAX_FILE_BYTES = 2**20
_DEVICE_OPTIONS = ("program", "contacts", "filters", "paused_ma")

logger = logging.getLogger(__name__)


def export_files(bundle: Bundle, target: str, options: StimulationOptions) -> dict[str, bytes | str]:
    """The device's parameter files and a printable sheet, by file name."""
    manifest, device = under_current_rules(_manifest_for(bundle, target)), implant(target)
    refuse([*_option_problems(bundle, manifest, options), *_problems(manifest, options)])
    if options.stim_hz:  # the bands have just been checked against it
        manifest = manifest.model_copy(update={"assumptions": with_rate(manifest.assumptions, options.stim_hz)})
    program = manifest.program.model_copy(update={"therapy": build_therapy(manifest, options)})
    check_program(program, manifest.profile)
    stamp = ", ".join(filter(None, (manifest.study_code, f"bundle {bundle.id}")))
    warnings = cautions(manifest, options)
    header = {
        "version": FILE_VERSION,
        "bundle": bundle.id,
        "study_code": manifest.study_code,
        "simulated": manifest.simulated,
        "verified_on_hardware": "band power only" if manifest.profile.verified else "no",
        "verdict": manifest.verdict,
        "implant": manifest.implant,
        "sensing_only": manifest.sensing_only,
        "warnings": [" ".join(caution) for caution in warnings],
        "assumptions": manifest.all_assumptions(),
        "channels": [channel.model_dump() for channel in program.sensing.channels],
        "profile": manifest.profile.model_dump(mode="json"),
    }
    try:
        documents = {device.file: device.write(program) | {"painedge": header}}
    except ValueError as error:
        raise InputError(f"{bundle.path}: {error}. Train with that profile and --device pcs.") from None
    # The sheet states the file's own ramps, which are rounded to the device's words.
    written = device.read(documents[device.file], manifest.profile, program.sensing.channels)
    program = program.model_copy(update={"therapy": written.therapy})
    export = Export(manifest, program, options, stamp, HomeCourse.load(bundle))
    documents[device.file] |= device.other_settings(export)
    documents |= device.other_files(export)
    files: dict[str, bytes | str] = {name: json.dumps(content, indent=2) + "\n" for name, content in documents.items()}
    if not manifest.profile.verified:
        logger.warning("The %s arithmetic is unverified. %s lists what it assumes.", manifest.profile.name, SHEET)
    for heading, text in warnings:
        logger.warning("%s %s", heading, text)
    return files | {SHEET: render_sheet(manifest, program, options, stamp, export.home)}


def _train_command(bundle: Bundle, target: str, *flags: str) -> str:
    classes = bundle.document.get("classes")
    column = classes.get("target", "COLUMN") if isinstance(classes, dict) else "COLUMN"
    words = ["painedge", "train", "CLIPS", "--target", str(column), "--device", target, *flags, "--out", "NEW_BUNDLE"]
    return shlex.join(words)


def _manifest_for(bundle: Bundle, target: str) -> ImplantManifest:
    if target not in DEVICES:
        raise InputError(f"'{target}' is not an implant. Choose one of {', '.join(DEVICES)}.")
    profile = load_profile(target)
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


def _option_problems(bundle: Bundle, manifest: ImplantManifest, options: StimulationOptions) -> Iterator[str]:
    """Options that are another device's, and a rate whose artefacts fall in a band."""
    sensing, given = manifest.program.sensing, options.model_dump(exclude_defaults=True)
    for name in _DEVICE_OPTIONS:
        if name in given and name not in implant(sensing.device).export_options:
            yield f"--{name.replace('_', '-')} does not apply to the {manifest.profile.name}. Leave it out."
    if stim_hz := options.stim_hz:
        spoiled = bins_near(stimulation_lines_hz(stim_hz, sensing.sfreq), sensing)
        if labels := [sensing.label(band) for band in sensing.bands if spoiled[band.bins].any()]:
            command = _train_command(bundle, sensing.device, "--stim-hz", f"{stim_hz:g}")
            remedy = f"Train clear of it:\n  {command}"
            if manifest.source == "trends":  # whose band no training can move
                remedy = "Choose another rate, or have the implant sense another band at home and train on that."
            yield (
                f"Stimulation at {stim_hz:g} Hz puts an artefact in {' and '.join(labels)}, so the detector would "
                f"react to its own stimulation. {remedy}"
            )


def read_program(path: Path) -> Program:
    """An exported parameter file, checked against its device's ranges.

    The research app's two files are read together, with channel names and gains from `device_settings.json`.
    """
    document = _read_json(path)
    try:
        if "Detection" in document:
            program, profile = _read_app_files(document, path)
        elif "Sense" in document:
            raise InputError(f"{path} holds no detector. Give the {adaptive_config.FILE} or {rcs.FILE} beside it.")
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


def _read_app_files(document: dict[str, Any], path: Path) -> tuple[Program, Profile]:
    settings = _read_json(path.with_name(rcs.FILE))
    recorded, profile = _read_settings(settings, path.with_name(rcs.FILE))
    if settings["painedge"]["version"] == 1:
        logger.warning("%s is from an export with no %s. Export again before loading it.", path, sense_config.FILE)
        return adaptive_config.read(document, recorded.sensing), profile
    sense, stamp = _read_json(path.with_name(sense_config.FILE)), f"bundle {settings['painedge']['bundle']}"
    if stamp not in document["Comment"] or stamp not in sense["eventType"]["comment"]:
        raise InputError(f"{path} and the files beside it are from different bundles. Export into an empty folder.")
    program = adaptive_config.read(document, sense_config.read(sense, profile, recorded.sensing))
    running = [sense["SenseOptions"][f"LD{index}"] for index in range(len(program.detectors))]
    if not all(running) or not all(detector.inputs for detector in program.detectors):
        raise InputError(f"{path} needs a detector or band that {sense_config.FILE} switches off. Export both again.")
    return program, profile


def _read_settings(document: dict[str, Any], path: Path) -> tuple[Program, Profile]:
    header = document["painedge"]
    if header["version"] > FILE_VERSION:
        raise InputError(
            f"{path} has version {header['version']}, newer than this painedge reads ({FILE_VERSION}). "
            "Upgrade painedge."
        )
    profile = Profile.model_validate(header["profile"])
    channels = [Channel.model_validate(channel) for channel in header["channels"]]
    return implant(profile.device).read(document, profile, channels), profile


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
