"""An onset detector's exported C, built for an emulated core and fed as a converter would feed it."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Self

from pydantic import ValidationError

from edge.arrays import Ints
from edge.bundle import Bundle
from edge.decision import LOST_PACKETS
from edge.errors import InputError
from edge.onset.model import OnsetManifest
from firmware_params.onset.export import c_sources, coarsest_uv_per_count
from firmware_params.onset.params import OnsetParams, onset_params
from firmware_params.onset.reference import REASONS, OnsetDecision
from firmware_params.options import CYTON_UV_PER_COUNT, FirmwareOptions
from firmware_params.parameter_file import read_parameter_json
from hil_sim.mcu.cores import Core
from hil_sim.mcu.image import Image
from hil_sim.mcu.toolchain import build

_ENDING = "_onset_params.json"
_DECISION = struct.Struct("<iiBBxx")


@dataclass(frozen=True)
class OnsetFirmware:
    """C sources, and the constants that they ought to hold."""

    params: OnsetParams
    sources: Mapping[str, str | bytes]
    prefix: str = "pain"

    @classmethod
    def export(cls, bundle: Bundle) -> Self:
        """The converter is a Cyton's, or a finer one if the bundle's signal needs it."""
        manifest = bundle.manifest(OnsetManifest)
        params = onset_params(manifest.detector, min(CYTON_UV_PER_COUNT, coarsest_uv_per_count(manifest.detector)))
        return cls(params, c_sources(manifest, params))

    @classmethod
    def read(cls, bundle: Bundle, folder: Path) -> Self:
        """A folder from `export --to c`, as it now stands."""
        found = list(folder.glob(f"*{_ENDING}"))
        if len(found) != 1:
            raise InputError(
                f"{folder} needs exactly one file named *{_ENDING}. Give the folder of one `export --to c`."
            )
        stored = read_parameter_json(found[0], "c")
        try:
            options = FirmwareOptions(prefix=found[0].name.removesuffix(_ENDING), uv_per_count=stored["uv_per_count"])
        except (KeyError, ValidationError):
            raise InputError(f"{found[0]} was edited or renamed. Make it again with `painedge export`.") from None
        params = onset_params(bundle.manifest(OnsetManifest).detector, options.uv_per_count)
        if stored.get("fingerprint") != params.fingerprint:
            raise InputError(f"{folder} does not hold the detector of {bundle.path}. Export it again.")
        return cls(params, {path.name: path.read_bytes() for path in folder.glob("*.[ch]")}, options.prefix)

    def image(self, core: Core) -> Image:
        name = f"{self.prefix}_onset"
        sources = {file: text for file, text in self.sources.items() if file.startswith(("pe_onset", name))}
        sources["bench.c"] = (resources.files(__package__) / "c" / "onset_bench.c").read_bytes()
        names = {"BENCH_HEADER": f'"{name}_params.h"', "BENCH_STATE": f"{name}_state", "BENCH_INIT": f"{name}_init"}
        return build(sources, core, ["bench_start", "bench_feed"], names)


class OnsetBench:
    """A freshly started detector on the chip, with the methods of the integer reference."""

    def __init__(self, image: Image) -> None:
        from hil_sim.mcu.chip import SCRATCH, SCRATCH_BYTES, Chip  # needs the extra, which building has checked

        self.chip, self._input, self._output = Chip(image), SCRATCH, SCRATCH + SCRATCH_BYTES // 2
        self.chip.call("bench_start")

    def push(self, counts: Ints) -> list[OnsetDecision]:
        decisions, most = [], 2**18 // len(counts)
        for begin in range(0, counts.shape[1], most):
            samples = counts[:, begin : begin + most].T.astype("<i4")
            self.chip.write(self._input, samples.tobytes())
            decisions += self._feed(self._input, *samples.shape)
        return decisions

    def skip(self, n_samples: int, reason: str = LOST_PACKETS) -> list[OnsetDecision]:
        return self._feed(0, n_samples, REASONS.index(reason))

    def _feed(self, address: int, n_samples: int, detail: int) -> list[OnsetDecision]:
        n_bytes = self.chip.call("bench_feed", address, n_samples, detail, self._output) * _DECISION.size
        return [OnsetDecision(*values) for values in _DECISION.iter_unpack(self.chip.read(self._output, n_bytes))]
