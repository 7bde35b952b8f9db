"""The onset detector now uses the bench of every kind, in `hil_sim.mcu`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from edge.arrays import Ints
from edge.bundle import Bundle
from edge.decision import LOST_PACKETS
from firmware_params.c_project import CKind
from firmware_params.onset.export import ONSET
from firmware_params.onset.reference import OnsetDecision
from hil_sim.mcu.cores import Core
from hil_sim.mcu.image import Image
from hil_sim.mcu.sources import Firmware
from hil_sim.onset.suite import firmware_under_test


@dataclass(frozen=True)
class OnsetFirmware(Firmware):
    prefix: str = "pain"
    kind: CKind = ONSET

    @classmethod
    def export(cls, bundle: Bundle) -> Self:  # type: ignore[override]
        return cls(**vars(firmware_under_test(bundle)))

    @classmethod
    def read(cls, bundle: Bundle, folder: Path) -> Self:  # type: ignore[override]
        return super().read(bundle, folder, ONSET)

    def image(self, core: Core) -> Image:
        from hil_sim.mcu.firmware import bench_image

        return bench_image(self, core)


class OnsetBench:
    def __init__(self, image: Image) -> None:
        from hil_sim.mcu.firmware import Bench  # needs the extra

        self._bench = Bench(image, kind=ONSET)
        self.chip = self._bench.chip

    def push(self, counts: Ints) -> list[OnsetDecision]:
        return self._bench.push(counts)

    def skip(self, n_samples: int, reason: str = LOST_PACKETS) -> list[OnsetDecision]:
        return self._bench.skip(n_samples, reason)
