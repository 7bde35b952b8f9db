"""A detector trained on an implant's own arithmetic."""

from typing import TYPE_CHECKING, Any

from edge.bundle import Bundle
from firmware_params.implants.devices import DEVICES
from firmware_params.implants.options import StimulationOptions
from firmware_params.options import FirmwareOptions
from hil_sim.options import HilOptions
from painedge.kinds.base import Files, Kind
from trainer.chronic.plan_options import PlanOptions
from trainer.data.options import DataOptions
from trainer.readers.options import ReadOptions

if TYPE_CHECKING:
    from hil_sim.results.report import Report
    from trainer.data.load import Data


class ImplantKind(Kind):
    name = "implant"
    targets = tuple(DEVICES)

    def predict(self, bundle: Bundle, data: "Data", options: DataOptions) -> dict[str, Any]:
        from trainer.implant.predict import predict

        return predict(bundle, data, options)

    def check(self, bundle: Bundle, data: "Data", options: DataOptions) -> dict[str, Any]:
        from trainer.implant.check import check

        return check(bundle, data, options)

    def plan(self, bundle: Bundle, options: PlanOptions) -> dict[str, Any]:
        from trainer.chronic.plan import plan

        return plan(bundle, options)

    def report(self, bundle: Bundle) -> str:
        from trainer.implant.report import render

        return render(bundle)

    def export(self, bundle: Bundle, to: str, firmware: FirmwareOptions, stimulation: StimulationOptions) -> Files:
        if to not in self.targets:
            return super().export(bundle, to, firmware, stimulation)
        from firmware_params.implants.export import export_files

        return export_files(bundle, to, stimulation)

    def hil(self, bundle: Bundle, options: HilOptions, building: FirmwareOptions, reading: ReadOptions) -> "Report":
        from hil_sim.suite import twin_suite

        return twin_suite(bundle, options, building, reading)
