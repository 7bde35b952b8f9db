"""`painedge.review`."""

import os
from collections.abc import Sequence
from typing import Any

from edge.bundle import Bundle
from edge.files._atomic import protecting
from painedge.given import as_path, data_and_options
from painedge.model import Model
from painedge.waiting import showing_progress
from trainer._review.options import ReviewOptions


@showing_progress()
def review(
    data: str | os.PathLike[str],
    reports: Any = None,
    target: str | None = None,
    *,
    bundle: str | os.PathLike[str] | Model | Sequence[str | os.PathLike[str] | Model] = (),
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """Review a device's record beside the diary, as at a follow-up visit.

    Parameters
    ----------
    data : path
        A folder of Percept reports, RC+S sessions or recordings.
    reports : path or DataFrame, optional
        The diary. Without it, the review shows the record and the survey.
    target : str, optional
        The diary's column of pain ratings.
    bundle : path or Model, or a sequence of them
        The detectors to judge month by month.
    out : path, optional
        The folder for the page and the tables. Without it, nothing is written.
    force : bool
        Replace an earlier review there.
    **options
        Any flag of `painedge review --help-all`, such as `since`, `program` or `washout_h`.

    Returns
    -------
    dict
        The keys of `painedge review --json`, among them `programs`, `comparisons` and `detectors`; and `timeline`
        and `reports`, as DataFrames.

    Examples
    --------
    >>> painedge.review("reports", "diary.csv", "nrs", since="2025-05-06")["comparisons"]
    """
    import pandas as pd

    from trainer._review import outputs, pipeline

    given = [bundle] if isinstance(bundle, str | os.PathLike | Model) else list(bundle)
    bundles = [as_path(each) for each in given if not isinstance(each, Model)]
    keywords = options | {"reports": reports, "target": target, "bundle": bundles}
    held, data_options, chosen = data_and_options(data, keywords, more=(ReviewOptions,))
    loaded = [each.bundle if isinstance(each, Model) else Bundle.load(as_path(each)) for each in given]
    found = pipeline.review(held, data_options, chosen, loaded)
    with protecting([as_path(data), data_options.reports, *bundles]):
        files = outputs.write_review(found, as_path(out), force) if out else []
    tables = {"timeline": pd.DataFrame(found.timeline()), "reports": pd.DataFrame(found.reports())}
    return found.result | tables | {"files": files}
