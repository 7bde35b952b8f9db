import numpy as np
import pandas as pd
import pytest
from nfoursid.nfoursid import NFourSID
from sklearn.pipeline import make_pipeline

from edge.manifest import Manifest
from edge.stages._inference import open_graph, score_features
from hil_sim.patient import PatientOptions, simulate_patient
from tests.support import patient_dataset
from trainer.chronic.problem import pose
from trainer.models.lda import ShrinkageLda
from trainer.models.lssm import KalmanStates
from trainer.models.subspace import identify
from trainer.options import TrainOptions

A = np.array([[0.9, 0, 0], [0, 0.6, -0.5], [0, 0.5, 0.6]])
POLES = np.sort_complex(np.linalg.eigvals(A))


def simulate(n_clips, n_frames):
    rng = np.random.default_rng(0)
    c, state, frames = rng.normal(size=(3, 5)), np.zeros((n_clips, 3)), []
    for _ in range(n_frames + 50):
        state = state @ A.T + rng.normal(size=state.shape)
        frames.append(state @ c + 0.5 * rng.normal(size=(n_clips, 5)))
    return np.stack(frames[50:], axis=1)


def poles(a):
    return np.sort_complex(np.linalg.eigvals(a))


def test_short_clips_give_the_true_order_and_poles():
    system = identify(simulate(1500, 12))  # joining clips this short would pull 0.9 down to about 0.83
    np.testing.assert_allclose(poles(system.a), POLES, atol=0.02)
    assert np.abs(poles(system.transition)).max() < 1


def test_poles_agree_with_nfoursid():
    clips = simulate(1, 3000)
    peer = NFourSID(pd.DataFrame(clips[0], columns=list("abcde")), output_columns=list("abcde"), num_block_rows=5)
    peer.subspace_identification()
    np.testing.assert_allclose(poles(identify(clips, 3).a), poles(peer.system_identification(3)[0].a), atol=0.01)


def test_a_level_that_never_changes_still_gives_a_stable_filter():
    rng = np.random.default_rng(0)
    level = rng.normal(size=(80, 1, 1))
    clips = level + 0.5 * rng.normal(size=(80, 30, 4))
    model = make_pipeline(KalmanStates(4), ShrinkageLda()).fit(clips.reshape(80, -1), level.ravel() > 0)
    assert np.abs(poles(model[0].system_.a)).max() < 1
    assert model.score(clips.reshape(80, -1), level.ravel() > 0) > 0.9


def test_it_beats_lda_when_pain_changes_within_the_clip():
    dataset = patient_dataset(simulate_patient(PatientOptions(clips=120, effect=5, changing=True)))
    lda, lssm = (
        pose(dataset, TrainOptions(model=model, permutations=0, cache=False), "nrs").evaluate().figures["auc"]
        for model in ("lda", "lssm")
    )
    assert lssm > lda + 0.05


def test_stepping_the_stateful_graph_gives_the_window_s_score(trained):
    bundle = trained(model="lssm")
    space, step = bundle.manifest(Manifest).model.state_space, open_graph(bundle, "step.onnx")
    frames = np.random.default_rng(0).normal(space.mean, 0.3, (30, 24)).astype(np.float32)
    state = np.zeros((1, len(space.readout)), np.float32)
    for frame in frames:
        score, state = step.run(["score", "next_state"], {"frame": frame[None], "state": state})
    assert score[0] == pytest.approx(score_features(bundle, frames.reshape(1, -1))[0][0], abs=1e-4)
