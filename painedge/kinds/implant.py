"""A detector trained on an implant's own arithmetic."""

from typing import TYPE_CHECKING, Any

from edge.bundle import Bundle
from edge.decision import StreamDecoder
from edge.errors import InputError
from firmware_params.implants.devices import DEVICES
from firmware_params.implants.options import StimulationOptions
from firmware_params.options import FirmwareOptions
from hil_sim.options import HilOptions
from painedge.kinds.base import Feed, Files, Kind
from painedge.run_options import RunOptions
from trainer.chronic.plan_options import PlanOptions
from trainer.data.options import DataOptions
from trainer.readers.options import ReadOptions

if TYPE_CHECKING:
    from hil_sim.results.report import Report
    from trainer.data.load import Data

_SET_BY_TRAINING = ("hop", "on_probability", "off_probability", "onset", "termination", "rail_uv")


class ImplantKind(Kind):
    name = "implant"
    targets = (*DEVICES, "onnx", "fixed")

    def predict(self, bundle: Bundle, data: "Data", options: DataOptions) -> dict[str, Any]:
        from trainer.implant.predict import predict

        return predict(bundle, data, options)

    def check(self, bundle: Bundle, data: "Data", options: DataOptions) -> dict[str, Any]:
        from trainer.implant._check import check

        return check(bundle, data, options)

    def plan(self, bundle: Bundle, options: PlanOptions) -> dict[str, Any]:
        from trainer.chronic.plan import plan

        return plan(bundle, options)

    def report(self, bundle: Bundle) -> str:
        from trainer.implant.report import render

        return render(bundle)

    def stream(self, bundle: Bundle, options: RunOptions, feed: Feed) -> StreamDecoder:
        from trainer.implant._resampled_twin import twin_at

        self._warn_if_stuck(bundle, options)
        if feed.is_board:
            raise InputError(f"{bundle.path} is an implant's detector, and no board is one. Play a --file instead.")
        if given := [name for name in _SET_BY_TRAINING if getattr(options, name) != getattr(RunOptions(), name)]:
            raise InputError(
                f"--{given[0].replace('_', '-')} does not apply to an implant's detector, which runs as it was "
                "trained. Leave it out."
            )
        return twin_at(bundle, feed.sfreq, feed.name)

    def export(self, bundle: Bundle, to: str, firmware: FirmwareOptions, stimulation: StimulationOptions) -> Files:
        if to == "onnx":
            from trainer.implant._graphs import onnx_files

            return onnx_files(bundle)
        if to == "fixed":
            from firmware_params.implants._fixed import fixed_files

            return fixed_files(bundle, firmware)
        if to not in self.targets:
            return super().export(bundle, to, firmware, stimulation)
        from firmware_params.implants.export import export_files

        return export_files(bundle, to, stimulation)

    def hil(self, bundle: Bundle, options: HilOptions, building: FirmwareOptions, reading: ReadOptions) -> "Report":
        from hil_sim.suite import twin_suite

        return twin_suite(bundle, options, building, reading)
