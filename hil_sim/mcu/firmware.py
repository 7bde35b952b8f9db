"""An exported decoder on the emulated chip: by itself for measuring, or as the example firmware behind its link."""

import struct
from collections import Counter
from dataclasses import dataclass
from typing import Any

from edge.arrays import Ints
from edge.decision import LOST_PACKETS
from firmware_params.c_export import DECODER
from firmware_params.c_project import CKind, link_example
from hil_sim.mcu.chip import SCRATCH, SCRATCH_BYTES, Chip
from hil_sim.mcu.cores import Core
from hil_sim.mcu.image import Image
from hil_sim.mcu.sources import Firmware
from hil_sim.mcu.toolchain import Compiler, build, harness

OUTPUT = SCRATCH + SCRATCH_BYTES // 2
_PORT = struct.Struct("<4I")  # the start of board_port, in board_emulated.c
_SAMPLES_A_CALL = 2**18  # so that no call nears the chip's timeout


def bench_image(firmware: Firmware, core: Core, queued: bool = False, compiler: Compiler | None = None) -> Image:
    """The decoder alone. If `queued`, every sample goes through the feed and process calls."""
    name, stem = firmware.name, firmware.kind.stem
    defines = {"BENCH_HEADER": f'"{name}_params.h"', "BENCH_NAME": name, "BENCH_STEM": stem}
    present = {"SHAPED": f"{name}_push", "CLOCK": f"{stem}_set_clock", "STIMULATOR": f"{stem}_set_stimulating"}
    defines |= {f"BENCH_HAS_{part}": "1" for part, function in present.items() if firmware.declares(function)}
    entries = ["bench_start", "bench_push", "bench_skip", "bench_stimulate"]
    if queued:
        defines["BENCH_QUEUED"] = "1"
        entries += ["bench_feed", "bench_process"]
    return build({**decoder_sources(firmware), "bench.c": harness("bench.c")}, core, entries, defines, compiler)


def example_image(firmware: Firmware, core: Core) -> Image:
    sources = decoder_sources(firmware, link_example(firmware.kind))
    return build({**sources, "board_emulated.c": harness("board_emulated.c")}, core, ["main"])


def decoder_sources(firmware: Firmware, *others: str) -> dict[str, str | bytes]:
    """The headers, the kernels, the constants and the files named."""
    wanted = (f"{firmware.name}_params.c", *others)
    return {
        name: text
        for name, text in firmware.sources.items()
        if name.endswith(".h") or name in wanted or (name.startswith("pe_") and (others or name != "pe_link.c"))
    }


@dataclass(frozen=True)
class Cost:
    """`profile` is instructions a second by function. The longest call is the one that ends a frame."""

    profile: Counter[str]
    longest_call_instructions: int
    flash_bytes: int
    ram_bytes: int
    stack_bytes: int

    @property
    def figures(self) -> dict[str, Any]:
        total = {"instructions_per_second": self.profile.total()}
        return total | vars(self) | {"profile": dict(self.profile.most_common())}


class Bench:
    """The decoder of a `bench_image`, with the methods of the integer reference.

    A queued image is fed `block_samples` at a time.
    """

    def __init__(self, image: Image, second_of_day: int = 0, kind: CKind = DECODER, block_samples: int = 1) -> None:
        self.chip, self._kind, self._block_samples = Chip(image), kind, block_samples
        self.chip.call("bench_start", second_of_day)

    def push(self, counts: Ints) -> list[Any]:
        decisions, most = [], max(1, _SAMPLES_A_CALL // len(counts))
        for begin in range(0, counts.shape[1], most):
            samples = counts[:, begin : begin + most].T
            self.chip.write(SCRATCH, samples.astype("<i4").tobytes())
            shape = self._block_samples << 16 | len(counts)
            decisions += self.decisions(self.chip.call("bench_push", SCRATCH, len(samples), shape, OUTPUT))
        return decisions

    def skip(self, n_samples: int, reason: str = LOST_PACKETS) -> list[Any]:
        return self.decisions(self.chip.call("bench_skip", n_samples, self._kind.reasons.index(reason), OUTPUT))

    def set_stimulating(self, stimulating: bool) -> None:
        self.chip.call("bench_stimulate", stimulating)

    def decisions(self, n_decisions: int) -> list[Any]:
        """Those that the latest call wrote to `OUTPUT`."""
        layout = struct.Struct(self._kind.decision_layout)
        return [
            self._kind.decision(*values)
            for values in layout.iter_unpack(self.chip.read(OUTPUT, n_decisions * layout.size))
        ]

    def cost(self, counts: Ints, sfreq: float) -> Cost:
        """What it takes to push these whole frames. Warm the decoder up first, so that each gives a valid decision."""
        with self.chip.counting() as by_function:
            self.push(counts)
        self.push(counts[:, :-1])
        with self.chip.counting() as last:
            self.push(counts[:, -1:])
        image, stack_bytes = self.chip.image, self.chip.stack_bytes
        profile = Counter({name: round(count * sfreq / counts.shape[1]) for name, count in by_function.items()})
        return Cost(profile, last.total(), image.flash_bytes, image.static_ram_bytes + stack_bytes, stack_bytes)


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
        chip.write(port, _PORT.pack(SCRATCH, SCRATCH + len(content), OUTPUT, round(self._elapsed_s * 1000) % 2**32))
        chip.resume(until="board_sleep")
        self._sent += chip.read(OUTPUT, _PORT.unpack(chip.read(port, _PORT.size))[2] - OUTPUT)

    def read(self, timeout_s: float = 0.0) -> bytes:
        """The chip has done all its work by the time `write` returns, so there is nothing to wait for."""
        sent, self._sent = self._sent, b""
        return sent

    def wait(self, duration_s: float) -> None:
        self._elapsed_s += duration_s
        self.write(b"")

    def close(self) -> None:
        """Nothing is held open."""
