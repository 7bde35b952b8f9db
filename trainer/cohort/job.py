"""One patient's training, as a piece of work that can run in any process."""

import hashlib
import threading
from dataclasses import dataclass, field
from pathlib import Path

from edge.bundle import MANIFEST
from edge.errors import InputError
from edge.version import __version__
from trainer.data.options import DataOptions
from trainer.implant.options import DeviceOptions
from trainer.options import TrainOptions
from trainer.pipeline import learn
from trainer.progress import warnings_only

_ONE_AT_A_TIME = threading.Lock()  # Dask runs jobs in threads, but plot styles and thread limits are a process's


@dataclass(frozen=True)
class Job:
    """`name` is that of the patient's `folder`, and of the bundle."""

    folder: Path
    data: Path
    data_options: DataOptions
    options: TrainOptions
    device: DeviceOptions = field(default_factory=DeviceOptions)

    @property
    def name(self) -> str:
        return self.folder.name

    def fingerprint(self) -> str:
        """Changes with the options, and with the content of the folder, the data and the diary."""
        digest = hashlib.sha256(__version__.encode())
        for record in (self.data_options, self.options, self.device):
            digest.update(record.model_dump_json(exclude={"reports", "cache"}).encode())
        for named in filter(None, (self.folder, self.data, self.data_options.reports)):
            digest.update(named.name.encode(errors="replace"))
            for path in _inputs(named) if named == self.folder or not named.is_relative_to(self.folder) else ():
                with path.open("rb") as stream:
                    digest.update(hashlib.file_digest(stream, "sha256").digest())
        return digest.hexdigest()


def _inputs(path: Path) -> list[Path]:
    """The files at or under a path, less hidden ones and any bundles that were trained there."""
    if not path.is_dir():
        return [path] if path.is_file() else []
    files = sorted(file for file in path.rglob("*") if file.is_file() and not file.name.startswith("."))
    bundles = {file.parent for file in files if file.name == MANIFEST} - {path}
    return [file for file in files if file.parent not in bundles]


@dataclass(frozen=True)
class Done:
    """A bundle's `files`, or else the `error`. Only the process that owns the output folder writes to it."""

    name: str
    files: dict[str, bytes] = field(default_factory=dict)
    error: str = ""


def work(job: Job) -> Done:
    try:
        with _ONE_AT_A_TIME, warnings_only():
            return Done(job.name, learn(job.data, job.data_options, job.options, job.device).bundle.contents())
    except (InputError, OSError) as error:
        return Done(job.name, error=str(error))
    except Exception as error:  # one patient's failure, whatever it is, stops no other
        return Done(job.name, error=f"{type(error).__name__}: {error}. Run `painedge train` on this patient alone.")
