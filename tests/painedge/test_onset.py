import csv
import json
import re

import numpy as np
import onnxruntime
import pytest
import typer

from edge.bundle import Bundle
from edge.onset.decoder import OnsetDecoder
from painedge.app import build_app, main
from tests.onset_support import CHANNELS, STORED, STORED_LIVE, recording, scores
from tests.trainer.resting.signals import save

pytestmark = pytest.mark.draws


@pytest.fixture(scope="module")
def laser(data):
    return sorted((data / "lep_letswave").glob("*-epo.fif"))


@pytest.fixture(scope="module")
def bundle(laser, tmp_path_factory):
    out = tmp_path_factory.mktemp("onset") / "bundle"
    with pytest.raises(SystemExit, match="0"):
        main(["onset", "train", str(laser[0]), "--out", str(out)])
    return out


def test_training_repeats_byte_for_byte_and_keeps_what_exists(cli, laser, bundle, tmp_path):
    result = cli("onset", "train", laser[0], "--out", tmp_path, "--json").json
    assert result["training_trials"] == [1] and result["n_trials"] == 18
    assert (tmp_path / "manifest.json").read_bytes() == (bundle / "manifest.json").read_bytes()
    again = cli("onset", "train", laser[1], "--out", tmp_path)
    assert again.code == 2 and "--force" in again.err


def test_a_bundle_is_judged_as_in_training_and_writes_a_page(cli, laser, bundle, tmp_path):
    fresh = cli("onset", "evaluate", laser[0], "--json").json
    stored = cli("onset", "evaluate", laser[0], "--bundle", bundle, "--out", tmp_path, "--json").json
    for key in ("auc", "latency_ms", "false_alarms_per_minute", "n_trials"):
        assert fresh[key] == stored[key] == Bundle.load(bundle).document["validation"][key]
    page = (tmp_path / "onset.html").read_text("utf-8")
    assert page.count("<img") == 4 and "easier task" in page and "salience" in page
    with (tmp_path / "trials.csv").open(encoding="utf-8-sig") as table:
        assert [row["trial"] for row in csv.DictReader(table)] == [str(number) for number in range(2, 20)]


def test_the_matrix_matches_single_evaluations(cli, laser, bundle):
    result = cli("onset", "matrix", *laser, "--repeats", 1, "--json").json
    assert result["auc"][0][0] == Bundle.load(bundle).document["validation"]["auc"]
    assert np.min(result["auc"]) >= 0.8 and np.min(result["svm_peak_auc"]) > 0.7


def test_the_svm_says_that_its_peak_is_optimistic(cli, laser):
    outcome = cli("onset", "svm", laser[1], "--repeats", 2, "--permutations", 5)
    assert outcome.code == 0 and "Peak AUC 0.9" in outcome.out and "optimistic" in outcome.out


def test_run_makes_the_detections_that_evaluate_counts(cli, data, bundle):
    rest = data / "rest_eegmat/Subject00_rest60s.edf"
    figures = cli("onset", "evaluate", rest, "--bundle", bundle, "--json").json
    lines = cli("run", bundle, "--file", rest).lines
    assert len(lines) == 625 and figures["auc"] is None
    assert sum(line["state"] for line in lines) == figures["n_false_alarms"] > 0


def test_the_exported_graph_runs_by_itself_from_zero_state(cli, tmp_path):
    cli("export", STORED, "--to", "onnx", "--out", tmp_path)
    shapes = json.loads((tmp_path / "interface.json").read_text())["graphs"]["onset.onnx"]
    graph, signal = onnxruntime.InferenceSession(tmp_path / "onset.onnx"), recording([60]).data_uv
    feed, z = {name: np.zeros(shape, np.float32) for name, shape in shapes["inputs"].items()}, []
    for samples in np.split(signal.astype(np.float32), 100, axis=1):
        outputs = dict(zip(shapes["outputs"], graph.run(None, feed | {"signal": samples}), strict=True))
        feed = {name.removeprefix("next_"): value for name, value in outputs.items() if name.startswith("next_")}
        z.append(outputs["score"].item())
    assert z == pytest.approx(np.nan_to_num(scores(OnsetDecoder.load(STORED).push(signal))), abs=1e-4)


def test_the_stored_bundle_still_reports_and_exports(cli, tmp_path):
    assert cli("report", STORED, "--out", tmp_path / "page.html").code == 0
    page = (tmp_path / "page.html").read_text("utf-8")
    assert page.count("<img") == 5 and "imulated" in page
    files = cli("export", STORED, "--to", "c", "--out", tmp_path, "--json").json["files"]
    assert str(tmp_path / "pain_onset_params.h") in files


def test_hil_runs_on_a_real_bundle_and_its_exported_c(cli, bundle, tmp_path):
    pytest.importorskip("unicorn")
    cli("export", bundle, "--to", "c", "--out", tmp_path, "--prefix", "hand")
    command = ("hil", bundle, "--firmware", tmp_path, "--scenario", "evoked", "--out", tmp_path / "hil", "--force")
    result = cli(*command, "--json").json
    assert (result["passed"], result["decisions"], result["mismatches"]) == (True, 320, 0)
    constants = tmp_path / "hand_onset_params.c"
    constants.write_text(constants.read_text().replace("threshold_q16 = ", "threshold_q16 = 100 * "))
    assert cli(*command).code == 1
    assert "responses missed" in (tmp_path / "hil/junit.xml").read_text("utf-8")
    assert not json.loads((tmp_path / "hil/hil.json").read_text())["passed"]


def test_run_watches_the_eye_channels_that_a_recording_has(cli, data, bundle):
    outcome = cli("run", bundle, "--file", data / "erp_eeglab/eeglab_data.set", "--duration", 10)
    assert "watched on: FPz" in outcome.err
    assert {line["reason"] for line in outcome.lines} == {"warming-up", None, "artefact"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--channels", "Cz,Xy"], "no channel 'Xy'"),
        (["--first-trial", 40], "--first-trial"),
        (["--rois", "subject"], "--space source"),
        (["--by-rating"], "no trials with differing ratings"),
        (["--baseline-window=-0.9..-0.5"], "only 0.5 s before"),
        (["--bundle", STORED, "--z-threshold", 3], "--z-threshold differs"),
    ],
)
def test_bad_options_exit_2_with_the_remedy(cli, laser, options, message):
    outcome = cli("onset", "evaluate", laser[0], *options, "--json")
    assert (outcome.code, outcome.out) == (2, "") and message in outcome.err


def test_the_stored_live_bundle_opens_and_each_output_says_which_it_is(cli, tmp_path):
    stamps = (Bundle.load(STORED_LIVE).id, "SIM-01")
    assert cli("report", STORED_LIVE, "--out", tmp_path / "page.html").code == 0
    for target in ("c", "onnx"):
        assert cli("export", STORED_LIVE, "--to", target, "--out", tmp_path / target).code == 0
    for name in ("page.html", "c/pain_onset_params.h", "c/README.md", "onnx/interface.json"):
        assert all(stamp in (tmp_path / name).read_text("utf-8") for stamp in stamps), name
    page = (tmp_path / "page.html").read_text("utf-8")
    assert page.index("false alarms a minute") < page.index("AUC")


def test_run_takes_the_rail_that_it_is_given(cli, tmp_path):
    save(tmp_path / "offset.edf", recording([0]).data_uv[:, :500] + 1500, CHANNELS, 250)
    command = ("run", STORED_LIVE, "--file", tmp_path / "offset.edf")
    assert cli(*command).lines[-1]["valid"] and cli(*command, "--rail-uv", 999).lines[-1]["reason"] == "railed"


@pytest.mark.parametrize("command", ["train", "evaluate", "svm", "matrix"])
def test_a_refusal_recommends_only_flags_that_its_command_has(cli, command, tmp_path):
    save(tmp_path / "clip.edf", 1000 * recording([60]).data_uv, CHANNELS, 250)
    (tmp_path / "clips.csv").write_text("file,onset_s\nclip.edf,6\n")
    outcome = cli("onset", command, tmp_path / "clips.csv", *["--out", tmp_path / "bundle"] * (command == "train"))
    options = typer.main.get_command(build_app()).commands["onset"].commands[command].params
    named = set(re.findall(r"--[a-z-]+", outcome.err))
    assert outcome.code == 2 and {"--no-gate", "--units"} <= named
    assert named <= {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
