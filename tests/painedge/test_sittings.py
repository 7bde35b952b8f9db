"""A sitting of blocks, several groups, and adapting to a new sitting: as a user meets them."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import painedge
from painedge import InputError
from tests.sitting_support import LABELS, SFREQ, save, sitting
from tests.support import TABLE_FEATURES, table_rows, write_table
from tests.tour import FIXTURES
from trainer.chronic._adapt.refit import Evidence, held_out_groups, refitted

FLAGS = ("--label", LABELS[0], "--label", LABELS[1])
ORDER = [0, 1] * 6
NEW_GAIN = 3.5


@pytest.fixture(scope="module")
def parent():
    return painedge.train(sitting(ORDER), label={"rest": 0, "cold": 7}, permutations=20)


@pytest.fixture(scope="module")
def adapted(parent):
    return parent.adapt(sitting([0, 1], block_s=16, seed=1, gain=NEW_GAIN), label=("rest=0", "cold=7"))


def states(model, recording):
    """The last decision in each block of 8 s."""
    return [each.state if each.valid else None for each in model.stream().push(recording.data_uv) if each.t % 8 == 0]


def people(offsets, effect=2.0, n_rows=16):
    return pd.DataFrame(
        row | {"patient": f"Person-{seed}"}
        for seed, offset in enumerate(offsets)
        for row in table_rows(n_rows, effect, seed, offset=offset)
    )


def test_twelve_alternating_blocks_earn_a_yes_that_a_later_sitting_confirms(parent):
    figures = parent.figures
    assert (parent.verdict, figures["n"], figures["n_high"], figures["n_clips"]) == ("adds-to-clock", 12, 6, 24)
    assert "12 blocks (24 clips)" in parent.report()
    assert parent.check(sitting(ORDER, seed=2), label=("rest=0", "cold=7"))["status"] == "holds"
    assert parent.check(sitting(ORDER[:4], seed=2), label=("rest=0", "cold=7"))["status"] == "too-little-data"
    with pytest.raises(InputError, match="needs 10 blocks"):
        parent.plan()


def test_a_later_sitting_in_which_the_gate_refuses_one_class_has_shifted(parent):
    later = sitting(ORDER, seed=2)
    gain = np.repeat(np.where(ORDER, NEW_GAIN, 1), 8 * SFREQ)
    result = parent.check(replace(later, data_uv=gain * later.data_uv), label=("rest=0", "cold=7"))
    assert result["status"] == "shifted"
    assert "new clips in high pain (100%)" in result["status_text"]


def test_twelve_blocks_show_a_stuck_state_and_point_to_adapt(parent):
    result = parent.check(sitting(ORDER, seed=2, alpha_uv=(12, 11)), label=("rest=0", "cold=7"))
    assert "The state is stuck" in result["status_text"]
    assert "painedge adapt" in result["status_text"]


@pytest.mark.parametrize(("order", "advice"), [(ORDER[:6], "needs 10"), (sorted(ORDER), "changes too seldom")])
def test_too_few_blocks_or_changes_are_too_little_data(cli, tmp_path, order, advice):
    run = save(tmp_path / "run.edf", sitting(order))
    figures = cli("train", run, *FLAGS, "--window", 8, "--permutations", 0, "--out", tmp_path / "out", "--json").json
    assert figures["verdict"] == "too-little-data"
    assert advice in figures["verdict_text"]
    assert "random order" in figures["verdict_text"]


def test_groups_are_unseen_and_unnamed_and_show_what_adapting_does(cli, tmp_path):
    table, out = people(4.0 * np.arange(8) % 12), tmp_path / "all"
    table.to_csv(tmp_path / "all.csv", index=False)
    flags = "--target nrs --group patient --threshold 5 --shrinkage 0 --permutations 0"
    outcome = cli("train", tmp_path / "all.csv", *flags.split(), "--out", out)
    assert "Verdict: adds-to-clock. Within 8 groups" in outcome.out
    assert not any(b"person-" in path.read_bytes().lower() for path in out.iterdir())

    model, x, high = painedge.load(out), table[list(TABLE_FEATURES)], table["nrs"] >= 5
    own = table["patient"] == "Person-2"
    unseen = LinearDiscriminantAnalysis("lsqr", priors=[0.5, 0.5]).fit(x[~own], high[~own]).decision_function(x[own])
    assert model.scores.query("group == 3")["score"].to_numpy() == pytest.approx(unseen, abs=1e-6)
    assert model.figures["groups"][2]["sensitivity"] == np.mean(unseen[high[own]] >= 0)

    new = model.adapt(pd.DataFrame(table_rows(8, 2.0, seed=9, offset=30)))
    assert len(new.figures["held_out_groups"]) == 8
    assert new.figures["balanced_accuracy_after"] > new.figures["balanced_accuracy_before"] + 0.1
    assert "each held out in turn" in new.report()


def test_the_refit_is_lda_on_rows_that_are_centred_by_group():
    rng, groups, high = np.random.default_rng(0), np.repeat([1, 2, 0], 20), np.arange(60) % 2 == 1
    x = rng.normal(size=(60, 3)) + np.outer(high, [1, 0, -1]) + 10 * groups[:, None]
    rows = Evidence(x, high, groups)
    line = refitted(rows[groups > 0], rows[groups == 0], shrinkage=0)  # a third of the rows, at a third of the weight
    centred = x - pd.DataFrame(x).groupby(groups).transform("mean").to_numpy()
    expected = LinearDiscriminantAnalysis("lsqr").fit(centred, high).decision_function(centred[groups == 0])
    assert line.score(x[groups == 0]) == pytest.approx(expected)


def test_what_merely_sets_two_blocks_apart_is_not_credited_to_adapting():
    rng, blocks = np.random.default_rng(0), np.repeat(np.arange(120), 4)
    x = 3 * rng.normal(size=(120, 30))[blocks] + rng.normal(size=(480, 30))  # no link with the class
    rows = Evidence(x, blocks % 2 == 1, blocks // 6)
    found = held_out_groups(rows, blocks, (2, 2), None)
    assert {(group["n_tested"], group["same_blocks"]) for group in found} == {(16, False)}
    assert np.mean([group["after"] for group in found]) == pytest.approx(0.5, abs=0.12)
    two = blocks % 6 < 2
    assert all(group["same_blocks"] for group in held_out_groups(rows[two], blocks[two], (2, 2), None))


def test_adapting_hides_neither_a_no_nor_a_moved_cut():
    labels = ("rest=0", "cold=7")
    no = painedge.train(sitting(ORDER, alpha_uv=(5, 5)), label=labels, permutations=0)
    once = no.adapt(sitting([0, 1], seed=1), label=labels)
    twice = once.adapt(sitting([0, 1], seed=2), label=("rest=3", "cold=10"))
    assert no.verdict == "chance"
    assert all("it gave chance" in each.figures["verdict_text"] for each in (once, twice))
    assert "switches near" not in "".join(once.figures["warnings"])
    assert "near a rating of 6.5, not 3.5" in "".join(twice.figures["warnings"])


def test_an_adapted_regression_predicts_on_the_trained_scale():
    rng = np.random.default_rng(0)

    def rows(ratings, level):
        return pd.DataFrame({"nrs": ratings, "power": level + ratings + rng.normal(0, 0.1, len(ratings))})

    model = painedge.train(rows(rng.integers(3, 10, 60), 0), "nrs", model="ridge", permutations=0)
    for ratings, level in (([0, 1], 20), ([1, 7], -5)):
        model = model.adapt(rows(np.array(ratings), level))
        assert model.predict(rows(np.array([2, 8]), level))["score"].to_numpy() == pytest.approx([2, 8], abs=0.5)
    checked = model.check(rows(rng.integers(3, 10, 30), -5))
    assert checked["rmse"] < 0.5 and checked["rmse_validated"] is None


def test_a_list_of_blocks_is_not_cut_short_or_misblamed_in_silence(cli, parent, tmp_path):
    old, run = parent.save(tmp_path / "old"), save(tmp_path / "run.edf", sitting([0, 1], seed=8))
    target = parent.bundle.document["classes"]["target"]
    blocks = pd.DataFrame({"file": run.name, "start_s": [0, 8], "duration_s": 8, target: [0, 7]})
    blocks.to_csv(tmp_path / "one.csv", index=False)
    blocks.assign(patient=["A", "B"]).to_csv(tmp_path / "two.csv", index=False)
    assert "Without --blocks" in cli("adapt", old, tmp_path / "one.csv", "--out", tmp_path / "a").err
    assert "Without --blocks" not in cli("adapt", old, tmp_path / "one.csv", "--blocks", "--out", tmp_path / "b").err
    mixed = cli("adapt", old, tmp_path / "two.csv", "--blocks", "--out", tmp_path / "c").err
    assert "names 2 people" in mixed
    assert "without ratings" not in mixed


def test_adapting_revives_a_decoder_that_the_gate_had_silenced(parent, adapted):
    later = sitting([0, 1, 1, 0], seed=3, gain=NEW_GAIN)
    assert states(parent, later) == [None] * 4
    assert states(adapted, later) == [0, 1, 1, 0]
    assert (adapted.verdict, adapted.figures["parent_id"], adapted.figures["auc"]) == (
        "too-little-data",
        parent.id,
        None,
    )
    result = adapted.check(sitting(ORDER, seed=4, gain=NEW_GAIN), label=("rest=0", "cold=7"))
    assert result["status"] == "holds"
    assert "in training" not in result["status_text"]


def test_the_adapted_gate_still_rejects_wrong_signals(adapted):
    later = sitting([0, 1], seed=3, gain=NEW_GAIN)
    noise = np.random.default_rng(0).normal(0, later.data_uv.std(), later.data_uv.shape)
    for wrong in (3 * later.data_uv, later.data_uv / 3, later.data_uv * [[10], [1]], noise):
        assert states(adapted, replace(later, data_uv=wrong)) == [None, None]


def test_one_class_moves_the_level_alone_and_an_adapted_bundle_adapts_again(adapted):
    again = adapted.adapt(sitting([0], block_s=16, seed=5, gain=0.7), label="rest=0")
    assert again.bundle.document["model"]["weights"] == adapted.bundle.document["model"]["weights"]
    assert "one class only" in again.figures["warnings"][0]
    assert states(again, sitting([0, 1, 1, 0], seed=6, gain=0.7)) == [0, 1, 1, 0]
    with pytest.raises(InputError, match="trained on every one of these rows"):
        again.check(sitting([0], block_s=16, seed=5, gain=0.7), label="rest=0")


def spoiled(kind):
    recording = sitting([0, 1], seed=7)
    signal_uv, t = recording.data_uv, np.arange(recording.n_samples) / SFREQ
    made = {
        "flat": signal_uv * [[1], [0]],
        "railed": np.clip(1e5 * signal_uv, -187_500, 187_500),
        "millivolts": signal_uv / 1000,
        "movement": signal_uv + 500 * np.sin(2 * np.pi * 2 * t),
        "pops": signal_uv + 200 * (np.arange(len(t)) % 70 == 0),
        "noise": np.random.default_rng(0).normal(0, signal_uv.std(), signal_uv.shape),
    }
    return replace(recording, data_uv=made[kind])


@pytest.mark.parametrize("kind", ["flat", "railed", "millivolts", "movement", "pops", "noise"])
def test_bad_signal_is_not_learned_as_normal(parent, kind):
    with pytest.raises(InputError, match=r"unfit to adapt to|no clip is usable"):
        parent.adapt(spoiled(kind), label=("rest=0", "cold=7"))


def test_the_commands_point_to_adapt_and_its_bundle_exports(cli, parent, tmp_path):
    old, new = parent.save(tmp_path / "old"), tmp_path / "new"
    run, labels = save(tmp_path / "run.edf", sitting([0, 1], seed=8, gain=NEW_GAIN)), ("--label", "rest=0")
    labels += ("--label", "cold=7")
    for command in (("run", old, "--file", run), ("predict", old, run), ("check", old, run, *labels)):
        outcome = cli(*command)
        assert "(100%) are unfamiliar" in outcome.err + outcome.out, command
        assert "painedge adapt" in outcome.err + outcome.out

    unrated = cli("adapt", old, run, "--out", new)
    assert (unrated.code, new.exists()) == (2, False)
    assert "Nothing can be adapted without ratings" in unrated.err
    figures = cli("adapt", old, run, *labels, "--out", new, "--json").json
    assert figures["parent_id"] == json.loads((new / "manifest.json").read_text())["parent_id"] == parent.id
    assert figures["bundle_id"] in cli("report", new).out + (new / "report.html").read_text()
    for to in ("onnx", "c"):
        assert cli("export", new, "--to", to, "--out", tmp_path / to, "--json").json["files"]


@pytest.mark.parametrize(
    "path", sorted((FIXTURES / "released").glob("*/*/manifest.json")), ids=lambda p: "/".join(p.parts[-3:-1])
)
def test_a_released_bundle_adapts_or_says_why_not(path, clinic, tmp_path):
    model = painedge.load(path)
    if model.kind != "decoder" or path.parent.name == "forest":
        with pytest.raises(InputError, match=r"with no adapt|cannot be adapted: it is a"):
            model.adapt(clinic / "clips.csv")
        return
    data = pd.read_csv(clinic / "clips.csv").head(12).assign(file=lambda rows: [str(clinic / f) for f in rows["file"]])
    if not model.bundle.document["front_end"]:
        data = write_table(tmp_path / "table.csv", table_rows(12, offset=5))
    new = model.adapt(data)
    assert new.figures["parent_id"] == model.id
    assert 0.2 < (new.predict(data)["probability"] >= 0.5).mean() < 0.8
