"""The state that training states is the state that runs."""

import json
from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import painedge
from hil_sim.formats.plain import write_npz
from hil_sim.lfp import synthesise
from hil_sim.patient import CHANNELS, pain_log_gain
from painedge.summary import training_lines
from tests.support import table_rows, write_table
from trainer.chronic._stream_replay import held_out_stream
from trainer.chronic.gated import behind_gate
from trainer.chronic.problem import pose
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.options import TrainOptions
from trainer.recording import Recording
from trainer.validation.splits import Folds

SFREQ, WINDOW_S, N_CLIPS, N_EARLY = 250.0, 6, 120, 70
HIGH = np.repeat([digit == "1" for digit in "011010010101101001011001"], 5)  # blocks of five clips
OPTIONS = {"window": WINDOW_S, "permutations": 0, "outliers": False, "cache": False}


@pytest.fixture(scope="module")
def sitting(tmp_path_factory):
    """Twelve simulated minutes, with a pop every 23 s. `early.csv` lists the first clips, and `all.csv` every one."""
    folder, rng = tmp_path_factory.mktemp("sitting"), np.random.default_rng(0)
    gains = pain_log_gain(HIGH - 0.5, 4.0)
    signal_uv = np.hstack([synthesise(rng, gain, round(WINDOW_S * SFREQ), SFREQ) for gain in gains])
    signal_uv[:, 100 :: round(23 * SFREQ)] += 40 * signal_uv.std()
    start, starts_s = datetime(2025, 1, 1, 9), WINDOW_S * np.arange(N_CLIPS)
    write_npz(Recording(signal_uv, SFREQ, CHANNELS, "simulated", start=start), folder / "eeg.npz")
    clips = pd.DataFrame({"file": "eeg.npz", "start_s": starts_s, "duration_s": WINDOW_S, "nrs": 1 * HIGH})
    clips["time"] = start + pd.to_timedelta(starts_s + WINDOW_S, "s")
    clips.to_csv(folder / "all.csv", index=False)
    clips[:N_EARLY].to_csv(folder / "early.csv", index=False)
    return folder


@pytest.mark.parametrize("options", [{}, {"max_channels": 2, "hour": True}, {"model": "lssm"}])
def test_the_replay_gives_the_runtime_s_scores_and_refusals(sitting, options):
    model = painedge.train(sitting / "early.csv", target="nrs", **OPTIONS, **options)
    streamed = model.run(sitting / "eeg.npz")["score"].to_numpy(float).reshape(N_CLIPS, WINDOW_S)

    dataset = load_dataset(sitting / "all.csv", DataOptions(target="nrs"))
    problem = behind_gate(pose(dataset, TrainOptions(**OPTIONS, **options), "nrs"), "nrs")
    later = np.arange(N_EARLY + 1, N_CLIPS)
    replayed = held_out_stream(problem, Folds(later, np.tile(np.arange(N_CLIPS) < N_EARLY, (len(later), 1))))
    assert replayed.continues[later].all()
    assert 5 < np.isnan(streamed[later]).sum() < 50
    np.testing.assert_allclose(replayed.scores[later], streamed[later], atol=0.05)


@pytest.mark.parametrize("onset", [2, 12])
def test_one_sitting_switches_as_its_figures_state(sitting, onset):
    model = painedge.train(sitting / "early.csv", target="nrs", onset=onset, **OPTIONS)
    states = model.run(sitting / "eeg.npz")["state"].to_numpy().reshape(N_CLIPS, WINDOW_S)
    settled = (np.arange(N_CLIPS) >= N_EARLY) & (np.arange(N_CLIPS) % 5 > 0)
    figures = model.figures
    assert figures["can_switch"]
    assert "one sitting" in figures["verdict_text"]
    assert "for this sitting" in figures["state_method"]
    assert f"less the {WINDOW_S - 1} s after each change" in figures["state_method"]
    assert figures["state_sensitivity"] == pytest.approx(states[settled & HIGH].mean(), abs=0.12)
    assert figures["state_specificity"] == pytest.approx(1 - states[settled & ~HIGH].mean(), abs=0.12)
    assert (figures["state_sensitivity"] > 0.7) == (onset == 2)
    assert ("The state lags" in figures["state_method"]) == (onset == 12)


def test_brief_blocks_switch_at_once_unless_told_otherwise(sitting):
    brief = pd.read_csv(sitting / "early.csv")[::3].assign(file=str(sitting / "eeg.npz"))
    model = painedge.train(brief, target="nrs", blocks=True, termination=3, **OPTIONS)
    policy = model.bundle.document["policy"]
    assert (policy["onset"], policy["termination"]) == (1, 3)


def test_a_class_in_one_block_is_named_as_the_cause(sitting):
    blocks = pd.DataFrame({"start_s": [0, 30, 90], "duration_s": [30, 60, 30], "nrs": [0, 1, 0]})
    model = painedge.train(blocks.assign(file=str(sitting / "eeg.npz")), target="nrs", blocks=True, **OPTIONS)
    assert "single stretch" in model.figures["switch_text"]
    assert model.bundle.document["policy"]["onset"] == 2


def test_two_blocks_state_no_figure(sitting):
    blocks = pd.DataFrame({"file": str(sitting / "eeg.npz"), "start_s": [0, 30], "duration_s": 30, "nrs": [0, 1]})
    model = painedge.train(blocks, target="nrs", blocks=True, **OPTIONS)
    summary = " ".join(training_lines(model.bundle.document))
    assert "too few to hold any out" in summary
    assert "95% intervals" not in summary


def test_a_flat_probability_does_not_silence_a_decoder_that_ranks_well(sitting, monkeypatch):
    monkeypatch.setattr("trainer.validation.evaluate.tempered_slope", lambda *_: 0.0)
    model = painedge.train(sitting / "early.csv", target="nrs", **OPTIONS)
    decisions = model.run(sitting / "eeg.npz")
    assert decisions["probability"].dropna().between(0.45, 0.55).all()
    assert (decisions["state"] == HIGH.repeat(WINDOW_S)).mean() > 0.75


def test_with_no_evidence_the_state_stays_off_and_training_says_so_first(cli, tmp_path):
    table = write_table(tmp_path / "table.csv", table_rows(effect=0, seed=1))
    outcome = cli("train", table, "--target", "nrs", "--permutations", 0, "--out", tmp_path / "bundle")
    assert outcome.out.startswith("This decoder cannot switch: its state would stay off. Its held-out scores do not")
    figures = painedge.load(tmp_path / "bundle").figures
    assert (figures["can_switch"], figures["state_time_on"]) == (False, 0)
    assert "Cannot switch" in (tmp_path / "bundle" / "report.html").read_text(encoding="utf-8")


def test_a_decoder_that_only_follows_the_recent_level_is_stuck_once_deployed():
    table = pd.DataFrame(table_rows(effect=0, seed=1)).assign(nrs=np.linspace(1, 9, 120))
    figures = painedge.train(table, target="nrs", model="ridge", permutations=0).figures
    assert figures["auc"] > 0.9
    assert (figures["can_switch"], figures["state_time_on"]) == (False, 1)
    assert "level of pain" in figures["switch_text"]


def test_every_use_of_a_stuck_decoder_opens_with_the_cause(sitting, cli, tmp_path):
    model = painedge.train(sitting / "early.csv", target="nrs", on_probability=1 - 1e-15, **OPTIONS)
    bundle, eeg = model.save(tmp_path / "bundle"), sitting / "eeg.npz"
    uses = [
        ("export", bundle, "--to", "onnx", "--out", tmp_path / "onnx"),
        ("run", bundle, "--file", eeg, "--duration", 1),
        ("hil", bundle, "--scenario", "no-such-scenario"),
    ]
    for words in uses:
        first = cli(*words).err.splitlines()[0]
        assert "cannot switch" in first
        assert "Leave out --on-probability" in first


def test_thresholds_of_one_run_and_of_an_old_bundle_are_judged_too(trained, caplog):
    model = painedge.Model(trained())
    model.stream()
    assert "cannot switch" not in caplog.text
    model.stream(on_probability=1e-14, off_probability=1e-15)
    assert "would stay on" in caplog.text

    document = json.loads(json.dumps(model.bundle.document))
    del document["validation"]["can_switch"]
    document["model"]["probability_slope"] = 1e-4
    document["policy"] |= {"on_probability": 0.55, "off_probability": 0.45}
    painedge.Model(replace(model.bundle, document=document)).stream()
    assert "would stay off" in caplog.text
    assert "Train it again" in caplog.text
