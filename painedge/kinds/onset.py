"""The detector of acute pain onset."""

from contextlib import nullcontext, suppress
from typing import TYPE_CHECKING

from edge.bundle import Bundle
from edge.decision import StreamDecoder
from edge.errors import InputError
from edge.stages._policy import PolicyOptions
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
    targets = ("onnx", "c")
    reads_auxiliary = True

    def report(self, bundle: Bundle) -> str:
        from trainer.onset.report import render

        return render(bundle)

    def stream(self, bundle: Bundle, options: RunOptions, feed: Feed) -> StreamDecoder:
        from edge.onset.decoder import OnsetDecoder

        if unused := options.model_fields_set & {"hop", *PolicyOptions.model_fields} - {"rail_uv"}:
            flags = ", ".join(f"--{name.replace('_', '-')}" for name in sorted(unused))
            raise InputError(f"{bundle.path} is an onset detector, which keeps its own timing. Leave out {flags}.")
        rail_uv = options.rail_uv or feed.rail_uv
        if not options.channel_map:
            # It can do without some channels, and watch the source's own eye leads.
            with suppress(InputError) if feed.is_board else nullcontext():
                return OnsetDecoder.load(bundle, feed.sfreq, feed.channels or None, rail_uv)
        return OnsetDecoder.load(bundle, feed.sfreq, rail_uv=rail_uv)

    def export(self, bundle: Bundle, to: str, firmware: FirmwareOptions, stimulation: StimulationOptions) -> Files:
        if to != "c":
            return super().export(bundle, to, firmware, stimulation)
        from firmware_params.onset.export import export_files

        return export_files(bundle, firmware)

    def hil(self, bundle: Bundle, options: HilOptions, building: FirmwareOptions, reading: ReadOptions) -> "Report":
        from hil_sim.suite import onset_suite

        return onset_suite(bundle, options, building, reading)
