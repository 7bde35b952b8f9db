"""`export --to c --library`, built with CMake for this computer, an AVR and a Cortex-M board."""

import json
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from edge.features._context import Context
from edge.files._atomic import write_files
from firmware_params.c_export import export_files
from firmware_params.onset.export import export_files as onset_files
from firmware_params.options import FirmwareOptions
from firmware_params.reference.decoder import ReferenceDecoder
from hil_sim.mcu.firmware import Bench, bench_image
from hil_sim.mcu.sources import Firmware
from tests.firmware_support import STRICT_C, edited, gated, host_cc, made_up, need, onset_bundle, trained

PROGRAMS = Path(__file__).parent / "c"
LSSM = gated(made_up(60, 2, 5, "sequence", Context(hour=True, history_clips=2, history_interval_s=9)))
NAMES = ("left", "right", "left_onset", "right_onset")
APPLICATION = """cmake_minimum_required(VERSION 3.13)
project(application C)
add_subdirectory({library} painedge)
add_executable(application {main})
target_include_directories(application PRIVATE .)
target_link_libraries(application {targets} {libraries})
"""


def run(*command, folder=None):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    """Several decoders in one folder. No --force is needed, because the files that they share are the same."""
    folder = tmp_path_factory.mktemp("library")
    write_files(folder, export_files(LSSM, FirmwareOptions(prefix="left", library=True)))
    write_files(folder, export_files(made_up(128, 1), FirmwareOptions(prefix="right", library=True, bits=32)))
    for prefix, name in (("left", "change"), ("right", "live")):
        write_files(folder, onset_files(onset_bundle(name), FirmwareOptions(prefix=prefix, library=True)))
    return folder


def cross_built(folder, library, main, compiler, flags, link_flags="", libraries=""):
    """An application that runs the self test of every decoder."""
    header = "".join(f'#include "{name}_params.h"\nstatic {name}_state {name};\n' for name in NAMES)
    failures = " | ".join(f"{name}_self_test(&{name})" for name in NAMES)
    header += f'static const char *run_self_tests(void) {{ return {failures} ? "FAILED\\n" : "passed\\n"; }}\n'
    (folder / "self_tests.h").write_text(header)
    targets = " ".join(f"painedge::{name}" for name in NAMES)
    text = APPLICATION.format(library=library, main=PROGRAMS / main, targets=targets, libraries=libraries)
    (folder / "CMakeLists.txt").write_text(text)
    settings = {
        "SYSTEM_NAME": "Generic",
        "TRY_COMPILE_TARGET_TYPE": "STATIC_LIBRARY",
        "C_COMPILER": compiler,
        "C_FLAGS": f"{flags} -Wall -Wextra -Werror",
        "EXE_LINKER_FLAGS": f"-Wl,--gc-sections {link_flags}",
    }
    run(
        "cmake", "-S", ".", "-B", "build", *(f"-DCMAKE_{key}={value}" for key, value in settings.items()), folder=folder
    )
    run("cmake", "--build", "build", "--target", "application", folder=folder)
    return folder / "build" / "application"


def test_cmake_builds_the_decoders_with_one_copy_of_the_kernels(library, tmp_path):
    need("cmake", "ctest", "cc")
    run("cmake", "-S", library, "-B", tmp_path, f"-DCMAKE_C_FLAGS={' '.join(STRICT_C)} -Wconversion")
    run("cmake", "--build", tmp_path)
    assert f"0 tests failed out of {len(NAMES)}" in run("ctest", folder=tmp_path)
    assert len(list(tmp_path.rglob("pe_fft.c.o"))) == len(list(tmp_path.rglob("pe_onset.c.o"))) == 1
    assert "reason 0" in run(tmp_path / "right_interrupt")


def test_any_other_build_takes_all_of_src(library, tmp_path):
    files = (*library.glob("src/*.c"), library / "examples" / "right_interrupt.c")
    host_cc(tmp_path, "-ffreestanding", f"-I{library / 'include'}", *files)
    assert "reason 0" in run(tmp_path / "a.out")


def test_the_self_test_passes_where_int_has_16_bits(library, tmp_path):
    need("cmake", "avr-gcc", "simavr")
    program = cross_built(tmp_path, library, "avr_main.c", "avr-gcc", "-mmcu=atmega1284p -Os")
    assert "passed" in run("simavr", "-m", "atmega1284p", "-f", "16000000", program)


def test_the_self_test_passes_on_a_cortex_m4_board_with_no_c_library(library, tmp_path):
    need("cmake", "arm-none-eabi-gcc", "qemu-system-arm")
    placing = f"-nostdlib -T{PROGRAMS / 'mps2.ld'}"
    flags = "-mcpu=cortex-m4 -mthumb -Os -ffreestanding"
    program = cross_built(tmp_path, library, "mps2_main.c", "arm-none-eabi-gcc", flags, placing, "gcc")
    options = ("-nographic", "-monitor", "none", "-serial", "none", "-nic", "none", "-semihosting")
    assert "passed" in run("qemu-system-arm", "-M", "mps2-an386", *options, "-kernel", program)


def test_a_cortex_m23_multiplies_without_a_library_call(library):
    need("arm-none-eabi-gcc")
    flags = ("-mcpu=cortex-m23", "-O2", "-ffreestanding", "-S", "-o", "-")
    code = run("arm-none-eabi-gcc", *flags, library / "src" / "pe_fft.c")  # with no -I, as Arduino builds it
    assert "muls" in code and "__aeabi_lmul" not in code


def test_each_source_has_a_licence_line_and_each_manifest_the_version(library):
    sources = [path for path in library.rglob("*") if path.suffix in (".c", ".h", ".cmake", ".txt", ".yml")]
    assert all("SPDX-License-Identifier: MIT" in path.read_text().splitlines()[0] for path in sources)
    version = json.loads((library / "library.json").read_text())["version"]
    assert f"version={version}\n" in (library / "library.properties").read_text()
    assert f'LEFT_BUNDLE_ID "{LSSM.id}"' in (library / "include" / "left_params.h").read_text()


def test_hil_finds_its_own_decoder_in_the_library(library):
    firmware, counts = Firmware.read(LSSM, library), np.random.default_rng(0).integers(-999, 999, (2, 600))
    reference = ReferenceDecoder(firmware.params)
    reference.set_clock(0)
    assert firmware.prefix == "left" and "main.c" in firmware.sources
    assert Bench(bench_image(firmware, "cortex-m4")).push(counts) == reference.push(counts)


def test_the_command_writes_a_library(cli, tmp_path):
    files = cli("export", trained().path, "--to", "c", "--library", "--out", tmp_path, "--json").json["files"]
    assert {"include", "src", "examples", "zephyr"} < {Path(file).relative_to(tmp_path).parts[0] for file in files}
    options = ("--to", "c", "--library", "--out", tmp_path)
    assert cli("export", onset_bundle("live").path, *options).code == 0
    assert cli("export", trained("lasso").path, *options, "--prefix", "sparse").code == 0
    assert {path.stem for path in tmp_path.glob("cmake/*")} == {"pain", "pain_onset", "sparse"}
    assert "--to c" in cli("export", trained().path, "--to", "fixed", "--library", "--out", tmp_path / "fixed").err


@pytest.mark.parametrize("file", ["pain_params.h", "pain_params.c", "pain_golden.h", "pe_log.c", "pe_stream.h"])
def test_files_from_different_exports_do_not_build_together(tmp_path, file):
    need("cc")
    bundle = made_up(8, window=1)
    ours, theirs = (Firmware.export(each).sources for each in (bundle, edited(bundle, model={"intercept": 2.0})))
    later = re.sub(r"(PE_KERNELS_ID (!= )?)0x\w+", r"\g<1>0x1", ours[file])  # as another version's kernel would be
    for name, text in (ours | {file: later if file.startswith("pe_") else theirs[file]}).items():
        (tmp_path / name).write_text(text)
    done = subprocess.run(["cc", "-E", "pain_params.c", "self_test.c", "pe_log.c"], cwd=tmp_path, capture_output=True)
    assert done.returncode and b"different painedge exports" in done.stderr


def test_a_kernel_that_was_built_for_another_export_does_not_link(tmp_path):
    need("cc")
    sources = Firmware.export(made_up(8, window=1)).sources
    unstamped = sources["pe_policy.c"].partition("#if !defined(PE_KERNELS_ID)")[0]  # as version 0.1 wrote it
    write_files(tmp_path, sources | {"pe_policy.c": unstamped})
    files = [name for name in sources if re.fullmatch(r"(pe_|pain_|self_)\w+\.c", name)]
    done = subprocess.run(["cc", "-DSELF_TEST_MAIN", *files], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode and "pe_policy_version_" in done.stderr
