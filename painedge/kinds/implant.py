"""A detector trained on an implant's own arithmetic."""

from pathlib import Path
from typing import Any

from edge.bundle import Bundle
from firmware_params.implants.devices import DEVICES
from firmware_params.implants.options import StimulationOptions
from firmware_params.options import FirmwareOptions
from painedge.kinds.base import Files, Kind
from trainer.data.options import DataOptions


class ImplantKind(Kind):
    name = "implant"
    targets = tuple(DEVICES)

    def predict(self, bundle: Bundle, data: Path, options: DataOptions) -> dict[str, Any]:
        from trainer.implant.predict import predict

        return predict(bundle, data, options)

    def check(self, bundle: Bundle, data: Path, options: DataOptions) -> dict[str, Any]:
        from trainer.implant.check import check

        return check(bundle, data, options)

    def report(self, bundle: Bundle) -> str:
        from trainer.implant.report import render

        return render(bundle)

    def export(self, bundle: Bundle, to: str, firmware: FirmwareOptions, stimulation: StimulationOptions) -> Files:
        if to not in self.targets:
            return super().export(bundle, to, firmware, stimulation)
        from firmware_params.implants.export import export_files

        return export_files(bundle, to, stimulation)
