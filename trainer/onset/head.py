"""The template head: its cortex, the paper's eight regions, and a forward model."""

import logging
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans, invert_transform

from edge.arrays import Floats
from edge.errors import InputError, require_extra
from trainer.onset.options import SpaceOptions

log = logging.getLogger(__name__)

_DESIKAN = {
    "precentral": ("precentral",),
    "postcentral": ("postcentral",),
    "acc": ("caudalanteriorcingulate", "rostralanteriorcingulate"),
    "insula": ("insula",),
}
REGIONS = tuple(f"{region}-{side}" for region in _DESIKAN for side in ("lh", "rh"))
_TEMPLATES = ("fsaverage", "fsaverage6", "fsaverage5", "fsaverage4")  # all share MNE's fsaverage transform
_TRANSFORM = Path(mne.__file__).parent / "data" / "fsaverage" / "fsaverage-trans.fif"
_SHELLS = (0.90, 0.92, 0.97, 1.0)  # brain, fluid, skull and scalp, as MNE has them
_CLEARANCE = 1.02
_NEEDED = ("surf/{}.white", "surf/{}.sphere", "label/{}.aparc.annot")


@dataclass(frozen=True)
class Head:
    """`labels` follow REGIONS. `bem` is the folder's three-layer solution, if it has one."""

    sources: Any
    labels: list[Any]
    bem: Path | None

    def forward(self, info: Any) -> Any:
        if self.bem:
            return mne.make_forward_solution(info, "fsaverage", self.sources, self.bem, meg=False)
        # MNE holds sources in the MRI's frame against spheres in the head's, and drops a quarter of the cortex
        # as lying outside. With the cortex moved beforehand, the two frames are one.
        sources, to_head = self.sources.copy(), invert_transform(mne.read_trans(_TRANSFORM))
        for side in sources:
            side["rr"], side["nn"] = apply_trans(to_head, side["rr"]), apply_trans(to_head, side["nn"], move=False)
        spheres = _spheres_around(np.vstack([side["rr"][side["vertno"]] for side in sources]))
        return mne.make_forward_solution(info, None, sources, spheres, meg=False)


def _spheres_around(cortex_m: Floats) -> Any:
    """Shells that hold the whole cortex, whatever the cap. MNE projects the electrodes on to the outermost."""
    center = np.linalg.lstsq(np.c_[2 * cortex_m, np.ones(len(cortex_m))], (cortex_m**2).sum(axis=1))[0][:3]
    reach = np.linalg.norm(cortex_m - center, axis=1).max()
    return mne.make_sphere_model(center, _CLEARANCE * reach / _SHELLS[0], relative_radii=_SHELLS)


def find_template(options: SpaceOptions) -> Path:
    """The template subject's folder. Nothing is downloaded unless the user asked for it."""
    require_extra("source", "Source space")
    if options.fetch_fsaverage:
        log.info("Fetching fsaverage through MNE, unless it is already there.")
        return Path(mne.datasets.fetch_fsaverage(options.subjects_dir))
    if (folder := options.subjects_dir) is None:
        raise InputError(
            "Source space needs a template head. Name a FreeSurfer subjects folder with --subjects-dir, "
            "or add --fetch-fsaverage to let MNE download one."
        )
    candidates = [folder / name for name in _TEMPLATES] + [folder] * (folder.name in _TEMPLATES)
    if (subject := next((each for each in candidates if each.is_dir()), None)) is None:
        raise InputError(
            f"{folder} holds none of {', '.join(_TEMPLATES)}. Give the folder that does to --subjects-dir."
        )
    for name in (pattern.format(side) for pattern in _NEEDED for side in ("lh", "rh")):
        if not (subject / name).is_file():
            raise InputError(f"{subject / name} is missing. Copy the whole of {subject.name} from FreeSurfer.")
    return subject


@lru_cache(maxsize=2)
def load_head(subject: Path) -> Head:
    try:
        sources = mne.setup_source_space(subject.name, "ico4", subjects_dir=subject.parent, add_dist=False)
        atlas = {each.name: each for each in mne.read_labels_from_annot(subject.name, subjects_dir=subject.parent)}
        labels = []
        for region in REGIONS:
            name, side = region.split("-")
            first, *others = (atlas[f"{part}-{side}"] for part in _DESIKAN[name])
            labels.append(sum(others, first))
    except (ValueError, KeyError, IndexError, RuntimeError) as error:
        raise InputError(f"{subject} is damaged ({error}). Copy it again from FreeSurfer.") from None
    return Head(sources, labels, min(subject.glob("bem/*-*-*-*-bem-sol.fif"), default=None))
