"""Bundles of every kind that the last release wrote give the scores that it gave."""

import json

import numpy as np
import pytest

pytestmark = pytest.mark.draws


@pytest.mark.parametrize(
    ("name", "command", "source", "flags"),
    [
        ("table", "predict", "study/CP2_bndpwrbl.json", ("--time", "righttimes")),
        ("lda", "run", None, ()),
        ("lssm", "run", None, ("--start", "2025-01-01T09:00:00")),
        ("rcs", "predict", None, ()),
        ("onset", "run", "lep_letswave/S02-epo.fif", ()),
        ("sensitivity", "predict", "predict_paf/subjects.csv", ()),
    ],
)
def test_a_released_bundle_scores_as_it_did(cli, data, released, name, command, source, flags):
    path = data / source if source else released / "clip.edf"
    if command == "run":
        scores = [line["score"] for line in cli("run", released / name, "--file", path, *flags).lines]
    else:
        scores = cli("predict", released / name, path, *flags, "--json").json["score"]
    expected = json.loads((released / "answers.json").read_text())[name]
    np.testing.assert_allclose(np.array(scores, float), np.array(expected, float), atol=1e-4)
