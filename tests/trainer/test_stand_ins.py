"""What training does by itself, to spare the import of a library, is held to that library."""

import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper
from scipy.stats import rankdata
from sklearn.metrics import roc_curve

from edge.features._front_end import QualityLimits
from edge.stages._quality import frame_fault, frame_faults
from trainer._median import median
from trainer.graphs import _wire
from trainer.graphs.builder import Graph
from trainer.models.lda import LdaScorer, ShrinkageLda
from trainer.models.lda_moments import LdaSettings
from trainer.report.charts import roc_points
from trainer.validation._ranks import midranks
from trainer.validation.labels import ClassRule


@pytest.mark.parametrize("shape", [(0,), (1,), (40,), (7, 0), (5, 9), (2, 3, 4)])
def test_ranks_are_scipys(shape):
    values = np.random.default_rng(0).choice([-np.inf, 0, 1, 1.5, 2, np.inf, np.nan], shape, p=[0.16] * 6 + [0.04])
    for axis in range(len(shape)):
        np.testing.assert_array_equal(midranks(values, axis), rankdata(values, axis=axis))


@pytest.mark.parametrize("decimals", [-1, 0, 1, 6])
def test_the_roc_curve_is_scikit_learns(decimals):
    rng = np.random.default_rng(0)
    high = rng.random(80) < 0.4
    scores = (high + rng.normal(size=80)).round(decimals)
    np.testing.assert_array_equal(roc_points(scores, high), roc_curve(high, scores)[:2])


@pytest.mark.parametrize("shrinkage", ["auto", 0.0, 0.3])
@pytest.mark.parametrize("n_features", [1, 12, 90])
@pytest.mark.parametrize("rule", [ClassRule(), ClassRule(percentiles=30)])
def test_the_deployed_lda_is_scikit_learns(shrinkage, n_features, rule):
    rng = np.random.default_rng(0)
    n_rows = 200 if shrinkage == 0 else 60
    ratings = rng.normal(size=n_rows).round(1)
    x = 5 + (rng.normal(size=(n_rows, n_features)) + ratings[:, None]) * rng.uniform(0.1, 9, n_features)
    x[:, 3:4] = 7
    low, high = rule.classes(ratings)
    theirs = ShrinkageLda(shrinkage, equal_priors=False).fit(x[low | high], high[low | high])
    ours = LdaScorer(rule, LdaSettings(shrinkage, equal_priors=False)).fit(x, ratings)
    np.testing.assert_allclose(ours.score(x), theirs.decision_function(x), atol=1e-8)


@pytest.mark.parametrize("data_type", _wire.DataType)
def test_tensors_are_onnxs(data_type):
    for values in (np.array(3), np.arange(600).reshape(2, 300).T, np.empty((0, 2))):
        values = values.astype(data_type.name.lower())
        assert _wire.tensor("é", values) == numpy_helper.from_array(values, "é").SerializeToString()


def test_nodes_are_onnxs():
    given = {"to": _wire.DataType.INT64, "axis": -1, "axes": [0, -2], "alpha": 0.1, "scales": (1.5, 2), "mode": "edge"}
    theirs = helper.make_node("Op", ["a", ""], ["b", "c"], **given)
    assert _wire.node("Op", ["a", ""], ["b", "c"], given) == theirs.SerializeToString()


def test_metadata_are_replaced_as_onnx_replaces_them():
    graph = Graph("sum")
    graph.op("Add", "x", np.ones(100), out="y")
    content = graph.finish({"x": ("N", 100)}, {"y": ("N", 100)})
    model = onnx.load_from_string(content)
    helper.set_model_props(model, {"bundle_id": "2"})
    stamped = _wire.with_metadata(content, {"bundle_id": "1", "verdict": "chance"})
    assert _wire.with_metadata(stamped, {"bundle_id": "2"}) == model.SerializeToString()


@pytest.mark.parametrize("shape", [(1,), (6,), (7, 3), (8, 2, 5)])
def test_the_median_is_numpys(shape):
    values = np.random.default_rng(0).normal(size=shape).round(1)
    values.flat[5:6] = np.nan
    for axis in range(len(shape)):
        np.testing.assert_array_equal(median(values, axis), np.median(values, axis))


def test_frames_have_the_same_faults_together_as_alone():
    frames_uv, limits = np.random.default_rng(0).normal(0, 10, (8, 2, 200)), QualityLimits()
    frames_uv[1, 0, 3], frames_uv[2, 1], frames_uv[3, 1, 9] = np.nan, np.inf, -limits.rail_uv
    frames_uv[4, 0], frames_uv[5, 1, :190], frames_uv[6, 0, :80] = 1e-9 * frames_uv[4, 0], 1, 99
    alone = [frame_fault(frame, limits) for frame in frames_uv]
    assert frame_faults(frames_uv, limits) == alone and alone.count(None) == 2
