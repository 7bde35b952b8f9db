"""Blocks, groups and several scales, crossed with implants and with the older options and commands."""

import json
import logging
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import painedge
from painedge import InputError
from tests.sitting_support import LABELS, save, sitting
from tests.support import table_rows

ORDER = [0, 1, 1, 0, 0, 1, 0, 1, 1, 0, 1, 0]
QUICK = {"label": LABELS, "permutations": 0}


@pytest.fixture(scope="module")
def detector():
    return painedge.train(sitting(ORDER, block_s=16), device="rcs", band="alpha=8-12", **QUICK)


def test_an_implant_trained_on_one_sitting_counts_blocks_and_says_what_that_cannot_show(detector):
    figures = detector.figures
    assert figures["state_sensitivity"] == 1
    assert figures["state_sensitivity_interval"][0] == pytest.approx(6 / (6 + 1.96**2), abs=0.05)  # Wilson, 6 of 6
    assert "one sitting" in figures["verdict_text"]
    assert "reports" not in figures["state_method"] + figures["verdict_text"]


def test_an_implant_tells_a_second_run_of_its_protocol_from_its_own(detector):
    for seed in (1, 2, 3):
        result = detector.check(sitting(ORDER, block_s=16, seed=seed), label=LABELS)
        assert (result["n"], result["n_trained_on"], result["n_older"]) == (12, 0, 0)
    with pytest.raises(InputError, match="trained on every one"):
        detector.check(sitting(ORDER, block_s=16), label=LABELS)


@pytest.mark.parametrize("seed", [14, 16])
def test_a_decoder_with_no_link_names_the_state_that_it_really_keeps(seed):
    recording = sitting(ORDER, block_s=16, seed=seed, alpha_uv=(3, 3))
    model = painedge.train(recording, **QUICK)
    assert not any(decision.state for decision in model.stream().push(recording.data_uv))
    assert "would stay off" in model.figures["switch_text"]


def test_the_hour_is_refused_for_one_sitting_and_a_gap_that_blocks_lower_is_named(tmp_path, caplog):
    path = save(tmp_path / "sitting.edf", sitting(ORDER))
    with pytest.raises(InputError, match="Leave out --hour"):
        painedge.train(path, hour=True, **QUICK)
    with pytest.raises(InputError, match="none to average"):
        painedge.train(path, target="nrs,vas", **QUICK)
    with caplog.at_level(logging.WARNING):
        model = painedge.train(path, gap=2, **QUICK)
    assert "--gap is lowered to 0" in caplog.text

    times = pd.to_datetime(model.predict(path, label=LABELS)["time"])
    assert list(times) == list(pd.date_range("2025-01-01 09:00", periods=24, freq="4s"))

    pd.DataFrame({"file": "sitting.edf", "start_s": [0, 8], "duration_s": 8, "nrs": [0, 1]}).to_csv(tmp_path / "a.csv")
    with pytest.raises(InputError, match="another name here, give that with --target"):
        model.check(tmp_path / "a.csv", blocks=True)


def test_scales_may_be_listed_and_those_that_cancel_are_named(caplog):
    table = pd.DataFrame(table_rows(48))
    table["relief"] = np.clip(10 - table["nrs"] + np.arange(48) % 3, 0, 10)
    with caplog.at_level(logging.WARNING):
        painedge.train(table, target=["nrs", "relief"], higher_is_better="relief", permutations=0)
        assert "runs against" not in caplog.text
        painedge.train(table, target=["nrs", "relief"], permutations=0)
        painedge.train(table, target="relief", permutations=0)
    assert "'relief' runs against 'nrs'" in caplog.text and "High 'relief' is taken as high pain" in caplog.text


def test_a_mean_of_scales_on_a_grown_diary_is_another_look(tmp_path, caplog):
    table = pd.DataFrame(table_rows(60))
    table["vas"] = np.clip(10 * table["nrs"] + np.arange(60) % 7, 0, 100)
    with caplog.at_level(logging.WARNING):
        for rows in (table[:45], table):
            painedge.train(rows, target="nrs,vas", permutations=0).save(tmp_path / "decoder", force=True)
    assert "another look: 45 of these 60 reports" in caplog.text


def test_an_adapted_decoder_is_not_judged_on_the_sittings_that_it_left_behind(tmp_path):
    first = save(tmp_path / "all" / "1.edf", sitting(ORDER))
    minute = save(tmp_path / "all" / "2.edf", sitting([0, 1], 16, seed=1, gain=3.5), datetime(2025, 1, 2, 9))
    save(tmp_path / "all" / "3.edf", sitting(ORDER, seed=2, gain=3.5), datetime(2025, 1, 2, 9, 5))
    adapted = painedge.train(first, **QUICK).adapt(minute, label=LABELS)
    result = adapted.check(tmp_path / "all", label=LABELS)
    assert (result["status"], result["n"], result["known_to_be_newer"]) == ("holds", 12, True)


def test_an_adapted_decoder_says_when_a_runs_thresholds_keep_it_off(tmp_path, cli):
    faint = {"block_s": 16, "alpha_uv": (4, 2)}
    minute = save(tmp_path / "minute.edf", sitting([0, 1], seed=1, **faint))
    painedge.train(sitting(ORDER, **faint), **QUICK).adapt(minute, label=LABELS).save(tmp_path / "adapted")
    outcome = cli("run", tmp_path / "adapted", "--file", minute, "--on-probability", 0.999999)
    assert outcome.err.startswith("warning: This decoder cannot switch") and '"state": 1' not in outcome.out
    assert "cannot switch" not in cli("run", tmp_path / "adapted", "--file", minute).err


def test_a_cohort_takes_each_patients_marked_recordings(tmp_path, cli):
    save(tmp_path / "all" / "P1" / "sitting.edf", sitting(ORDER))
    flags = ("--label", LABELS[0], "--label", LABELS[1], "--permutations", 0, "--jobs", 1, "--json")
    outcome = cli("cohort", tmp_path / "all", *flags, "--out", tmp_path / "out")
    assert json.loads(outcome.out)["patients"][0]["verdict"] == "adds-to-clock"
