"""How well the onset detectors do on the public recordings. Its table is the one in docs/onset.md.

The live detector's constants were chosen on the first 12 people at rest, so only the other 12 are scored here.
"""

import contextlib
import io
import json
import logging
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
from scipy import signal

from benchmarks.markdown import section
from edge.bundle import Bundle
from edge.onset.model import ONSET_GRAPH, OnsetManifest
from painedge.app import main as painedge
from tests.onset_support import fitted, real_blink, real_ecg, real_response
from tests.support import DATA
from trainer.onset.evaluate import evaluate
from trainer.onset.graph import onset_graph
from trainer.onset.options import TrialOptions
from trainer.onset.rates import rate_interval, share_interval
from trainer.onset.session import load_session
from trainer.onset.trace import run_detector

TRIALS = TrialOptions()
LASER = {"S01": "lep_letswave/S01-epo.fif", "S02": "lep_letswave/S02-epo.fif", "Zhang": "lep_zhang/data_lep.mat"}
SFREQ, HALF = 125, 3750  # of the recordings of rest
BOTH = (1, None)  # --false-alarms of the table's two columns
METHOD = "The method is in docs/onset.md. Brackets are 95% intervals, and alarms are false ones a minute."


def share(count, total):
    low, high = share_interval(int(count), total)
    return f"{count / total:.0%} of {total} ({100 * low:.0f}-{high:.0%})"


def rate(count, minutes):
    low, high = rate_interval(int(count), minutes)
    return f"{count / minutes:.1f} ({low:.1f}-{high:.1f})"


def judged(session, false_alarms, **space):
    model = fitted(session, space, false_alarms=false_alarms)
    return evaluate(model.detector, session, TRIALS, model.prepared.training.spans)


def detected(evaluation):
    return np.mean([np.isfinite(each.latency_ms) for each in evaluation.outcomes])


def laser_rows(sessions):
    found = {name: [judged(session, each).summary() for each in BOTH] for name, session in sessions.items()}
    columns = list(zip(*found.values(), strict=True))
    for name, pair in found.items():
        cells = [share(round(each["detection_rate"] * each["n_stimuli"]), each["n_stimuli"]) for each in pair]
        yield f"laser stimuli detected, {name}", *cells
    totals = [sum(each["n_stimuli"] for each in own) for own in columns]
    hits = [sum(each["detection_rate"] * each["n_stimuli"] for each in own) for own in columns]
    yield "all their stimuli together", *(f"{hit / n:.0%} of {n}" for hit, n in zip(hits, totals, strict=True))
    yield "mean of the three people", *(f"{np.mean([each['detection_rate'] for each in own]):.0%}" for own in columns)
    others = []
    for session in sessions.values():
        firsts = np.linspace(1, len(session.trials) - min(10, len(session.trials) // 2) + 1, 5).round().astype(int)
        others += [detected(judged(session, 1, first_trial=int(first))) for first in firsts]
    yield "the same, over five choices of training trials", f"{np.mean(others):.0%}", ""
    alone = [detected(judged(session, 1, train_trials=0)) for session in sessions.values()]
    yield "the same, with `--train-trials 0`", f"{np.mean(alone):.0%}", ""
    for label, key, spec in (("median latency of each, ms", "latency_ms", ".0f"), ("AUC of each", "auc", ".2f")):
        yield label, *(", ".join(format(each[key], spec) for each in own) for own in columns)
    counts = [[sum(each[key] for each in own) for key in ("n_false_alarms", "quiet_minutes")] for own in columns]
    yield "alarms: before those stimuli", *(rate(*each) for each in counts)
    worst = [
        min(judged(session, None, first_trial=first + 1).auc for first in range(len(session.trials)))
        for session in (sessions["S01"], sessions["S02"])
    ]
    yield "worst AUC of S01 and S02, training on each trial in turn", "", ", ".join(f"{auc:.2f}" for auc in worst)


def noises(rest_uv, other_uv, ecg_uv, ecg_sizes, blink_uv):
    """By name, what a detector that was trained on this person's rest is scored on."""
    later = np.arange(HALF) > 5 * SFREQ
    blinks_uv = np.tile(np.pad(blink_uv, ((0, 0), (4 * SFREQ, 0))), 6)

    def tripled(*band_hz):
        sections = signal.butter(3, band_hz, "bandpass", fs=SFREQ, output="sos")
        return rest_uv + 2 * later * signal.sosfiltfilt(sections, rest_uv)

    return {
        "rest": rest_uv,
        "the noise doubles": rest_uv * (1 + later),
        "alpha triples": tripled(8, 13),
        "theta triples": tripled(3, 7),
        "another person's rest": other_uv,
        "a blink every 5 s": rest_uv + blinks_uv,
        "ECG, alike on all channels": rest_uv + ecg_uv,
        "ECG, 30 to 100% on each": rest_uv + ecg_sizes * ecg_uv,
    }


def alarm_rows(people):
    rng, counts = np.random.default_rng(0), defaultdict(lambda: np.zeros((2, 2)))
    ecg_uv, blink_uv = real_ecg(DATA)[:HALF], real_blink(DATA, people[0].channels)
    for number, person in enumerate(people):
        for shift in (0, HALF):
            rest_uv, other_uv = (np.roll(each.segments[0], shift, axis=1) for each in (person, people[number - 1]))
            sizes = rng.uniform(0.3, 1, (len(rest_uv), 1))
            cases = noises(rest_uv[:, HALF:], other_uv[:, HALF:], ecg_uv, sizes, blink_uv)
            for column, false_alarms in enumerate(BOTH):
                detector = fitted(replace(person, segments=(rest_uv,)), false_alarms=false_alarms).detector
                for name, signal_uv in cases.items():
                    [trace] = run_detector(detector, replace(person, segments=(signal_uv,)))
                    counts[name][column] += trace.onset.sum(), np.isfinite(trace.z).sum() * trace.size / SFREQ / 60
    for name, pair in counts.items():
        yield f"alarms: {name}", *(rate(*each) for each in pair)
    for name, path in (
        ("EEGLAB's sample, between its stimuli", "erp_eeglab/eeglab_data.set"),
        ("a Cyton, with blinks and jaw clenches", "openbci/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt"),
        ("an Enobio, with its own ECG", "artefacts/enobio_ecg.edf"),
    ):
        session = load_session(DATA / path, TRIALS)
        pair = [judged(session, each).summary() for each in BOTH]
        yield f"alarms: {name}", *(rate(each["n_false_alarms"], each["quiet_minutes"]) for each in pair)


def run(detector, channels, signal_uv):
    """The times of the onsets that `painedge run` prints."""
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as printed:
        bundle, file = Path(folder) / "bundle", Path(folder) / "rest_raw.fif"
        Bundle.of(OnsetManifest(detector=detector), {ONSET_GRAPH: onset_graph(detector)}).save(bundle)
        mne.io.RawArray(signal_uv * 1e-6, mne.create_info(list(channels), SFREQ, "eeg")).save(file)
        with contextlib.suppress(SystemExit):
            painedge(["run", str(bundle), "--file", str(file)])
    return np.array([line["t"] for line in map(json.loads, printed.getvalue().splitlines()) if line["state"]])


def response_rows(people, sessions):
    rng, hits, channels = np.random.default_rng(0), defaultdict(list), people[0].channels
    responses, ecg_uv = {name: real_response(sessions[name], channels) for name in ("S01", "S02")}, real_ecg(DATA)
    for person in people:
        [rest_uv] = person.segments
        beating_uv = rest_uv + rng.uniform(0.3, 1, (len(channels), 1)) * ecg_uv
        clean, beating = (
            fitted(replace(person, segments=(each,)), false_alarms=1).detector for each in (rest_uv, beating_uv)
        )
        starts = (SFREQ * (np.arange(2, 28, 3.5) + rng.uniform(0, 1, 8))).astype(int)
        for name, source, detector, noise_uv in (
            ("S01's", "S01", clean, rest_uv),
            ("S02's", "S02", clean, rest_uv),
            ("S02's, with uneven ECG that training saw", "S02", beating, beating_uv),
            ("S02's, with uneven ECG that it did not", "S02", clean, beating_uv),
        ):
            signal_uv = noise_uv[:, HALF:].copy()
            for start in starts:
                signal_uv[:, start : start + SFREQ] += responses[source]
            after_s = run(detector, channels, signal_uv) - starts[:, None] / SFREQ
            hits[name].extend(((after_s > 0.1) & (after_s <= 0.6)).any(axis=1))
    for name, found in hits.items():
        yield f"added, found: {name}", share(sum(found), len(found)), ""


def main() -> str:
    logging.disable(logging.WARNING)
    mne.set_log_level("error")
    sessions = {name: load_session(DATA / path, TRIALS) for name, path in LASER.items()}
    people = [load_session(path, TRIALS) for path in sorted((DATA / "rest_eegmat").glob("*.edf"))[12:]]
    rows = [*laser_rows(sessions), *alarm_rows(people), *response_rows(people, sessions)]
    return section("Accuracy", METHOD, ("", "live, `--false-alarms 1`", "the paper's"), rows)


if __name__ == "__main__":
    print(main())
