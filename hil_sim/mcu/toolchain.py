"""Cross-compiling with the Clang that the ziglang package carries, so that no system toolchain is needed."""

import logging
import os
import subprocess
import tempfile
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from importlib import resources
from pathlib import Path

from edge.errors import InputError, require_extra
from hil_sim.mcu.cores import Core
from hil_sim.mcu.image import Image
from trainer.features.cache import default_folder

log = logging.getLogger(__name__)

Compiler = Callable[[Core, Sequence[str], Path], str]
"""Runs in a folder with these arguments. Returns its complaints if it failed, or else nothing."""

_FLAGS = (
    *("-std=c99", "-ffreestanding", "-fomit-frame-pointer", "-fno-unwind-tables"),
    *("-ffunction-sections", "-fdata-sections", "-Wall", "-Wextra", "-Werror"),
)
_TIMEOUT_S = 600


def harness(name: str) -> str:
    """The text of a file in `hil_sim/mcu/c`."""
    return (resources.files("hil_sim.mcu") / "c" / name).read_text("utf-8")


def build(
    sources: Mapping[str, str | bytes],
    core: Core,
    entries: Sequence[str],
    defines: Mapping[str, str] | None = None,
    compiler: Compiler | None = None,
) -> Image:
    """Compile every `.c` among `sources` (by file name), and keep only what the functions `entries` reach."""
    require_extra("hil", "The emulated microcontroller")
    return _built(tuple(sources.items()), core, tuple(entries), tuple((defines or {}).items()), compiler)


@lru_cache(maxsize=32)  # a compile takes half a second, and an image is immutable and small
def _built(
    files: tuple[tuple[str, str | bytes], ...],
    core: Core,
    entries: tuple[str, ...],
    defines: tuple[tuple[str, str], ...],
    compiler: Compiler | None,
) -> Image:
    sources = dict(files)
    with tempfile.TemporaryDirectory(prefix="painedge-") as scratch:
        folder = Path(scratch)
        script = f"EXTERN({' '.join(entries)})\n{harness('chip.ld')}"
        for name, content in {**sources, "chip.ld": script, "abi-runtime.c": harness("runtime.c")}.items():
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        arguments = [*_FLAGS, "-o", "image.elf"]
        arguments += ["-Wl,-T,chip.ld", "-Wl,--gc-sections", f"-Wl,-e,{entries[0]}"]
        arguments += [f"-D{name}={value}" for name, value in defines]
        arguments += [f"./{name}" for name in sorted(sources) if name.endswith(".c")]
        if errors := (compiler or _clang)(core, arguments, folder):
            raise InputError(f"The C does not compile for {core}. Mend it, or export it again.\n{errors[:2000]}")
        image = Image.from_elf(core, (folder / "image.elf").read_bytes())
    if missing := [entry for entry in entries if entry not in image.symbols]:  # the linker only warns
        raise InputError(f"The C has no function {missing[0]}. Mend it, or export it again.")
    return image


def gcc(*flags: str) -> Compiler:
    """Arm's GCC, which must be installed as `arm-none-eabi-gcc`. It links no C library."""

    def run(core: Core, arguments: Sequence[str], folder: Path) -> str:
        return _run(["arm-none-eabi-gcc", f"-mcpu={core}", "-mthumb", "-nostdlib", *arguments, *flags, "-lgcc"], folder)

    return run


def clang(*flags: str) -> Compiler:
    """The default compiler, with more flags."""
    return lambda core, arguments, folder: _clang(core, [*arguments, *flags], folder)


def _clang(core: Core, arguments: Sequence[str], folder: Path) -> str:
    arguments = ["-target", "thumb-freestanding-eabi", f"-mcpu={core.replace('-', '_')}", "-O2", *arguments]
    # Zig builds its arithmetic helpers on first use, which is slow, so try with our own few first.
    errors = _zig_cc([*arguments, "abi-runtime.c", "-nostdlib"], folder)
    if "undefined symbol: __" in errors or "undefined symbol: mem" in errors:
        log.info("Linking the compiler's arithmetic helpers for %s; the first time takes some seconds.", core)
        return _zig_cc(arguments, folder)
    return errors


def _zig_cc(arguments: Sequence[str], folder: Path) -> str:
    import ziglang

    shared = default_folder() / "zig"
    try:
        shared.mkdir(parents=True, exist_ok=True)
    except OSError:
        shared = folder / "cache"
    caches = {"ZIG_GLOBAL_CACHE_DIR": str(shared), "ZIG_LOCAL_CACHE_DIR": str(folder / "cache")}
    return _run([str(Path(ziglang.__file__).with_name("zig")), "cc", *arguments], folder, **caches)


def _run(command: Sequence[str], folder: Path, **variables: str) -> str:
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=_TIMEOUT_S,
    )
    return (done.stderr or f"The compiler ended with code {done.returncode}.") if done.returncode else ""
