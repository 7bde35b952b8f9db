"""`painedge cohort`: train what is not yet trained, and summarise all."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from edge.bundle import Bundle
from edge.errors import InputError
from edge.files._atomic import check_file, write_files
from edge.progress import track
from trainer.cohort.job import Job
from trainer.cohort.options import CohortOptions
from trainer.cohort.page import cohort_page
from trainer.cohort.reasons import without_names
from trainer.cohort.store import Store
from trainer.cohort.workers import as_finished
from trainer.report.tidy import tidy_csv

PAGE = "index.html"
TABLE = "summary.csv"
_FIGURES = ("n", "n_high", "auc", "auc_forward", "auc_clock", "auc_brain_clock", "p", "r2", "p_gain")
_OUTDATED = "Its bundle was not trained from today's data and options, or is damaged. Add --force to replace it."

log = logging.getLogger(__name__)


def train_cohort(
    jobs: Sequence[Job],
    out: str | Path,
    options: CohortOptions | None = None,
    force: bool = False,
    refused: Mapping[str, str] | None = None,
) -> list[dict[str, Any]]:
    """One row for each patient, whose `status` is `trained`, `kept` or `failed`.

    `force` replaces bundles whose inputs have changed. `refused` gives the error of each patient with no job.
    """
    store = Store(Path(out))
    for name in (TABLE, PAGE):
        check_file(store.folder / name, force=True)
    rows = {name: _row(name, "failed", error=error) for name, error in (refused or {}).items()}
    fingerprints, due = {}, []
    for job in jobs:
        try:
            fingerprints[job.name] = job.fingerprint()
        except OSError as error:
            rows[job.name] = _row(job.name, "failed", error=str(error))
            continue
        if bundle := store.current(job.name, fingerprints[job.name]):
            rows[job.name] = _row(job.name, "kept", bundle)
        elif (store.folder / job.name).exists() and not force:
            rows[job.name] = _row(job.name, "failed", error=_OUTDATED)
        else:
            due.append(job)
    log.info("Training %d of %d patients", len(due), len(due) + len(rows))
    finished = as_finished(due, options or CohortOptions()) if due else ()
    for count, done in enumerate(track(finished, "Training patients", len(due)), start=1):
        row = _row(done.name, "failed", error=done.error)
        if done.files:
            try:
                row = _row(done.name, "trained", store.put(done.name, fingerprints[done.name], done.files))
            except InputError as error:
                row["error"] = str(error)
        rows[done.name] = row
        log.info("%d of %d: %s, %s", count, len(due), done.name, row["verdict"] or "failed")
    ordered = [rows[name] for name in sorted(rows)]
    targets = {job.data_options.target or "" for job in jobs}
    shown = [
        {key: value for key, value in row.items() if key != "error"} | {"reason": without_names(row["error"], targets)}
        for row in ordered
    ]
    write_files(store.folder, {TABLE: tidy_csv(shown), PAGE: cohort_page(shown)}, force=True)
    return ordered


def _row(name: str, status: str, bundle: Bundle | None = None, error: str = "") -> dict[str, Any]:
    document = bundle.document if bundle else {}
    figures = document.get("validation", {})
    low, high = figures.get("intervals", {}).get("auc", (None, None))
    return (
        {"patient": name, "status": status, "verdict": document.get("verdict")}
        | {key: figures.get(key) for key in _FIGURES}
        | {"auc_low": low, "auc_high": high, "simulated": document.get("simulated"), "error": error}
        | {"bundle_id": bundle.id if bundle else None, "study_code": document.get("study_code")}
    )
