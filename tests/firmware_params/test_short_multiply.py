"""A Cortex-M0+ builds its long products and its means from short ones, which must give the same bits."""

from itertools import product

import numpy as np

from hil_sim.mcu.chip import Chip
from hil_sim.mcu.sources import Firmware
from hil_sim.mcu.toolchain import build
from tests.firmware_support import made_up

PROGRAM = """#include "model.h"
int32_t high(int32_t a, int32_t b) { return pe_multiply_high(a, b); }
uint32_t square(uint32_t a) { return pe_square_high(a); }
int32_t mean(int32_t total, int32_t n) { return mean_q16_of(total, n, INT32_MAX / n); }
"""


def edges(limit):
    """Values whose halves are at their extremes, up to `limit` either way, and a few at random."""
    highs = (0, 1, -1, limit >> 16, (limit >> 16) - 1, -limit >> 16)
    values = [(high << 16) + low for high, low in product(highs, (0, 1, 0x7FFF, 0x8000, 0xFFFF))]
    return [each for each in values if abs(each) <= limit] + np.random.default_rng(0).integers(
        -limit, limit, 8
    ).tolist()


def test_they_are_pythons():
    sources = Firmware.export(made_up(8, window=1)).sources
    headers = {name: text for name, text in sources.items() if name.endswith(".h")}
    files = headers | {"model.h": sources["pe_model.c"], "run.c": PROGRAM}
    chip = Chip(build(files, "cortex-m0plus", ["high", "square", "mean"]))
    for a, b in product(edges(2**30 + 2**15 - 1), edges(2**31 - 1)):
        assert chip.call("high", a, b) == (a * b >> 32) % 2**32
    for a in edges(2**31 - 1):
        assert chip.call("square", a) == (a % 2**32) ** 2 >> 32
    for n in (1, 2, 3, 24, 29, 30, 599, 600):
        for total in edges(n << 15):
            assert chip.call("mean", total, n) == np.sign(total) * (32 * abs(total) // n) % 2**32
