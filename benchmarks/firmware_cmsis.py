"""The same band powers and score on CMSIS-DSP, in the same emulator. Its source is fetched for the run, and not kept.

To run with no network, set CMSISDSP_SOURCE to the source package's .tar.gz.
"""

import os
import re
import struct
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from edge.arrays import Ints
from edge.features._bandpower import BandPower, band_bins, hann
from edge.manifest import Manifest
from firmware_params.loss import float_scores
from hil_sim.mcu.chip import SCRATCH, Chip
from hil_sim.mcu.firmware import OUTPUT
from hil_sim.mcu.toolchain import build, clang, gcc

VERSION = "1.10.3"
_FILES = re.compile(
    r"arm_(cfft|cfft_radix8|cfft_init|rfft_fast|rfft_fast_init|mean|power|offset|mult|fill)_f32\.c"
    r"|arm_(bitreversal2|common_tables|const_structs)\.c"
)
_FLAGS = ("-w", "-std=gnu11", "-I.", "-IInclude", "-IPrivateInclude", "-ffp-contract=fast", "-ffast-math")
_DEFINES = {"__GNUC_PYTHON__": "1", "ARM_MATH_LOOPUNROLL": "1"}  # the first builds it without CMSIS-Core
_HEADERS = {"string.h": "#include <stddef.h>\n#define memcpy __builtin_memcpy\n", "math.h": "float sqrtf(float);\n"}
_BUILDS = {
    "Clang -O2, FPU": ("clang", "-target", "thumb-freestanding-eabihf", "-mcpu=cortex_m4+vfp4d16sp"),
    "GCC -O2, FPU": ("gcc", "-O2", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"),
    "GCC -O2, no FPU": ("gcc", "-O2"),
}


def cmsis_rows(manifest: Manifest, counts: Ints, uv_per_count: float, folder: Path) -> Iterator[list[object]]:
    """Pipeline, compiler, instructions a second, the longest call, RAM and flash. Each build's score is checked."""
    root, front_end = _source(folder), manifest.front_end
    frames_uv = counts.reshape(len(counts), -1, front_end.frame_samples)[:, -front_end.window_frames :] * uv_per_count
    wanted = float_scores(manifest.linear, BandPower(front_end)(frames_uv).mean(axis=1).ravel())
    sources = {path.name: path.read_bytes() for path in root.glob("Source/*/*.c") if _FILES.fullmatch(path.name)}
    sources |= _HEADERS | {"constants.h": _constants(manifest, uv_per_count)}
    sources["decoder.c"] = (Path(__file__).parent / "c" / "cmsis_decoder.c").read_text()
    shared = [flag.replace("-I", f"-I{root}/") if "Include" in flag else flag for flag in _FLAGS]
    for name, defines in (("`arm_rfft_fast_f32`", {}), ("`arm_cfft_f32`, needed bins only", {"TUNED": "1"})):
        for label, (compiler, *flags) in _BUILDS.items():
            compile_ = {"clang": clang, "gcc": gcc}[compiler](*flags, *shared)
            chip = Chip(build(sources, "cortex-m4", ["push", "start"], _DEFINES | defines, compile_))
            chip.call("start")
            n_samples = front_end.frame_samples
            _push(chip, counts[:, :-n_samples])
            with chip.counting() as before:
                _push(chip, counts[:, -n_samples:-1])
            with chip.counting() as last:
                score = _push(chip, counts[:, -1:])
            if abs(score - wanted) > 1e-2:
                raise RuntimeError(f"CMSIS-DSP's {name} with {label} scores {score}, and float {wanted}.")
            ram_bytes = chip.image.static_ram_bytes + chip.stack_bytes
            yield [name, label, before.total() + last.total(), last.total(), ram_bytes, chip.image.flash_bytes]


def _push(chip: Chip, counts: Ints) -> float:
    chip.write(SCRATCH, counts.T.astype("<i4").tobytes())
    chip.call("push", SCRATCH, counts.shape[1], OUTPUT)
    return struct.unpack("<f", chip.read(OUTPUT, 4))[0]


def _source(folder: Path) -> Path:
    if not (archive := os.environ.get("CMSISDSP_SOURCE")):
        options = ("--quiet", "--no-deps", "--no-binary", "cmsisdsp", "--dest", folder)
        subprocess.run([sys.executable, "-m", "pip", "download", *options, f"cmsisdsp=={VERSION}"], check=True)
    with tarfile.open(archive or folder / f"cmsisdsp-{VERSION}.tar.gz") as package:
        package.extractall(folder, filter="data")
    return folder / f"cmsisdsp-{VERSION}"


def _constants(manifest: Manifest, uv_per_count: float) -> str:
    front_end, model = manifest.front_end, manifest.linear
    window, member = hann(front_end.frame_samples), band_bins(front_end, front_end.n_fft).T
    stops = member.argmax(axis=1) + member.sum(axis=1)
    angles = 2 * np.pi * np.arange(stops.max()) / front_end.n_fft
    numbers = {
        "CHANNELS": len(front_end.channels),
        "BANDS": len(member),
        "FRAME": front_end.frame_samples,
        "N_FFT": front_end.n_fft,
        "WINDOW": front_end.window_frames,
        "BIAS": f"{model.intercept - np.dot(model.center, model.weights):e}f",
        "SCALE": f"{2 * uv_per_count**2 / (front_end.n_fft * np.sum(window**2)):e}f",
    }
    tables = {
        "float taper": window,
        "float weights": np.array(model.weights),
        "float turns": np.column_stack([np.cos(angles), np.sin(angles)]).ravel(),
        "uint32_t firsts": member.argmax(axis=1),
        "uint32_t stops": stops,
    }
    lines = [f"#define {name} {value}" for name, value in numbers.items()]
    lines += [f"static const {name}[] = {{{str(values.tolist())[1:-1]}}};" for name, values in tables.items()]
    return "\n".join(lines) + "\n"
