"""What every kind of bundle is asked to do."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from edge._decoders import Feed as Feed  # a released name
from edge.bundle import Bundle
from edge.decision import StreamDecoder
from edge.errors import InputError
from edge.files._atomic import write_files
from edge.files._ownership import WHOLE
from firmware_params.implants.options import StimulationOptions
from firmware_params.options import FirmwareOptions
from hil_sim.options import HilOptions
from painedge.run_options import RunOptions
from trainer.chronic.plan_options import PlanOptions
from trainer.data.options import DataOptions
from trainer.readers.options import ReadOptions

if TYPE_CHECKING:
    from hil_sim.results.report import Report
    from trainer.data.dataset import Dataset
    from trainer.data.load import Data

Files = dict[str, bytes | str]
_COMMANDS = {name: name for name in ("predict", "check", "adapt", "plan", "report")} | {"stream": "run", "hil": "hil"}

log = logging.getLogger(__name__)


class Kind:
    """A kind overrides what it can do; the rest refuses, and lists what is on offer."""

    name: str
    targets: tuple[str, ...] = ()
    reads_auxiliary = False

    def predict(self, bundle: Bundle, data: "Data", options: DataOptions) -> dict[str, Any]:
        """`score` and `probability` for each row, in the input's order."""
        raise self.refusal(bundle, "predict")

    def check(self, bundle: Bundle, data: "Data", options: DataOptions) -> dict[str, Any]:
        """The figures on newer rated rows, and whether the model still holds."""
        raise self.refusal(bundle, "check")

    def adapt(self, bundle: Bundle, data: "Data", options: DataOptions) -> tuple[Bundle, "Dataset"]:
        """A new bundle for the conditions of a few rated rows, and the rows that it used."""
        raise self.refusal(bundle, "adapt")

    def plan(self, bundle: Bundle, options: PlanOptions) -> dict[str, Any]:
        """What effect the training data would have found, and the further reports that would find a smaller one."""
        raise self.refusal(bundle, "plan")

    def columns(self, bundle: Bundle) -> tuple[str, ...]:
        """The columns that `predict` reads from a feature table."""
        return tuple(bundle.document["features"])

    def report(self, bundle: Bundle) -> str:
        """One self-contained HTML page."""
        raise self.refusal(bundle, "report")

    def _why_stuck(self, bundle: Bundle, options: RunOptions) -> str | None:
        """Why the state would stay on or off, and the remedy. None if it can switch."""
        text: str | None = bundle.document["validation"].get("switch_text")
        return text

    def _warn_if_stuck(self, bundle: Bundle, options: RunOptions | None = None) -> None:
        """Call it before anything else is said of a bundle that is put to use."""
        if text := self._why_stuck(bundle, options or RunOptions()):
            log.warning("%s", text)

    def check_streams(self, bundle: Bundle) -> None:
        """Refuse a bundle that cannot decode a stream, before any source is opened."""
        if "run" not in self.abilities:
            raise self.refusal(bundle, "run")

    def stream(self, bundle: Bundle, options: RunOptions, feed: Feed) -> StreamDecoder:
        """A decoder for this signal."""
        raise self.refusal(bundle, "run")

    def export(self, bundle: Bundle, to: str, firmware: FirmwareOptions, stimulation: StimulationOptions) -> Files:
        """The files for one of `targets`, by name. Every kind's ONNX graphs and Linux kit leave the same way."""
        if to not in ("onnx", "linux") or to not in self.targets:
            raise self.refusal(bundle, f"export --to {to}")
        if to == "linux":
            from painedge._kit import kit_files

            self.check_streams(bundle)
            return kit_files(bundle)
        from trainer.graphs.export import export_files

        return export_files(bundle)

    def write_export(
        self,
        bundle: Bundle,
        to: str,
        out: Path,
        firmware: FirmwareOptions,
        stimulation: StimulationOptions,
        force: bool,
    ) -> list[Path]:
        """Write an export in place of the last one like it. One with another prefix, or C of another kind, stays."""
        self._warn_if_stuck(bundle)
        files = self.export(bundle, to := to.lower(), firmware, stimulation)
        if to == "linux":  # it holds a bundle, which only a whole output may replace
            return write_files(out, files, force, WHOLE + to)
        return write_files(out, files, force, f"export {to} {firmware.prefix}" + (f" {self.name}" if to == "c" else ""))

    def hil(self, bundle: Bundle, options: HilOptions, building: FirmwareOptions, reading: ReadOptions) -> "Report":
        """The outcome of the tests against a virtual patient, faults and emulated hardware."""
        raise self.refusal(bundle, "hil")

    @property
    def abilities(self) -> list[str]:
        own = [word for name, word in _COMMANDS.items() if getattr(type(self), name) is not getattr(Kind, name)]
        return [*own, *(f"export --to {target}" for target in self.targets)]

    def refusal(self, bundle: Bundle, wanted: str) -> InputError:
        return InputError(
            f"{bundle.path} is a bundle of kind '{self.name}', with no {wanted}. It has: {', '.join(self.abilities)}."
        )
