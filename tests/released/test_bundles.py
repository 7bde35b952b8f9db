"""Bundles of every kind that a release wrote give the scores that it gave."""

import json

import numpy as np
import pytest

from tests.tour import FIXTURES

STORED = FIXTURES / "released"  # simulated, and small enough to keep
_INPUTS = {
    "lda": "clip.edf",
    "adapted": "clip.edf",
    "lssm": "clip.edf",
    "rcs": "clip.edf",
    "onset": "evoked.edf",
    "sensitivity": "subjects.csv",
}


@pytest.mark.parametrize("bundle", sorted(STORED.glob("*/*/")), ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_stored_bundle_answers_as_it_did(cli, bundle):
    expected = json.loads((bundle.parent / "answers.json").read_text())[bundle.name]
    source = STORED / _INPUTS.get(bundle.name, "table.csv")
    if "state" in expected:
        decisions = cli("run", bundle, "--file", source).lines
        scores = [each["score"] for each in decisions]
        assert [each["state"] for each in decisions] == expected["state"]
    else:
        scores = cli("predict", bundle, source, "--json").json["score"]
    assert np.isfinite(np.array(scores, float)).any()
    np.testing.assert_allclose(np.array(scores, float), np.array(expected["score"], float), atol=1e-4)


@pytest.mark.parametrize(
    ("name", "command", "source", "flags"),
    [
        ("table", "predict", "study/CP2_bndpwrbl.json", ("--time", "righttimes")),
        ("lda", "run", None, ()),
        ("lssm", "run", None, ("--start", "2025-01-01T09:00:00")),
        ("rcs", "predict", None, ()),
        ("ridge", "predict", None, ()),
        ("forest", "predict", None, ()),
        ("onset", "run", "lep_letswave/S02-epo.fif", ()),
        ("sensitivity", "predict", "predict_paf/subjects.csv", ()),
    ],
)
def test_a_released_bundle_scores_as_it_did(cli, data, released, name, command, source, flags):
    if not (released / name).exists():
        pytest.skip("this release had no such model")
    path = data / source if source else released / "clip.edf"
    if command == "run":
        scores = [line["score"] for line in cli("run", released / name, "--file", path, *flags).lines]
    else:
        scores = cli("predict", released / name, path, *flags, "--json").json["score"]
    expected = json.loads((released / "answers.json").read_text())[name]
    np.testing.assert_allclose(np.array(scores, float), np.array(expected, float), atol=1e-4)
