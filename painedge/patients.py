"""From a folder of patient folders to training jobs."""

import logging
import re
from pathlib import Path

from edge.bundle import MANIFEST
from edge.errors import InputError
from painedge.commands.train import TrainPaths
from painedge.flags import build_options
from painedge.settings import O
from trainer.cohort.job import Job
from trainer.cohort.store import INDEX
from trainer.data.options import DataOptions
from trainer.implant.options import DeviceOptions
from trainer.options import TrainOptions

SETTINGS = "painedge.toml"
_TABLES = (".csv", ".tsv", ".json", ".xlsx")

log = logging.getLogger(__name__)


def patient_jobs(
    cohort: Path, out: Path, data_options: DataOptions, options: TrainOptions, device: DeviceOptions
) -> tuple[list[Job], dict[str, str]]:
    """The jobs, and the error of each patient whose folder gives none."""
    if not cohort.is_dir():
        raise InputError(f"{cohort} is not a folder. Give a folder that holds one folder for each patient.")
    folders = [
        folder
        for folder in sorted(cohort.absolute().iterdir())
        if folder.is_dir() and not folder.name.startswith((".", "__")) and folder.resolve() != out.resolve()
        if not (folder / INDEX).exists() and not (folder / MANIFEST).exists()
    ]
    if not folders:
        raise InputError(f"{cohort} holds no patient folders. Put each patient's files in a folder of their own.")
    jobs, refused = [], {}
    for folder in folders:
        try:
            jobs.append(_job(folder, data_options, options, device))
        except (InputError, OSError) as error:
            refused[folder.name] = str(error)
    return jobs, refused


def _job(folder: Path, data_options: DataOptions, options: TrainOptions, device: DeviceOptions) -> Job:
    own = [path for path in folder.glob("*.toml") if path.name == SETTINGS] or list(folder.glob("*.toml"))
    if len(own) > 1:
        raise InputError(f"{folder} holds several TOML files. Name the patient's settings {SETTINGS}.")
    settings = own[0] if own else None
    data_options = _overridden(data_options, settings)
    data = _overridden(TrainPaths(), settings).data
    diary = data_options.reports and folder / data_options.reports
    if data is None:
        data, diary = (folder, diary) if diary or data_options.label else _found_data(folder)
    data_options = data_options.model_copy(update={"reports": diary})
    return Job(folder, data, data_options, _overridden(options, settings), _overridden(device, settings))


def _overridden(shared: O, settings: Path | None) -> O:
    if settings is None:
        return shared
    given = shared.model_dump(exclude_unset=True)
    chosen = build_options(type(shared), {}, settings, given, "cohort")
    for name in given:
        if getattr(chosen, name) != getattr(shared, name):
            log.info("%s sets its own %s.", settings, name)
    return chosen


def _found_data(folder: Path) -> tuple[Path, Path | None]:
    """DATA and its diary: a clip list, or else recordings with a diary, or else the only table."""
    tables = [path for path in sorted(folder.iterdir()) if path.suffix.lower() in _TABLES and path.name[0] not in ".~"]
    clip_lists = [path for path in tables if path.stem.lower() == "clips"]
    diaries = [path for path in tables if re.fullmatch("(?i).*diary.*|reports", path.stem)]
    if len(clip_lists) == 1:
        return clip_lists[0], None
    if len(diaries) == 1:
        return folder, diaries[0]
    if len(tables) == 1:
        return tables[0], None
    raise InputError(
        f"{folder}: found no clips.csv, diary.csv or single table. Name `data` and `reports` in {SETTINGS} there."
    )
