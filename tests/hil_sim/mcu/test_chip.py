import struct
from dataclasses import replace

import numpy as np
import pytest

from edge.errors import InputError
from hil_sim.mcu.chip import SCRATCH, Chip, ChipFault
from hil_sim.mcu.toolchain import build

SOURCE = """
#include <stdint.h>
void arithmetic(int64_t *out, int32_t a, int32_t b, int n)
{
    const int64_t wide = out[0];
    out[0] = (int64_t)a * b;
    out[1] = (int64_t)((uint64_t)wide << n);
    out[2] = wide >> n;
    out[3] = (int64_t)((uint64_t)wide >> n);
    out[4] = a / b;
    out[5] = a % b;
    out[6] = (uint32_t)a / (uint32_t)b;
}
__attribute__((naked)) void spin(void) { __asm__("1: subs r0, #1; bne 1b; bx lr"); }
void poke(int *at) { *at = 1; }
"""


@pytest.fixture(scope="module")
def images():
    entries = ["arithmetic", "spin", "poke"]
    source = SOURCE.replace('"1: subs', '".syntax unified; 1: subs')
    return {core: build({"test.c": source}, core, entries) for core in ("cortex-m4", "cortex-m0plus")}


def test_the_m0_helpers_do_pythons_arithmetic(images):
    chip, rng = Chip(images["cortex-m0plus"]), np.random.default_rng(0)
    for n in range(64):
        wide, a = int(rng.integers(-(2**63), 2**63)), int(rng.integers(-(2**31) + 1, 2**31))
        b = int(rng.integers(-(2**31), 2**31)) >> n // 2 or 1
        chip.write(SCRATCH, struct.pack("<q", wide))
        chip.call("arithmetic", SCRATCH, a, b, n)
        quotient = abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)
        wanted = [a * b, wide << n, wide >> n, wide % 2**64 >> n, quotient, a - quotient * b, a % 2**32 // (b % 2**32)]
        assert list(struct.unpack("<7Q", chip.read(SCRATCH, 56))) == [value % 2**64 for value in wanted]


def test_instructions_are_counted_exactly(images):
    chip = Chip(images["cortex-m4"])
    chip.call("spin", 5)
    with chip.counting() as by_function:
        chip.call("spin", 1000)
    assert by_function == {"spin": 2001}


def test_an_m0_does_not_run_m4_code_and_flash_is_not_writable(images):
    with pytest.raises(ChipFault):
        Chip(replace(images["cortex-m4"], core="cortex-m0plus")).call("arithmetic", SCRATCH, 1, 1, 1)
    with pytest.raises(ChipFault, match="poke"):
        Chip(images["cortex-m4"]).call("poke", images["cortex-m4"].symbols["spin"])


def test_the_compilers_complaint_reaches_the_user():
    with pytest.raises(InputError, match=r"(?s)does not compile.*broken\.c"):
        build({"broken.c": "int f(void) { return }"}, "cortex-m4", ["f"])


def test_firmware_that_hangs_is_stopped(monkeypatch):
    monkeypatch.setattr("hil_sim.mcu.chip._TIMEOUT_S", 0.1)
    chip = Chip(build({"spin.c": 'void spin(void) { for (;;) __asm__ volatile(""); }'}, "cortex-m4", ["spin"]))
    with pytest.raises(ChipFault, match=r"stopped in spin.*still running"):
        chip.call("spin")
