"""Training an onset detector into a bundle."""

import json
import logging
from pathlib import Path

from edge.bundle import Bundle, write_bundle
from edge.onset.model import ONSET_GRAPH, OnsetManifest
from trainer.onset.evaluate import evaluate, why_unscored
from trainer.onset.findings import findings, training_figures
from trainer.onset.fit import fit
from trainer.onset.graph import onset_graph
from trainer.onset.options import DetectorOptions, SpaceOptions, TrialOptions
from trainer.onset.report import CURVES, render_findings
from trainer.onset.session import Session

log = logging.getLogger(__name__)


def train(
    session: Session,
    out: Path,
    trials: TrialOptions,
    space: SpaceOptions,
    options: DetectorOptions,
    force: bool = False,
) -> Bundle:
    """Fit, evaluate on the rest of the session, and write the bundle with its page."""
    [fitted] = fit([session], trials, space, options)
    detector, spans = fitted.detector, fitted.prepared.training.spans
    evaluation = evaluate(detector, session, trials, spans)
    if problem := why_unscored(evaluation):
        log.warning("The detector is trained but not validated. %s", problem)
    figures, curves = findings(evaluation)
    figures |= training_figures(fitted)
    chosen = space.model_dump(mode="json", exclude={"subjects_dir", "fetch_fsaverage"})
    manifest = OnsetManifest(
        detector=detector,
        trained_on=spans,
        simulated=session.simulated,
        features=detector.front_end.sources,
        validation=figures,
        options=trials.model_dump(mode="json") | chosen | options.model_dump(mode="json"),
        input_sha256=tuple(dict.fromkeys(span.sha256 for span in spans)),
    )
    files = {ONSET_GRAPH: onset_graph(detector), CURVES: json.dumps(curves, allow_nan=False).encode()}
    return write_bundle(out, manifest, files, force, {"report.html": render_findings(detector, figures, curves)})
