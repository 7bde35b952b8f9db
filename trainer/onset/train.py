"""Training an onset detector into a bundle, and judging one. Only `train` writes anything."""

import json
import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from edge.bundle import Bundle
from edge.errors import InputError
from edge.onset.model import ONSET_GRAPH, OnsetManifest
from trainer.graphs.export import stamped_bundle
from trainer.onset.evaluate import Evaluation, evaluate, require_scored, why_unscored
from trainer.onset.findings import findings, training_figures
from trainer.onset.fit import fit
from trainer.onset.graph import onset_graph
from trainer.onset.options import DetectorOptions, SpaceOptions, TrialOptions
from trainer.onset.report import CURVES, render, render_findings
from trainer.onset.session import Session
from trainer.report.tidy import tidy_csv

log = logging.getLogger(__name__)


def trained(session: Session, trials: TrialOptions, space: SpaceOptions, options: DetectorOptions) -> Bundle:
    """A bundle in memory, with its page. Its figures are from the part of the session that training did not see."""
    [fitted] = fit([session], trials, space, options)
    detector, spans = fitted.detector, fitted.prepared.training.spans
    evaluation = evaluate(detector, session, trials, spans)
    if problem := why_unscored(evaluation):
        log.warning("The detector is trained but not validated. %s", problem)
    figures, curves = findings(evaluation)
    chosen = space.model_dump(mode="json", exclude={"subjects_dir", "fetch_fsaverage"})
    chosen |= options.model_dump(mode="json") | {"baseline_s": options.memory_s}
    manifest = OnsetManifest(
        detector=detector,
        trained_on=spans,
        simulated=session.simulated,
        study_code=options.study_code,
        features=detector.front_end.sources,
        validation=figures | training_figures(fitted),
        options=trials.model_dump(mode="json") | chosen,
        input_sha256=tuple(dict.fromkeys(span.sha256 for span in spans)),
    )
    files = {ONSET_GRAPH: onset_graph(detector), CURVES: json.dumps(curves, allow_nan=False).encode()}
    bundle = stamped_bundle(manifest, files)
    return replace(bundle, derived={"report.html": render(bundle)})


def train(
    session: Session,
    out: Path,
    trials: TrialOptions,
    space: SpaceOptions,
    options: DetectorOptions,
    force: bool = False,
) -> Bundle:
    """Write the bundle of `trained`."""
    return trained(session, trials, space, options).save(out, force)


@dataclass(frozen=True)
class Judged:
    """`figures` are those of `onset evaluate --json`."""

    figures: dict[str, Any]
    curves: dict[str, Any]
    evaluation: Evaluation
    bundle: Bundle | None

    def files(self) -> dict[str, bytes | str]:
        """The page, and a row for each test trial."""
        page = render_findings(self.evaluation.detector, self.figures, self.curves, self.bundle)
        return {"onset.html": page, "trials.csv": tidy_csv(self.evaluation.trial_rows())}


def judge(
    session: Session, trials: TrialOptions, space: SpaceOptions, options: DetectorOptions, bundle: Bundle | None = None
) -> Judged:
    """Evaluate `bundle` as it is, or else a detector that is trained on the start of the session."""
    if bundle:
        manifest = bundle.manifest(OnsetManifest)
        _refuse_retraining(manifest, space, options)
        detector, seen, about = manifest.detector, manifest.trained_on, dict[str, Any](bundle_id=bundle.id)
    elif options.study_code:
        raise InputError("--study-code is kept in a bundle. Give it to `onset train`, and that bundle to --bundle.")
    else:
        [fitted] = fit([session], trials, space, options)
        detector, seen, about = fitted.detector, fitted.prepared.training.spans, training_figures(fitted)
    evaluation = require_scored(evaluate(detector, session, trials, seen))
    figures, curves = findings(evaluation)
    return Judged(figures | about, curves, evaluation, bundle)


def _refuse_retraining(manifest: OnsetManifest, *records: SpaceOptions | DetectorOptions) -> None:
    stored = {"false_alarms": None, "reference": None, "study_code": None} | manifest.options
    for record in records:
        for name, value in record.model_dump(mode="json", exclude_unset=True).items():
            if value != stored.get(name, value):
                flag = name.replace("_", "-")
                raise InputError(f"--{flag} differs from the bundle's, which is judged as it is. Train again with it.")
