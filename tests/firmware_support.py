"""Bundles for the firmware and hardware-in-the-loop tests, each made once."""

import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from edge.bundle import Bundle
from edge.features._context import Context
from edge.features._front_end import DEFAULT_BANDS, FrontEnd
from edge.manifest import FeatureRange, LinearModel, Manifest, PainClasses
from edge.stages._gate import ChannelBounds, Gate
from firmware_params.onset.export import ONSET
from hil_sim.loop.brain import Brain
from hil_sim.loop.subject import DecoderSubject
from hil_sim.mcu.sources import Firmware
from tests.onset_support import fitted, live, recording, session_of, write_detector
from tests.support import small_bundle

FIXTURES = Path(__file__).parent / "fixtures" / "firmware"
STRICT_C = ("-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror")
SANITIZERS = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all")

_FOLDER = tempfile.TemporaryDirectory(prefix="painedge-tests-")
_RECIPES = {
    "default": {},
    "quick": {"window": 5},  # scenarios are timed in windows, so this makes them short
    "lasso": {"window": 5, "model": "lasso", "exclude": ("58-62",), "features": "ofc"},
    "everything": {"window": 6, "model": "lssm", "hour": True, "history": 2},
}


def trained(name="quick"):
    return _trained(name)


@cache
def _trained(name):
    return small_bundle(Path(_FOLDER.name) / name, clips=36, effect=6.0, **_RECIPES[name])


@cache
def brain():
    return Brain(DecoderSubject(trained()))


def lfp_counts(params, n_frames):
    """Signal like the trained bundles' own, in which pain comes and goes."""
    pain = 0.5 - np.cos(np.arange(n_frames) / 3)
    return params.to_counts(brain().synth(np.random.default_rng(0)).blocks(brain().log_gain(pain)))


def edited(bundle, **parts):
    """The bundle with some keys of its manifest's tables changed. Its graphs stay as they were."""
    changes = {key: bundle.document[key] | values for key, values in parts.items()}
    return Bundle(bundle.path, bundle.document | changes, bundle.files)


def made_up(
    sfreq, n_channels=2, window=3, summary="mean", context=None, scale=1.0, channels=None, target="nrs", bands=None
):
    """A bundle with random weights and no graphs, for shapes that would be slow to train."""
    bands = bands or tuple(band for band in DEFAULT_BANDS if band.high_hz <= sfreq / 2)
    channels = channels or tuple(f"ch{number}" for number in range(n_channels))
    front_end = FrontEnd(channels=channels, sfreq=sfreq, bands=bands, window_frames=window, summary=summary)
    context = context or Context()
    names = (*front_end.window_features, *context.names(front_end.window_features))
    rng, ones = np.random.default_rng(0), np.ones(len(names))
    manifest = Manifest(
        features=names,
        front_end=front_end,
        context=context,
        model=LinearModel(center=tuple(ones), weights=tuple(scale * rng.normal(size=len(names))), intercept=0.1),
        classes=PainClasses(target=target, high_from=5, low_below=5),
        training_range=FeatureRange(low=tuple(0 * ones), high=tuple(2 * ones), sd=tuple(ones / 2)),
    )
    return Bundle(Path("made-up"), manifest.model_dump(mode="json"), {})


def gated(bundle):
    """A made-up bundle with a gate on all its channels. Noise passes it, and only the largest signals do not."""
    front_end = bundle.manifest(Manifest).front_end
    frame, window = len(front_end.bands) + 4, len(front_end.bands) + 3
    bounds = {"frame_low": (-8,) * frame, "frame_high": (11.1,) * frame, "span": 4}
    bounds |= {"window_low": (-8,) * window, "window_high": (8,) * window}
    gate = Gate(channels=tuple(ChannelBounds(channel=name, **bounds) for name in front_end.channels))
    return Bundle(bundle.path, bundle.document | {"gate": gate.model_dump(mode="json")}, bundle.files)


@cache
def onset_bundle(name):
    """A small detector at 80 Hz: the live one, or the paper's with that amplitude."""
    session = session_of(recording([60] * 4, sfreq=80.0))
    found = live(session) if name == "live" else fitted(session, amplitude=name)
    return write_detector(found.detector, Path(_FOLDER.name) / f"onset-{name}")


def onset_firmware(name):
    return Firmware.export(onset_bundle(name), kind=ONSET)


def eeg_counts(firmware, n_bins):
    """Signal like that detector's own, before any stimulus."""
    params = firmware.params
    return params.counts(recording([0] * 2, sfreq=80.0, seed=1).data_uv[:, : n_bins * params.bin_samples])


def need(*programs):
    """Skip without these programs, except in CI, which installs them."""
    if missing := [name for name in programs if not shutil.which(name)]:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {', '.join(missing)}")


def host_cc(folder, *arguments):
    need("cc")
    done = subprocess.run(["cc", *STRICT_C, *arguments], cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
