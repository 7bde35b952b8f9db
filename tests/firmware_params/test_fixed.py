import json
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score

from edge.errors import InputError
from edge.files._atomic import write_files
from edge.manifest import FeatureRange, LinearModel
from firmware_params.fixed import FixedModel, export_files
from firmware_params.options import FirmwareOptions
from tests.firmware_support import FIXTURES, SANITIZERS, host_cc, made_up, trained
from tests.support import STUDY_FEATURES


@pytest.mark.parametrize(("patient", "shrinkage"), [("CP1", 1), ("CP2", "auto"), ("CP4", "auto")])
def test_16_bits_keep_the_auc_of_scikit_learn_on_the_real_tables(cli, data, tmp_path, patient, shrinkage):
    table, bundle = data / "study" / f"{patient}_bndpwrbl.json", tmp_path / "bundle"
    recipe = ("--target", "nrs", "--time", "righttimes", "--features", STUDY_FEATURES, "--preset", "study")
    assert cli("train", table, *recipe, "--shrinkage", shrinkage, "--permutations", 0, "--out", bundle).code == 0
    assert len(cli("export", bundle, "--to", "fixed", "--out", tmp_path, "--json").json["files"]) == 2
    exported = json.loads((tmp_path / "pain_fixed.json").read_text())
    rows = [row for row in json.loads(table.read_text()) if row["nrs"] is not None]
    x = np.array([[row[name] for name in exported["features"]] for row in rows])
    high = np.array([row["nrs"] for row in rows]) >= np.median([row["nrs"] for row in rows])
    z = (x - x.mean(axis=0)) / x.std(axis=0)
    exact = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=shrinkage).fit(z, high).decision_function(z)

    scores = FixedModel.load(tmp_path / "pain_fixed.json").scores(x)
    assert abs(roc_auc_score(high, scores) - roc_auc_score(high, exact)) <= 0.002
    assert np.abs(scores - exact).max() < 0.005 * exact.std()
    assert exported["loss"]["auc_fixed"] == pytest.approx(roc_auc_score(high, scores))


@given(st.sampled_from([16, 32]), st.integers(1, 300), st.integers(-8, 8), st.integers(0, 2**32))
def test_no_input_can_overflow(bits, n_features, magnitude, seed):
    rng = np.random.default_rng(seed)
    sd = 10 ** rng.uniform(magnitude - 3, magnitude + 3, n_features)
    model = LinearModel(center=tuple(9 * sd), weights=tuple(rng.normal(size=n_features) / sd), intercept=1.5)
    fixed = FixedModel.quantise(model, FeatureRange(low=tuple(6 * sd), high=tuple(12 * sd), sd=tuple(sd)), bits)
    assert np.abs(fixed.weights).max() < 2 ** (bits - 1)
    for sign in (1, -1):
        inputs = fixed.inputs(sign * 1e30 * np.sign(fixed.weights))
        exact = fixed.bias + sum(w * i for w, i in zip(fixed.weights.tolist(), inputs.tolist(), strict=True))
        assert abs(exact) <= fixed.bound < 2**63
        assert fixed.accumulate(inputs) == exact
    x = rng.uniform(6 * sd, 12 * sd)
    wanted = (x - 9 * sd) @ model.weights + 1.5
    assert fixed.scores(x) == pytest.approx(wanted, abs=0.01 * np.linalg.norm(model.weights * sd))


@pytest.mark.parametrize("bits", [16, 32])
def test_the_header_passes_its_golden_vectors_whatever_the_names(tmp_path, bits):
    bundle = made_up(128, channels=("*/ #error", "a\\\n??/"), target="pain */\n#error")
    write_files(tmp_path, export_files(bundle, FirmwareOptions(bits=bits, prefix="cp2")))
    (tmp_path / "main.c").write_text('#include "cp2_fixed.h"\nint main(void) { return cp2_fixed_self_test(); }\n')
    host_cc(tmp_path, *SANITIZERS, "main.c", "-o", "main")
    assert subprocess.run([tmp_path / "main"]).returncode == 0


def test_the_loss_falls_with_the_width():
    exports = [export_files(trained(), FirmwareOptions(bits=bits))["pain_fixed.json"] for bits in (16, 32)]
    narrow, wide = (json.loads(text)["loss"]["max_error_sd"] for text in exports)
    assert 0 < 1000 * wide < narrow < 0.01


def test_a_stored_export_opens_and_a_newer_one_is_refused(tmp_path):
    document = json.loads((FIXTURES / "fixed_v1.json").read_text())
    model, golden = FixedModel.load(FIXTURES / "fixed_v1.json"), document["golden"]
    assert model.accumulate(model.inputs(np.array(golden["features"]))).tolist() == golden["scores"]
    (tmp_path / "newer.json").write_text(json.dumps(document | {"format_version": 2}))
    with pytest.raises(InputError, match="format version 2, newer"):
        FixedModel.load(tmp_path / "newer.json")


@pytest.mark.parametrize("prefix", ["pe", "board", "1st", "a b", "../x", ""])
def test_a_prefix_must_be_a_free_c_name(cli, tmp_path, prefix):
    found = cli("export", trained().path, "--to", "fixed", "--prefix", prefix, "--out", tmp_path)
    assert found.code == 2 and "--prefix" in found.err
