"""`run_suite` is now `hil` on the bundle's kind, in `painedge.kinds`."""

from pathlib import Path

from edge.bundle import Bundle
from edge.errors import InputError
from firmware_params.options import FirmwareOptions
from hil_sim import suite
from hil_sim.options import HilOptions
from hil_sim.results.report import Report
from trainer.readers.options import ReadOptions


def run_suite(
    bundle: str | Path | Bundle,
    options: HilOptions | None = None,
    building: FirmwareOptions | None = None,
    reading: ReadOptions | None = None,
) -> Report:
    bundle = Bundle.load(bundle)
    suites = {"decoder": suite.decoder_suite, "implant": suite.twin_suite, "onset": suite.onset_suite}
    if bundle.kind not in suites:
        raise InputError(f"{bundle.path} is a bundle of kind '{bundle.kind}', which decodes no stream.")
    return suites[bundle.kind](bundle, options or HilOptions(), building or FirmwareOptions(), reading or ReadOptions())
