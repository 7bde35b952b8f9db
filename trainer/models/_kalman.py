"""The LSSM's encoder: a clip becomes the final state of a Kalman filter that was identified on the training clips."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.arrays import Floats
from edge.manifest import StateSpace
from trainer.models.linear import Line
from trainer.models.subspace import MIN_FRAMES, System, identify
from trainer.options import TrainOptions

MIN_IDENTIFY_CLIPS = 3


@dataclass(frozen=True)
class FinalState:
    system: System
    n_frames: int

    def __call__(self, frames: Floats) -> Floats:
        return self.system.final_states(frames)

    def unrolled(self, line: Line, names: Sequence[str], n_windows: int) -> tuple[Line, StateSpace]:
        system, order = self.system, len(self.system.a)
        readouts = line.weights[: n_windows * order].reshape(n_windows, order)
        fixed_weights = line.weights[n_windows * order :]
        on_frames = Line(
            np.append(np.tile(system.mean, n_windows * self.n_frames), np.zeros_like(fixed_weights)),
            np.append(readouts @ system.unrolled(self.n_frames).T, fixed_weights),
            line.intercept - float(line.center @ line.weights),
        )
        space = StateSpace(
            features=tuple(names),
            mean=system.mean.tolist(),
            transition=system.transition.tolist(),
            gain=system.gain.tolist(),
            readout=readouts[0].tolist(),
        )
        return on_frames, space


class KalmanEncoder:
    title = "an LSSM"
    min_frames = MIN_FRAMES
    min_clips = MIN_IDENTIFY_CLIPS

    def fit(self, frames: Floats, options: TrainOptions) -> FinalState:
        return FinalState(identify(frames, options.order), frames.shape[1])
