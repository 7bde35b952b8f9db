"""An exported decoder on the emulated chip: by itself for measuring, or as the example firmware behind its link."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from pydantic import ValidationError

from edge.arrays import Ints
from edge.bundle import Bundle
from edge.decision import LOST_PACKETS
from edge.errors import InputError
from edge.manifest import Manifest
from firmware_params.c_export import c_sources, coarsest_uv_per_count
from firmware_params.options import CYTON_UV_PER_COUNT, FirmwareOptions
from firmware_params.parameter_file import read_parameter_json
from firmware_params.params import FULL_SCALE_COUNTS, FirmwareParams, firmware_params
from firmware_params.reference.decoder import REASONS, IntegerDecision
from hil_sim.mcu.chip import SCRATCH, SCRATCH_BYTES, Chip
from hil_sim.mcu.cores import Core
from hil_sim.mcu.image import Image
from hil_sim.mcu.toolchain import build, harness

_OUTPUT = SCRATCH + SCRATCH_BYTES // 2
_DECISION = struct.Struct("<iBBxx")
_PORT = struct.Struct("<4I")  # the start of board_port, in board_emulated.c
_HEADROOM = 300  # from the RMS of the strongest band seen in training to the converter's full scale


@dataclass(frozen=True)
class Firmware:
    """C sources, and the constants that they ought to hold."""

    params: FirmwareParams
    sources: Mapping[str, str | bytes]
    prefix: str

    @classmethod
    def export(cls, bundle: Bundle, options: FirmwareOptions | None = None) -> Self:
        """Without `options`, the converter is a Cyton's, or one that suits the bundle's signal if that does not."""
        manifest, params = bundle.manifest(Manifest), firmware_params(bundle, options or FirmwareOptions())
        if options is None:
            strongest = max(manifest.training_range.high[: len(manifest.brain_features)])
            finest = _HEADROOM * 10 ** (strongest / 2) / FULL_SCALE_COUNTS
            step = max(finest, min(CYTON_UV_PER_COUNT, coarsest_uv_per_count(manifest)))
            options = FirmwareOptions(uv_per_count=min(max(step, 1e-9), 1e6))
            params = firmware_params(bundle, options)
        return cls(params, c_sources(manifest, params, options.prefix), options.prefix)

    @classmethod
    def read(cls, bundle: Bundle, folder: Path) -> Self:
        """A folder from `export --to c`, as it now stands."""
        found = sorted(folder.glob("*_params.json"))
        if len(found) != 1:
            raise InputError(
                f"{folder} holds {len(found)} files named *_params.json. Give the folder of one `export --to c`."
            )
        document = read_parameter_json(found[0], "c")
        try:
            prefix = found[0].name.removesuffix("_params.json")
            options = FirmwareOptions(
                bits=document["model"]["bits"], prefix=prefix, uv_per_count=document["uv_per_count"]
            )
        except (KeyError, TypeError, ValidationError):
            raise InputError(f"{found[0]} was edited or renamed. Make it again with `painedge export`.") from None
        params = firmware_params(bundle, options)
        if params.fingerprint != document.get("fingerprint"):
            raise InputError(f"{folder} was exported from another bundle than {bundle.path}. Export it again.")
        return cls(params, {path.name: path.read_bytes() for path in folder.glob("*.[ch]")}, prefix)

    def bench_image(self, core: Core) -> Image:
        names = {
            "BENCH_HEADER": f'"{self.prefix}_params.h"',
            "BENCH_STATE": f"{self.prefix}_state",
            "BENCH_INIT": f"{self.prefix}_init",
            "BENCH_PUSH": f"{self.prefix}_push",
        }
        sources = {**self._decoder_sources(), "bench.c": harness("bench.c")}
        return build(sources, core, ["bench_start", "bench_push", "bench_skip"], names)

    def example_image(self, core: Core) -> Image:
        sources = {**self._decoder_sources("main.c"), "board_emulated.c": harness("board_emulated.c")}
        return build(sources, core, ["main"])

    def _decoder_sources(self, *others: str) -> dict[str, str | bytes]:
        wanted = (f"{self.prefix}_params.c", *others)
        return {
            name: text
            for name, text in self.sources.items()
            if name.endswith(".h") or name.startswith("pe_") or name in wanted
        }


class Bench:
    """The decoder of a `bench_image`, with the methods of the integer reference."""

    def __init__(self, image: Image, second_of_day: int = 0) -> None:
        self.chip = Chip(image)
        self.chip.call("bench_start", second_of_day)

    def push(self, counts: Ints) -> list[IntegerDecision]:
        decisions, most = [], SCRATCH_BYTES // 16 // len(counts)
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
