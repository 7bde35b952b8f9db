import numpy as np
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from edge.errors import InputError
from tests.onset_support import fitted, recording, session_of
from trainer.onset import svm
from trainer.onset.options import SvmOptions, TrialOptions


def test_accumulated_kernels_equal_a_linear_svm_on_accumulated_features():
    power, positive = np.random.default_rng(0).normal(3, 2, (40, 4, 6)), np.arange(30) % 2 == 0
    for count, values in enumerate(svm.transfer(power[:30], positive, power[30:]), 1):
        rows = power[:, :count].reshape(40, -1)
        peer = make_pipeline(StandardScaler(), SVC(kernel="linear")).fit(rows[:30], positive)
        assert values == pytest.approx(peer.decision_function(rows[30:]), abs=5e-3)


@pytest.mark.parametrize(("hz", "band"), [(8, 0), (25, 1), (80, 2)])
def test_a_tone_lands_in_its_band(hz, band):
    tone = np.sin(2 * np.pi * hz * np.arange(250) / 500)[None]
    assert svm.band_power(tone, 500, 4, 250).argmax(axis=1).tolist() == [band] * 4
    assert svm.band_power(tone[:, ::4], 125, 4, 62.5).shape == (4, 2)


def result(heights_uv, permutations):
    session, trials = session_of(recording(heights_uv, every_s=2.0)), TrialOptions()
    prepared = fitted(session).prepared
    examples = svm.examples(prepared.front_end, session, trials, prepared.training.spans)
    return svm.cross_validate(examples, SvmOptions(repeats=3, permutations=permutations), trials)


def test_a_response_beats_the_null_whose_peak_shows_the_optimism():
    found = result([60] * 21, 39)
    assert found["peak_auc"] > 0.9 and found["p"] == 1 / 40 and found["n_trials"] == 20
    assert found["null_auc"] == pytest.approx(0.5, abs=0.06)
    assert found["null_peak_auc"] > found["null_auc"] + 0.03
    assert "optimistic" in found["note"]


def test_no_response_does_not():
    assert result([0] * 21, 19)["p"] > 0.05


def test_too_few_trials_for_the_folds_are_refused():
    with pytest.raises(InputError, match="5 whole test trials"):
        result([60] * 4, 0)
