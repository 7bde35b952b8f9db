"""A trained model of any kind, as Python users hold it."""

import html
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from edge.bundle import UNSAVED, Bundle
from edge.decision import StreamDecoder
from edge.errors import InputError
from edge.files._atomic import protecting
from edge.plain import storable
from edge.sources._board_options import BoardOptions
from firmware_params.implants.options import StimulationOptions
from firmware_params.options import FirmwareOptions
from hil_sim.options import HilOptions
from painedge.given import as_path, data_and_options
from painedge.kinds import Feed, kind_of
from painedge.run_options import RunOptions
from painedge.settings import from_keywords
from painedge.waiting import showing_progress
from trainer.chronic._check_options import CheckOptions
from trainer.chronic.plan_options import PlanOptions
from trainer.data.options import DataOptions
from trainer.readers.options import ReadOptions

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, repr=False, eq=False)
class Model:
    """A validated model: a chronic decoder, an implant's detector, an onset detector or a sensitivity classifier.

    `painedge.train` and `painedge.load` make one. It never changes, and as the last line of a notebook's cell it
    shows its report. A method that its kind lacks raises `InputError`, which lists the ones that it has.

    Attributes
    ----------
    bundle : edge.Bundle
        The manifest and the files that `save` writes.
    entries : sequence of dict
        The rows of `ledger`.
    """

    bundle: Bundle
    entries: Sequence[dict[str, Any]] = ()

    @property
    def kind(self) -> str:
        """`decoder`, `implant`, `onset` or `sensitivity`."""
        return self.bundle.kind

    @property
    def id(self) -> str:
        """The eight hex digits that are printed on every page, sheet and export."""
        return self.bundle.id

    @property
    def verdict(self) -> str | None:
        """`adds-to-clock`, `no-better-than-clock`, `chance` or `too-little-data`; None if the kind gives none."""
        return self.bundle.document["verdict"]

    @property
    def figures(self) -> dict[str, Any]:
        """The figures that training prints with `--json`, such as `n`, `auc`, `auc_clock` and `verdict_text`."""
        document = self.bundle.document
        stated = {key: document[key] for key in ("verdict", "verdict_text", "simulated")}
        stated |= {"parent_id": document["parent_id"]} if document.get("parent_id") else {}
        return storable(document["validation"] | stated | {"bundle_id": self.id})

    @property
    def features(self) -> tuple[str, ...]:
        """The model's inputs, in the order that `features.onnx` takes them."""
        return tuple(self.bundle.document["features"])

    @property
    def scores(self) -> "DataFrame":
        """One row for each training report: its rating, its held-out scores and its features."""
        from trainer.chronic.rows import report_rows

        return _frame(report_rows(self.bundle))

    @property
    def ledger(self) -> "DataFrame":
        """What became of each row and file. It holds file names, so a bundle does not keep it."""
        if not self.entries:
            raise InputError("Only a model that `painedge.train` has just made has a ledger; a bundle keeps none.")
        return _frame(self.entries)

    @showing_progress()
    def predict(self, data: Any, **options: Any) -> "DataFrame":
        """Score new rows or recordings.

        Parameters
        ----------
        data : path, DataFrame, array, or MNE Raw or Epochs
            As for `painedge.train`. The columns of an array are taken to be `features`, unless `names` is given.
        **options
            `times`, `names` and `reports` as for `painedge.train`, and any flag of `painedge predict`.

        Returns
        -------
        DataFrame
            `row`, `score` and `probability` (of high pain), in the input's order. A row that cannot be scored is NaN.

        Examples
        --------
        >>> model.predict("painedge-demo/patient/clips.csv")["probability"]
        """
        result = kind_of(self.bundle).predict(self.bundle, *data_and_options(data, options, self._inputs()))
        table = _frame({key: value for key, value in result.items() if _is_column(value)})
        if hasattr(data, "iloc") and len(data) == len(table):
            table.index = data.index
        return table

    @showing_progress()
    def check(self, data: Any, **options: Any) -> dict[str, Any]:
        """Score newer rated data, and say whether the model still holds.

        Parameters
        ----------
        data : path, DataFrame, array, or MNE Raw or Epochs
            As for `painedge.train`. Reports that the model was trained on are left out.
        **options
            `ratings`, `times`, `names` and `reports` as for `painedge.train`, and any flag of `painedge check`.

        Returns
        -------
        dict
            The keys of `painedge check --json`, among them `status`, `status_text` and `auc`.

        Examples
        --------
        >>> model.check("later/clips.csv")["status"]
        """
        return storable(kind_of(self.bundle).check(self.bundle, *self._rated(data, options, CheckOptions)))

    @showing_progress()
    def adapt(self, data: Any, **options: Any) -> "Model":
        """Move the model, its calibration and its gate to a new sitting or person.

        Parameters
        ----------
        data : path, DataFrame, array, or MNE Raw or Epochs
            A few rated clips or blocks, as for `painedge.train`. Half a minute of each class is usually enough.
        **options
            `ratings`, `times`, `names` and `reports` as for `painedge.train`, and any flag of `painedge adapt`.

        Returns
        -------
        Model
            A new model, which is unconfirmed until `check`. Its `figures` name this one in `parent_id`.

        Examples
        --------
        >>> model.adapt("today/clips.csv", blocks=True).save("decoder-today")
        """
        bundle, dataset = kind_of(self.bundle).adapt(self.bundle, *self._rated(data, options))
        return Model(bundle, [asdict(entry) for entry in dataset.ledger])

    @showing_progress()
    def plan(self, **options: Any) -> dict[str, Any]:
        """Say what effect the training data would have found, and how many more reports would find a smaller one.

        Parameters
        ----------
        **options
            Any flag of `painedge plan`, such as `effect` or `per_day`.

        Returns
        -------
        dict
            The keys of `painedge plan --json`, among them `smallest_effect`, `more_reports` and `prompts`.

        Examples
        --------
        >>> model.plan(effect=0.5)["more_reports"]
        """
        return kind_of(self.bundle).plan(self.bundle, *from_keywords(options, PlanOptions))

    def stream(self, sfreq: float | None = None, **options: Any) -> StreamDecoder:
        """Open a decoder to push signal into.

        Parameters
        ----------
        sfreq : float, optional
            The signal's rate in Hz. By default, the rate of training.
        **options
            `hop` in seconds, `start`, `stimulating`, and the policy's flags of `painedge run`.

        Returns
        -------
        decoder
            Its `push(chunk)` takes microvolts shaped (channels, samples), in the order of its `channels`, and returns
            the decisions that they complete. Its `skip(n_samples)` accounts for samples that were lost.

        Examples
        --------
        >>> decoder = model.stream(hop=0.5)
        >>> [decision.state for decision in decoder.push(chunk_uv) if decision.valid]
        """
        if unused := options.keys() & {"channel_map", "duration", "recording"}:
            raise InputError(f"{', '.join(sorted(unused))}: you choose what to push. To play a file, use `run`.")
        (chosen,) = from_keywords({"hop": options.pop("hop_s", None)} | options, RunOptions)
        return kind_of(self.bundle).stream(self.bundle, chosen, Feed("The stream", sfreq, (), chosen.start))

    @showing_progress()
    def run(self, file: str | os.PathLike[str], **options: Any) -> "DataFrame":
        """Play a recording through the streaming decoder.

        Parameters
        ----------
        file : path
            A recording in any format that painedge reads.
        **options
            Any flag of `painedge run` that applies to a file, such as `channel_map`.

        Returns
        -------
        DataFrame
            One row for each decision: `t`, `score`, `probability`, `state`, `valid` and `reason`.

        Examples
        --------
        >>> model.run("painedge-demo/flare.edf").plot(x="t", y="probability")
        """
        from painedge.streaming import decisions

        if not isinstance(file, str | os.PathLike):
            raise InputError("`run` plays a file. For signal in memory, push microvolts into `stream()`.")
        chosen, reading = from_keywords(options, RunOptions, ReadOptions)
        with decisions(self.bundle, chosen, BoardOptions(file=as_path(file)), reading) as stream:
            return _frame([asdict(decision) for decision in stream])

    @showing_progress()
    def hil(self, **options: Any) -> dict[str, Any]:
        """Test the model against a virtual patient and faults, or as firmware on an emulated chip.

        Parameters
        ----------
        **options
            Any flag of `painedge hil`, such as `scenario` or `mcu`.

        Returns
        -------
        dict
            The keys of `painedge hil --json`, among them `passed` and `mismatches`.

        Examples
        --------
        >>> model.hil(mcu="cortex-m4")["passed"]
        """
        records = from_keywords(options, HilOptions, FirmwareOptions, ReadOptions)
        kind = kind_of(self.bundle)
        kind._warn_if_stuck(self.bundle)
        return kind.hil(self.bundle, *records).as_dict()

    def export(self, to: str, out: str | os.PathLike[str], *, force: bool = False, **options: Any) -> list[Path]:
        """Write the model in a form that runs elsewhere.

        Parameters
        ----------
        to : str
            `onnx`, `fixed`, `c` or `linux`; or, for a model trained with `device`, `rcs`, `pcs` or `percept`.
        out : path
            The folder to write into.
        force : bool
            Replace an earlier export. Files that painedge did not write are never replaced.
        **options
            Any flag of `painedge export`, such as `bits` or `prefix`.

        Returns
        -------
        list of Path
            The files that were written.

        Examples
        --------
        >>> model.export("c", "firmware", bits=32)
        """
        firmware, stimulation = from_keywords(options, FirmwareOptions, StimulationOptions)
        with protecting([self.bundle.path]):
            return kind_of(self.bundle).write_export(self.bundle, to, as_path(out), firmware, stimulation, force)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write the bundle, which `painedge.load` and every command can open.

        Parameters
        ----------
        path : path
            The folder to write, whole or not at all.
        force : bool
            Replace an earlier bundle there. Other files in its folder stay.

        Returns
        -------
        Path
            The folder.

        Examples
        --------
        >>> model.save("decoder")
        """
        if force:
            from trainer.chronic._looks import note_another_look  # slow to load

            note_another_look(self.bundle, as_path(path))
        pages = {} if self.bundle.derived or not self._has_report() else {"report.html": self.report()}
        whole = replace(self.bundle, derived={**self.bundle.derived, **pages})
        return whole.save(as_path(path), force).path

    def report(self) -> str:
        """Draw the report.

        Returns
        -------
        str
            One self-contained HTML page.

        Examples
        --------
        >>> Path("report.html").write_text(model.report(), encoding="utf-8")
        """
        page = self.bundle.derived.get("report.html") or kind_of(self.bundle).report(self.bundle)
        return page if isinstance(page, str) else page.decode()

    def __repr__(self) -> str:
        figures = self.figures
        facts: list[Any] = [self.verdict, figures.get("auc") is not None and f"AUC {figures['auc']:.3f}"]
        facts += [figures.get("can_switch") is False and "cannot switch"]
        facts += [figures["simulated"] and "simulated data", self.bundle.path != UNSAVED and f"from {self.bundle.path}"]
        return f"<{', '.join([f'painedge {self.kind} {self.id}', *filter(None, facts)])}>"

    def _repr_html_(self) -> str | None:
        """In a frame, so that the page's styles and the notebook's leave each other alone."""
        if not self._has_report():
            return None
        style = "width: 100%; height: 800px; border: 0; background: white"
        return f'<iframe sandbox="" style="{style}" srcdoc="{html.escape(self.report())}"></iframe>'

    def _has_report(self) -> bool:
        return "report" in kind_of(self.bundle).abilities

    def _rated(self, data: Any, options: dict[str, Any], record: type[DataOptions] = DataOptions) -> tuple[Any, ...]:
        """DATA and its options. Ratings that are given apart are taken to be of the model's own target."""
        if options.get("ratings") is not None and "classes" in self.bundle.document:
            options.setdefault("target", self.bundle.document["classes"]["target"])
        return data_and_options(data, options, self._inputs(), record=record)

    def _inputs(self) -> tuple[str, ...]:
        return kind_of(self.bundle).columns(self.bundle)


def _is_column(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | dict)


def _frame(records: Any) -> "DataFrame":
    import pandas as pd

    return pd.DataFrame(records)
