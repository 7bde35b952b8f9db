"""A Cortex-M core that runs an image's real machine code. It counts instructions, not cycles."""

import os
import threading
import time
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import unicorn
from unicorn import arm_const as arm

from hil_sim.mcu.image import Image
from hil_sim.targets.base import TargetCrash

SCRATCH = 0x6000_0000
"""Memory outside the chip's own, for the caller's buffers. It counts toward no figure."""
SCRATCH_BYTES = 64 * 2**20

_STACK, _STACK_BYTES = 0x1000_0000, 64 * 2**10
_RETURN = 0x1000  # an empty page: a call has returned when the core arrives here
_PAGE = 4096
_PAINT = b"\xa5"
_TIMEOUT_S = 60
_MODELS = {"cortex-m4": arm.UC_CPU_ARM_CORTEX_M4, "cortex-m0plus": arm.UC_CPU_ARM_CORTEX_M0}  # the same ARMv6-M set
_ARGUMENTS = (arm.UC_ARM_REG_R0, arm.UC_ARM_REG_R1, arm.UC_ARM_REG_R2, arm.UC_ARM_REG_R3)


class ChipFault(TargetCrash):
    """The firmware crashed or hung."""


class Chip:
    """A freshly powered chip. Flash is read-only, and an access outside its memory is a `ChipFault`."""

    RETURN, STACK_END = _RETURN, _STACK + _STACK_BYTES

    def __init__(self, image: Image) -> None:
        self.image = image
        # UC_MODE_MCLASS would override the model, and let Cortex-M4 code pass on an M0+.
        core: Any = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)  # its annotations miss some methods
        self._core = core
        core.ctl_set_cpu_model(_MODELS[image.core])
        writable, runnable = (unicorn.UC_PROT_READ | other for other in (unicorn.UC_PROT_WRITE, unicorn.UC_PROT_EXEC))
        for is_ram in (False, True):
            if sections := [section for section in image.sections if section.writable == is_ram]:
                begin = min(section.address for section in sections) // _PAGE * _PAGE
                size = max(section.address + section.size for section in sections) - begin
                core.mem_map(begin, -(-size // _PAGE) * _PAGE, writable if is_ram else runnable)
        core.mem_map(_RETURN, _PAGE, runnable)
        core.mem_map(_STACK, _STACK_BYTES, writable)
        core.mem_map(SCRATCH, SCRATCH_BYTES, writable)
        self.write(_STACK, _PAINT * _STACK_BYTES)
        for section in image.sections:
            self.write(section.address, section.content)

    def write(self, address: int, content: bytes) -> None:
        self._core.mem_write(address, content)

    def read(self, address: int, n_bytes: int) -> bytes:
        return bytes(self._core.mem_read(address, n_bytes))

    def call(self, function: str, *arguments: int, until: str | None = None) -> int:
        """Call a function with up to four 32-bit arguments; returns its 32-bit result, unsigned.

        With `until`, stop on entering that function instead. `resume` goes on from there.
        """
        for register, value in zip(_ARGUMENTS[: len(arguments)], arguments, strict=True):
            self._core.reg_write(register, value & 0xFFFF_FFFF)
        self._core.reg_write(arm.UC_ARM_REG_SP, _STACK + _STACK_BYTES)
        self._core.reg_write(arm.UC_ARM_REG_LR, _RETURN | 1)
        self._run(self.image.symbols[function], self.image.symbols[until] if until else _RETURN)
        return int(self._core.reg_read(arm.UC_ARM_REG_R0))

    def resume(self, until: str) -> None:
        """Return at once from the function that the core was stopped in, and run on."""
        self._run(self._core.reg_read(arm.UC_ARM_REG_LR), self.image.symbols[until])

    @property
    def stack_bytes(self) -> int:
        """The deepest that the stack has been so far."""
        return len(self.read(_STACK, _STACK_BYTES).lstrip(_PAINT))

    @contextmanager
    def counting(self) -> Iterator[Counter[str]]:
        """Count the instructions run inside this block, by function. The counter is filled when the block ends."""
        visits: Counter[tuple[int, int]] = Counter()

        def on_block(_core: object, address: int, size: int, _data: object) -> None:
            visits[address, size] += 1

        by_function: Counter[str] = Counter()
        hook = self._core.hook_add(unicorn.UC_HOOK_BLOCK, on_block)
        self._core.ctl_flush_tb()  # code translated before the hook was added would not call it
        try:
            yield by_function
        finally:
            self._core.hook_del(hook)
            self._core.ctl_flush_tb()
        for (address, size), n_visits in visits.items():
            by_function[self._function_at(address)] += n_visits * _count_thumb(self.read(address, size))

    def _run(self, begin: int, end: int) -> None:
        try:
            _deadlines(os.getpid())[self._core] = time.monotonic() + _TIMEOUT_S
            self._core.emu_start(begin | 1, end)
            problem = f"it was still running after {_TIMEOUT_S} s"
        except unicorn.UcError as error:
            problem = str(error)
        finally:
            del _deadlines(os.getpid())[self._core]
        if (address := self._core.reg_read(arm.UC_ARM_REG_PC)) != end:
            raise ChipFault(f"The firmware stopped in {self._function_at(address)} on {self.image.core}: {problem}.")

    def _function_at(self, address: int) -> str:
        index = bisect_right(self.image.functions, address, key=lambda function: function[0])
        return self.image.functions[index - 1][1] if index else f"address {address:#x}"


@cache
def _deadlines(process_id: int) -> dict[Any, float]:
    """Running cores, each of which one thread stops at its deadline. Unicorn's own timeout spins a thread per call."""
    deadlines: dict[Any, float] = {}

    def watch() -> None:
        while True:
            time.sleep(0.25)
            for core, deadline in deadlines.copy().items():
                if time.monotonic() > deadline:
                    core.emu_stop()

    threading.Thread(target=watch, name=f"chip watchdog of {process_id}", daemon=True).start()
    return deadlines


def _count_thumb(code: bytes) -> int:
    """An instruction takes four bytes if its first halfword is 0xE800 or more, and otherwise two."""
    n_instructions = at = 0
    while at < len(code):
        at += 4 if code[at + 1] >= 0xE8 else 2
        n_instructions += 1
    return n_instructions
