"""Simulated patients with short clips, and training without the slow drawing of a report."""

from dataclasses import replace
from unittest import mock

import numpy as np

from edge.features._front_end import Band
from hil_sim.lfp import synthesise
from hil_sim.patient import CHANNELS, pain_course, report_days
from trainer.data.dataset import Clip, Dataset, Entry
from trainer.implant import pipeline
from trainer.implant.options import DeviceOptions
from trainer.options import TrainOptions
from trainer.recording import Recording

PLANTED = ("rightacc", 21, 24, 0.25)
TWO_BANDS = (("rightacc", 18, 26, 0.1), ("rightofc", 50, 70, -0.1))


def patient(*planted, n=60, seed=0, seconds=6, sfreq=250.0, channels=CHANNELS, gain=1.0, device=None, asleep=None):
    """Each planted (channel, low Hz, high Hz, slope) ties that band's log10 power to pain.

    `asleep` gives each band's rise in sleep. Every fourth clip is then of sleep, and has no rating.
    """
    rng = np.random.default_rng(seed)
    days = report_days(rng, n)
    pain = pain_course(rng, days)
    bands = [Band(name=f"b{i}", low_hz=low, high_hz=high) for i, (_, low, high, _) in enumerate(planted)]
    clips = []
    for row in range(n):
        log_gain = np.zeros((len(channels), len(bands)))
        for index, (channel, _, _, slope) in enumerate(planted):
            log_gain[channels.index(channel), index] = slope * pain[row] + rng.normal(0, 0.1)
            log_gain[channels.index(channel), index] += asleep[index] if asleep and row % 4 == 3 else 0
        data_uv = gain * synthesise(rng, log_gain, round(seconds * sfreq), sfreq, bands)
        recording = Recording(data_uv, sfreq, channels, "simulated", simulated=True, device=device or {})
        clips.append(Clip(str(row), str(row), lambda recording=recording: recording))
    dataset = Dataset(
        source="simulated patient",
        rows=np.arange(1, n + 1),
        ratings=np.round(5 + 1.5 * pain, 1),
        hours=24 * (days % 1),
        days=days - days[0],
        clips=tuple(clips),
        channels=channels,
        sfreq=sfreq,
        ledger=tuple(Entry("row", str(row + 1)) for row in range(n)),
        simulated=True,
    )
    if not asleep:
        return dataset
    labelled = replace(dataset, ratings=(np.arange(n) % 4 == 3).astype(float))
    return replace(dataset.without(dict.fromkeys(range(3, n, 4), "no rating")), labelled_by=lambda column: labelled)


def wiring(bundle):
    """Contacts and filters for an RC+S trained on clips that state none."""
    channels = bundle.document["program"]["sensing"]["channels"]
    first = {each["name"]: 8 * (each["slot"] // 2) + each["slot"] % 2 for each in channels}
    return {"contacts": tuple(f"{name}={n + 2}-{n}" for name, n in first.items()), "filters": ("0.85,450,1700",)}


def train(dataset, out, device="rcs", **options):
    """`options` are those of DeviceOptions and TrainOptions."""
    own = {name: options.pop(name) for name in list(options) if name in DeviceOptions.model_fields}
    chosen = TrainOptions(**({"permutations": 0, "cache": False} | options))
    with mock.patch.object(pipeline, "implant_page", return_value=""):
        return pipeline.train_for_device(dataset, chosen, DeviceOptions(device=device, **own), out, True, "nrs")
