"""The detector of acute pain onset."""

from typing import TYPE_CHECKING

from edge._decoders import onset_decoder
from edge.bundle import Bundle
from edge.decision import StreamDecoder
from firmware_params.implants.options import StimulationOptions
from firmware_params.options import FirmwareOptions
from hil_sim.options import HilOptions
from painedge.kinds.base import Feed, Files, Kind
from painedge.run_options import RunOptions
from trainer.readers.options import ReadOptions

if TYPE_CHECKING:
    from hil_sim.results.report import Report


class OnsetKind(Kind):
    name = "onset"
    targets = ("onnx", "c", "linux")
    reads_auxiliary = True

    def report(self, bundle: Bundle) -> str:
        from trainer.onset.report import render

        return render(bundle)

    def stream(self, bundle: Bundle, options: RunOptions, feed: Feed) -> StreamDecoder:
        return onset_decoder(bundle, options, feed)

    def export(self, bundle: Bundle, to: str, firmware: FirmwareOptions, stimulation: StimulationOptions) -> Files:
        if to != "c":
            return super().export(bundle, to, firmware, stimulation)
        from firmware_params.onset.export import export_files

        return export_files(bundle, firmware)

    def hil(self, bundle: Bundle, options: HilOptions, building: FirmwareOptions, reading: ReadOptions) -> "Report":
        from hil_sim.suite import onset_suite

        return onset_suite(bundle, options, building, reading)
