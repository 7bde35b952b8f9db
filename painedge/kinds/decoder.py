"""The chronic pain decoder."""

from typing import TYPE_CHECKING, Any

from edge._decoders import chronic_decoder
from edge.bundle import Bundle
from edge.decision import StreamDecoder
from edge.decoder import require_front_end
from edge.manifest import Manifest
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
    from trainer.data.dataset import Dataset
    from trainer.data.load import Data


class DecoderKind(Kind):
    name = "decoder"
    targets = ("onnx", "fixed", "c", "linux")

    def predict(self, bundle: Bundle, data: "Data", options: DataOptions) -> dict[str, Any]:
        from trainer.chronic.predict import predict

        return predict(bundle, data, options)

    def check(self, bundle: Bundle, data: "Data", options: DataOptions) -> dict[str, Any]:
        from trainer.chronic._check import check

        return check(bundle, data, options)

    def adapt(self, bundle: Bundle, data: "Data", options: DataOptions) -> tuple[Bundle, "Dataset"]:
        from trainer.chronic._adapt.pipeline import adapt

        return adapt(bundle, data, options)

    def plan(self, bundle: Bundle, options: PlanOptions) -> dict[str, Any]:
        from trainer.chronic.plan import plan

        return plan(bundle, options)

    def columns(self, bundle: Bundle) -> tuple[str, ...]:
        return bundle.manifest(Manifest).brain_features

    def report(self, bundle: Bundle) -> str:
        from trainer.chronic import report
        from trainer.chronic._adapt import report as adapted

        return (adapted if bundle.document.get("parent_id") else report).render(bundle)

    def _why_stuck(self, bundle: Bundle, options: RunOptions) -> str | None:
        own = bundle.manifest(Manifest).policy
        policy = options.policy(own)
        same = (policy.on_probability, policy.off_probability) == (own.on_probability, own.off_probability)
        if same and "can_switch" in bundle.document["validation"]:
            return super()._why_stuck(bundle, options)
        try:
            from trainer.chronic._switching import why_stuck  # other thresholds, or an earlier release's bundle
        except ImportError:  # the kit for a small board has no trainer
            return None
        return why_stuck(bundle, policy)

    def check_streams(self, bundle: Bundle) -> None:
        require_front_end(bundle)

    def stream(self, bundle: Bundle, options: RunOptions, feed: Feed) -> StreamDecoder:
        decoder = chronic_decoder(bundle, options, feed)
        self._warn_if_stuck(bundle, options)
        return decoder

    def export(self, bundle: Bundle, to: str, firmware: FirmwareOptions, stimulation: StimulationOptions) -> Files:
        if to in DEVICES:  # refused there, with the `train` command that would work
            from firmware_params.implants import export

            return export.export_files(bundle, to, stimulation)
        if to in ("fixed", "c"):
            from firmware_params import c_export, fixed

            return (fixed if to == "fixed" else c_export).export_files(bundle, firmware)
        return super().export(bundle, to, firmware, stimulation)

    def hil(self, bundle: Bundle, options: HilOptions, building: FirmwareOptions, reading: ReadOptions) -> "Report":
        from hil_sim.suite import decoder_suite

        return decoder_suite(bundle, options, building, reading)
