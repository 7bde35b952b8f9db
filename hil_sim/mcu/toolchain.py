"""Cross-compiling with the Clang that the ziglang package carries, so that no system toolchain is needed."""

import logging
import os
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path

from edge.errors import InputError, require_extra
from hil_sim.mcu.cores import Core
from hil_sim.mcu.image import Image
from trainer.features.cache import default_folder

log = logging.getLogger(__name__)

_FLAGS = (
    *("-target", "thumb-freestanding-eabi", "-std=c99", "-O2", "-ffreestanding", "-fomit-frame-pointer"),
    *("-fno-unwind-tables", "-ffunction-sections", "-fdata-sections", "-Wall", "-Wextra", "-Werror"),
)
_TIMEOUT_S = 600


def harness(name: str) -> str:
    """The text of a file in `hil_sim/mcu/c`."""
    return (resources.files("hil_sim.mcu") / "c" / name).read_text("utf-8")


def build(
    sources: Mapping[str, str | bytes], core: Core, entries: Sequence[str], defines: Mapping[str, str] | None = None
) -> Image:
    """Compile every `.c` among `sources` (by file name), and keep only what the functions `entries` reach."""
    require_extra("hil", "The emulated microcontroller")
    with tempfile.TemporaryDirectory(prefix="painedge-") as scratch:
        folder = Path(scratch)
        script = f"EXTERN({' '.join(entries)})\n{harness('chip.ld')}"
        for name, content in {**sources, "chip.ld": script, "abi-runtime.c": harness("runtime.c")}.items():
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        arguments = [*_FLAGS, f"-mcpu={core.replace('-', '_')}", "-o", "image.elf"]
        arguments += ["-Wl,-T,chip.ld", "-Wl,--gc-sections", f"-Wl,-e,{entries[0]}"]
        arguments += [f"-D{name}={value}" for name, value in (defines or {}).items()]
        arguments += [f"./{name}" for name in sorted(sources) if name.endswith(".c")]
        # Zig builds its arithmetic helpers on first use, which is slow, so try with our own few first.
        errors = _zig_cc([*arguments, "abi-runtime.c", "-nostdlib"], folder)
        if "undefined symbol: __" in errors or "undefined symbol: mem" in errors:
            log.info("Linking the compiler's arithmetic helpers for %s; the first time takes some seconds.", core)
            errors = _zig_cc(arguments, folder)
        if errors:
            raise InputError(f"The C does not compile for {core}. Mend it, or export it again.\n{errors[:2000]}")
        image = Image.from_elf(core, (folder / "image.elf").read_bytes())
    if missing := [entry for entry in entries if entry not in image.symbols]:  # the linker only warns
        raise InputError(f"The C has no function {missing[0]}. Mend it, or export it again.")
    return image


def _zig_cc(arguments: Sequence[str], folder: Path) -> str:
    """The compiler's complaints if it failed, or else nothing."""
    import ziglang

    shared = default_folder() / "zig"
    try:
        shared.mkdir(parents=True, exist_ok=True)
    except OSError:
        shared = folder / "cache"
    done = subprocess.run(
        [Path(ziglang.__file__).with_name("zig"), "cc", *arguments],
        cwd=folder,
        env=os.environ | {"ZIG_GLOBAL_CACHE_DIR": str(shared), "ZIG_LOCAL_CACHE_DIR": str(folder / "cache")},
        capture_output=True,
        text=True,
        errors="replace",
        timeout=_TIMEOUT_S,
    )
    return (done.stderr or f"The compiler ended with code {done.returncode}.") if done.returncode else ""
