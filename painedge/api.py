"""The functions that `import painedge` offers. Each takes its command's flags as keywords, and writes nothing."""

import os
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from edge.bundle import Bundle
from painedge.given import as_path, data_and_options
from painedge.kinds import kind_of
from painedge.model import Model
from painedge.settings import from_keywords
from painedge.waiting import showing_progress
from trainer.data.options import DataOptions
from trainer.implant.options import DeviceOptions
from trainer.options import TrainOptions
from trainer.readers.options import ReadOptions

if TYPE_CHECKING:
    from collections.abc import Sequence

    from numpy.typing import ArrayLike

    from trainer.data.load import Data
    from trainer.recording import Recording


@showing_progress()
def train(
    data: Any,
    target: "str | Sequence[str] | None" = None,
    *,
    ratings: "ArrayLike | None" = None,
    times: "ArrayLike | None" = None,
    names: "Sequence[str] | None" = None,
    estimator: Any = None,
    **options: Any,
) -> Model:
    """Fit a patient's pain decoder, and judge whether it is worth deploying.

    Parameters
    ----------
    data : path, DataFrame, array, or MNE Raw or Epochs
        A path is a feature table, a clip list or a folder of recordings. A DataFrame is a feature table or a clip
        list. An array is features shaped (reports, features), or microvolts shaped (clips, channels, samples) with
        `sfreq`. Epochs are clips, and their metadata are columns. A Raw, or a list of them, is paired by time with
        the diary `reports`, which is a path or a DataFrame.
    target : str or list, optional
        The column of pain ratings, or several to average. It is needed unless `ratings` is given.
    ratings, times : array-like, optional
        A rating, and a date and time, for each row or clip of data in memory. Without times the decoder cannot be
        compared with the clock, and the verdict says so.
    names : sequence of str, optional
        The features or channels of an array.
    estimator : scikit-learn classifier or pipeline, optional
        Use it in place of the built-in models. It is cloned in each fold, and judged by the same verdict.
    **options
        Any flag of `painedge train --help-all`, with `_` for `-`: `time`, `features`, `model`, `device` and so on.
        Only `cache` has another default, False.

    Returns
    -------
    Model
        The fitted decoder, with its `figures` and `verdict`. Keep it with `save`.

    Raises
    ------
    InputError
        If the data or an option is wrong. The message names the place and the remedy.

    Examples
    --------
    >>> model = painedge.train("painedge-demo/patient/clips.csv", target="nrs")
    >>> model.verdict
    'adds-to-clock'
    """
    keywords = options | {"target": target, "ratings": ratings, "times": times, "names": names}
    data, data_options, training, device = data_and_options(data, keywords, more=(TrainOptions, DeviceOptions))
    model = trained_model(data, data_options, training, device, estimator)
    kind_of(model.bundle)._warn_if_stuck(model.bundle)
    return model


def trained_model(
    data: "Data", data_options: DataOptions, options: TrainOptions, device: DeviceOptions, estimator: Any = None
) -> Model:
    """`train` once its options are records, which is where the command joins it."""
    from trainer.pipeline import learn

    trained = learn(data, data_options, options, device, estimator)
    return Model(trained.bundle, [asdict(entry) for entry in trained.dataset.ledger])


def load(path: str | os.PathLike[str]) -> Model:
    """Open a bundle of any kind, and verify its checksums.

    Parameters
    ----------
    path : path
        A folder that `save` or a command's `--out` wrote.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If the folder is no bundle, is damaged, or needs a newer painedge.

    Examples
    --------
    >>> painedge.load("painedge-demo/decoder").figures["n"]
    240
    """
    bundle = Bundle.load(as_path(path))
    kind_of(bundle)  # refuses a kind that is unknown here
    return Model(bundle)


def read(path: str | os.PathLike[str], *, auxiliary: bool = False, **options: Any) -> "list[Recording]":
    """Read the recordings in a file of any format that painedge knows, or in an RC+S session's folder.

    Parameters
    ----------
    path : path
    auxiliary : bool
        Keep EOG, ECG, triggers and the like, as well as the brain's channels.
    **options
        `sfreq`, `units` and `file_board`, for a file that does not state them.

    Returns
    -------
    list of Recording
        Most files hold one. Each has `data_uv`, in microvolts shaped (channels, samples), and `sfreq`, `channels`,
        `start`, `gaps` and `events`. `train` and `paf` take them.

    Examples
    --------
    >>> [recording] = painedge.read("painedge-demo/flare.edf")
    >>> recording.duration_s
    180.0
    """
    from trainer.readers import read_recordings

    return read_recordings(as_path(path), *from_keywords(options, ReadOptions), auxiliary=auxiliary)
