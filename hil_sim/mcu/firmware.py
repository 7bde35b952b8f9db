"""An exported decoder on the emulated chip: by itself for measuring, or as the example firmware behind its link."""

import struct

from edge.arrays import Ints
from edge.decision import LOST_PACKETS
from firmware_params.reference.decoder import REASONS, IntegerDecision
from hil_sim.mcu.chip import SCRATCH, SCRATCH_BYTES, Chip
from hil_sim.mcu.cores import Core
from hil_sim.mcu.image import Image
from hil_sim.mcu.sources import Firmware
from hil_sim.mcu.toolchain import build, harness

_OUTPUT = SCRATCH + SCRATCH_BYTES // 2
_DECISION = struct.Struct("<iBBxx")
_PORT = struct.Struct("<4I")  # the start of board_port, in board_emulated.c
_SAMPLES_A_CALL = 2**20  # so that no call nears the chip's timeout


def bench_image(firmware: Firmware, core: Core) -> Image:
    names = {f"BENCH_{name.upper()}": f"{firmware.prefix}_{name}" for name in ("state", "init", "push")}
    names["BENCH_HEADER"] = f'"{firmware.prefix}_params.h"'
    sources = {**_decoder_sources(firmware), "bench.c": harness("bench.c")}
    return build(sources, core, ["bench_start", "bench_push", "bench_skip"], names)


def example_image(firmware: Firmware, core: Core) -> Image:
    sources = {**_decoder_sources(firmware, "main.c"), "board_emulated.c": harness("board_emulated.c")}
    return build(sources, core, ["main"])


def _decoder_sources(firmware: Firmware, *others: str) -> dict[str, str | bytes]:
    wanted = (f"{firmware.prefix}_params.c", *others)
    return {
        name: text
        for name, text in firmware.sources.items()
        if name.endswith(".h") or name.startswith("pe_") or name in wanted
    }


class Bench:
    """The decoder of a `bench_image`, with the methods of the integer reference."""

    def __init__(self, image: Image, second_of_day: int = 0) -> None:
        self.chip = Chip(image)
        self.chip.call("bench_start", second_of_day)

    def push(self, counts: Ints) -> list[IntegerDecision]:
        decisions, most = [], _SAMPLES_A_CALL // len(counts)
        for begin in range(0, counts.shape[1], most):
            samples = counts[:, begin : begin + most].T
            self.chip.write(SCRATCH, samples.astype("<i4").tobytes())
            decisions += self._decisions(self.chip.call("bench_push", SCRATCH, len(samples), len(counts), _OUTPUT))
        return decisions

    def skip(self, n_samples: int, reason: str = LOST_PACKETS) -> list[IntegerDecision]:
        return self._decisions(self.chip.call("bench_skip", n_samples, REASONS.index(reason), _OUTPUT))

    def _decisions(self, n_decisions: int) -> list[IntegerDecision]:
        content = self.chip.read(_OUTPUT, n_decisions * _DECISION.size)
        return [IntegerDecision(*values) for values in _DECISION.iter_unpack(content)]


class ChipWire:
    """The serial port of a chip that runs an `example_image`. The chip's time passes only in `wait`."""

    def __init__(self, image: Image) -> None:
        self.name = f"the emulated {image.core}"
        self._image = image
        self.power_cycle()

    def power_cycle(self) -> None:
        self.chip = Chip(self._image)
        self._elapsed_s, self._sent = 0.0, b""
        self.chip.call("main", until="board_sleep")

    def write(self, content: bytes) -> None:
        chip, port = self.chip, self._image.symbols["board_port"]
        chip.write(SCRATCH, content)
        chip.write(port, _PORT.pack(SCRATCH, SCRATCH + len(content), _OUTPUT, round(self._elapsed_s * 1000) % 2**32))
        chip.resume(until="board_sleep")
        self._sent += chip.read(_OUTPUT, _PORT.unpack(chip.read(port, _PORT.size))[2] - _OUTPUT)

    def read(self, timeout_s: float = 0.0) -> bytes:
        """The chip has done all its work by the time `write` returns, so there is nothing to wait for."""
        sent, self._sent = self._sent, b""
        return sent

    def wait(self, duration_s: float) -> None:
        self._elapsed_s += duration_s
        self.write(b"")

    def close(self) -> None:
        """Nothing is held open."""
