"""The report's evidence, its table of scores, and the stamp on every output."""

import base64
import json
import re
from dataclasses import replace

import numpy as np
import onnx
import pandas as pd
import pytest
from scipy.signal import spectrogram
from sklearn.metrics import roc_auc_score

from benchmarks.evidence import marks, patient
from edge.bundle import Bundle
from hil_sim.patient import CHANNELS
from tests.support import table_rows, write_table
from trainer.chronic.evidence import EVIDENCE, band_grid, link_map
from trainer.chronic.pipeline import fit_decoder
from trainer.options import TrainOptions
from trainer.readers.stimulation import Lead
from trainer.validation.known import Known

pytestmark = pytest.mark.draws


def picture(page, alt):
    """The SVG text of the image with this description."""
    return base64.b64decode(re.search(rf'base64,([^"]+)" alt="{alt}', page)[1]).decode()


def test_the_map_marks_the_planted_band_and_nothing_without_one():
    cells = marks(patient(0, planted_sd=2.0))
    assert cells and all(cells)
    assert not marks(patient(0))


def test_a_band_that_only_tells_the_hour_is_not_marked():
    rng, days = np.random.default_rng(0), np.arange(150) * 0.29
    daily = np.cos(2 * np.pi * days)
    x = rng.normal(size=(150, 2)) + [2, 0] * daily[:, None]
    ratings = 2 * daily + rng.normal(size=150)
    assert np.corrcoef(x[:, 0], ratings)[0, 1] > 0.5
    found = link_map(band_grid(["a_beta", "b_beta"], x), ratings, Known(days % 1 * 24, days, {}))
    assert abs(found["r"][0, 0]) < 0.2 and [0, 0] not in found["marked"].tolist()


def test_the_page_shows_the_signal_and_the_stimulation_after_the_verdict():
    settings = tuple((Lead("left", ma=2.0 * (row >= 24), rate_hz=130.0),) for row in range(48))
    data = replace(patient(1, n_clips=48), stimulation=settings)
    bundle, _ = fit_decoder(data, TrainOptions(permutations=0, cache=False, outliers=False, gate=False), "nrs")
    evidence, page = json.loads(bundle.file(EVIDENCE)), bundle.derived["report.html"]

    high = np.flatnonzero(data.ratings >= np.median(data.ratings))
    signal = [data.clips[row].load().data_uv[0] for row in high]
    hz, _, density = spectrogram(np.array(signal), 422, "hann", nperseg=422, noverlap=0, nfft=512)
    theirs = np.interp(evidence["hz"], hz, np.median(np.log10(density).mean(axis=2), axis=0))
    np.testing.assert_allclose(evidence["spectra"][CHANNELS[0]][1][1], theirs, atol=0.02)

    assert {65, 130, 162} <= set(evidence["lines_hz"]) and evidence["usable_hz"] == [1, 100]
    assert "stim. (mA)" in picture(page, "Ratings, the score")
    order = ['class="banner', "Baseline, with no brain", "Where the signal", "Power in high", "best band", "by hour"]
    places = [page.index(text) for text in order]
    assert places == sorted(places)


def test_scores_and_graphs_carry_the_id_and_the_study_code(cli, tmp_path):
    rows = table_rows(60)
    table, out = write_table(tmp_path / "rows.csv", rows), tmp_path / "decoder"
    flags = ("--target", "nrs", "--permutations", 0, "--study-code", "CP-07", "--scores", tmp_path / "scores.csv")
    figures = cli("train", table, "--out", out, *flags, "--json").json
    stamp, scores = Bundle.load(out).id, pd.read_csv(tmp_path / "scores.csv", dtype={"bundle": str})
    assert roc_auc_score(scores.high, scores.score) == pytest.approx(figures["auc"])
    np.testing.assert_allclose(scores.leftacc_beta, [row["leftacc_beta"] for row in rows], atol=1e-7)
    assert set(scores.bundle) == {stamp} and set(scores.study_code) == {"CP-07"}
    assert f"CP-07, bundle {stamp}" in (out / "report.html").read_text(encoding="utf-8")

    assert cli("export", out, "--to", "onnx", "--out", tmp_path / "onnx").code == 0
    interface = json.loads((tmp_path / "onnx" / "interface.json").read_text())
    assert (interface["bundle_id"], interface["study_code"]) == (stamp, "CP-07")
    for path in (out / "features.onnx", tmp_path / "onnx" / "features_single.onnx"):
        metadata = {entry.key: entry.value for entry in onnx.load(path).metadata_props}
        assert metadata == {
            "bundle_id": stamp,
            "study_code": "CP-07",
            "verdict": figures["verdict"],
            "simulated": "true",
        }
