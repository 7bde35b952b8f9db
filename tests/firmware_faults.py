"""Damage and interrupts for any kind of exported C. The tests take small decoders, and the benchmark a full one."""

import subprocess
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from unicorn import arm_const as arm

from hil_sim.mcu.chip import SCRATCH, Chip
from hil_sim.mcu.firmware import OUTPUT, Bench, bench_image, decoder_sources
from hil_sim.mcu.toolchain import build
from tests.firmware_support import SANITIZERS, host_cc

_INTERRUPT_STACK, _INTERRUPT_SAMPLE = SCRATCH + 2**22, SCRATCH + 2**23
_REGISTERS = [getattr(arm, f"UC_ARM_REG_{name}") for name in (*(f"R{n}" for n in range(13)), "SP", "LR", "APSR")]


class Flips(NamedTuple):
    n: int
    n_noticed: int
    n_wrong: int
    n_unhealed: int


def spoiled(firmware, file, old, new):
    assert old in firmware.sources[file], old
    return replace(firmware, sources=firmware.sources | {file: firmware.sources[file].replace(old, new)})


def self_test_failures(firmware, compiler=None):
    """What the chronic decoder's self test returns on an emulated Cortex-M4, which runs the assembly."""
    main = """#include "pain_params.h"
    uint32_t __stack_chk_guard = 77;
    void __stack_chk_fail(void) { __builtin_trap(); }
    __attribute__((used)) uint32_t run(void) { static pain_state state; return pain_self_test(&state); }
    """
    sources = decoder_sources(firmware, "self_test.c") | {"run.c": main}
    return Chip(build(sources, "cortex-m4", ["run"], compiler=compiler)).call("run")


def flip_state(folder, firmware, counts, frame_samples, at, first=0, step=1, queue=False):
    """Flip bits before sample `at`, under the sanitizers: a write out of bounds fails the call."""
    folder.mkdir(exist_ok=True)
    sources = decoder_sources(firmware)
    for name, text in sources.items():
        (folder / name).write_text(text)
    defines = [f'HEADER="{firmware.name}_params.h"', f"NAME={firmware.name}", f"STEM={firmware.kind.stem}"]
    defines += [f"CHANNELS={len(counts)}", *(["HAS_CLOCK"] if firmware.kind.stem == "pe" else [])]
    defines += ["FLIP_QUEUE", f"WINDOW_FRAMES={firmware.params.front_end.window_frames}"] if queue else []
    program = Path(__file__).parent / "firmware_params" / "c" / "flips.c"
    files = [name for name in sources if name.endswith(".c")]
    host_cc(folder, *SANITIZERS, "-O1", "-I.", *(f"-D{each}" for each in defines), program, *files, "-o", "flips")
    command = [folder / "flips", *map(str, (frame_samples, at, first, step))]
    done = subprocess.run(command, input=counts.T.astype("<i4").tobytes(), capture_output=True)
    assert (done.returncode, done.stderr) == (0, b""), done.stderr.decode()
    return Flips(*map(int, done.stdout.split()))


def flip_constants(firmware, frame_counts, step=1):
    """On the emulator, in every read-only object that the linker kept. Returns the flips, and those missed."""
    image = bench_image(firmware, "cortex-m4")
    bench, n_flips, missed = Bench(image, kind=firmware.kind), 0, []
    corrupt = firmware.kind.reasons.index("corrupt-constants")
    (flash,) = (section for section in image.sections if not section.writable)
    places = [(name, image.symbols[name], size) for name, size in image.sizes.items()]
    bits = [(name, at, bit) for name, at, size in places if at < flash.address + flash.size for bit in range(8 * size)]
    for name, at, bit in bits[::step]:
        (byte,) = bench.chip.read(at + bit // 8, 1)
        bench.chip.write(at + bit // 8, bytes([byte ^ 1 << bit % 8]))
        if [(found.reason, found.state) for found in bench.push(frame_counts)] != [(corrupt, 0)]:
            missed.append((name, bit))
        bench.chip.write(at + bit // 8, bytes([byte]))
        n_flips += 1
    assert bench.push(frame_counts)[0].reason != corrupt
    return n_flips, missed


def interrupt_everywhere(firmware, counts, at, core="cortex-m4", step=1):
    """Stop a process call that ends a frame at each of its instructions, feed a sample there, and play on.

    That frame ends at sample `at`. Returns the number of places, and those after which the decisions were not the
    reference's. The emulator takes an IT block as one instruction.
    """
    image, kind = bench_image(firmware, core, queued=True), firmware.kind
    stepped, resumed = Bench(image, kind=kind), Bench(image, kind=kind, block_samples=2)
    reference = kind.reference(firmware.params)
    getattr(reference, "set_clock", int)(0)
    wanted = reference.push(counts)[len(stepped.push(counts[:, : at - 2])) :]
    assert not wanted[-1].reason
    stepped.chip.write(SCRATCH, counts[:, at - 2 : at + 1].T.astype("<i4").tobytes())
    assert stepped.chip.call("bench_feed", SCRATCH, 3) == 3
    resumed.chip.write(_INTERRUPT_SAMPLE, counts[:, at + 1].astype("<i4").tobytes())

    n_places, failed, core = 0, [], resumed.chip._core
    for address in islice(_steps(stepped.chip, "bench_process", OUTPUT), 0, None, step):
        registers = dict(zip(_REGISTERS, stepped.chip._core.reg_read_batch(_REGISTERS), strict=True))
        stack = registers[arm.UC_ARM_REG_SP]
        spans = [(section.address, section.size) for section in image.sections if section.writable]
        for begin, size in (*spans, (stack, -stack % 2**16), (OUTPUT, 64)):
            resumed.chip.write(begin, stepped.chip.read(begin, size))
        end = _enter(core, _INTERRUPT_STACK, _INTERRUPT_SAMPLE, 1)
        core.emu_start(image.symbols["bench_feed"] | 1, end)
        n_fed = core.reg_read(arm.UC_ARM_REG_R0)
        core.reg_write_batch(list(registers.items()))
        core.emu_start(address | 1, end)
        found = resumed.decisions(core.reg_read(arm.UC_ARM_REG_R0)) + resumed.push(counts[:, at + 2 :])
        if (n_fed, found) != (1, wanted):
            failed.append(address)
        n_places += 1
    return n_places, failed


def _enter(core, stack, *arguments):
    """Set the registers for a call. Returns the address that it comes back to."""
    for register, value in zip((arm.UC_ARM_REG_R0, arm.UC_ARM_REG_R1), arguments, strict=False):
        core.reg_write(register, value)
    core.reg_write(arm.UC_ARM_REG_SP, stack)
    core.reg_write(arm.UC_ARM_REG_LR, Chip.RETURN | 1)
    return Chip.RETURN


def _steps(chip, function, *arguments):
    """Stops before each instruction of a call, and gives its address."""
    core, address = chip._core, chip.image.symbols[function]
    end = _enter(core, Chip.STACK_END, *arguments)
    core.ctl_flush_tb()
    while address != end:
        yield address
        core.emu_start(address | 1, end, count=1)
        address = core.reg_read(arm.UC_ARM_REG_PC)
