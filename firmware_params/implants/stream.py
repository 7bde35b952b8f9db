"""An implant's twin as a streaming decoder."""

from pathlib import Path

import numpy as np

from edge.arrays import Floats
from edge.bundle import Bundle
from edge.decision import LOST_PACKETS, Decision
from edge.stages._policy import SAFE_STATE
from edge.stages._quality import NON_FINITE
from firmware_params.implants.detector import INPUT_OVER_RANGE, NO_SIGNAL, OUTPUT_OVER_RANGE
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.power import window_ends
from firmware_params.implants.twin import Twin

OVER_RANGE = "over-range"


class TwinDecoder:
    """Gives one decision at each detector update, `hop_s` apart. Between two thresholds the last state holds.

    The state is 0 while a second detector vetoes stimulation, though the score is still the first detector's.

    Like the implant, it judges no signal quality, and it keeps its last output while power is over range.
    Lost samples, which an implant never has, make their update invalid and return it to the safe state.
    """

    def __init__(self, manifest: ImplantManifest) -> None:
        self.manifest = manifest
        program = manifest.program
        self.channels = tuple(channel.name for channel in program.sensing.channels)
        self.sfreq = program.sensing.sfreq
        self.hop_s = program.update_s
        self.reset()

    def reset(self) -> None:
        """Forget the stream, as after a power cycle."""
        self._twin = Twin(self.manifest.program)
        self._state, self._has_output = SAFE_STATE, False
        self._n_samples = self._n_updates = 0
        self._reason = NON_FINITE

    def push(self, chunk: Floats) -> list[Decision]:
        """Take microvolts (channels, samples); return the decisions that they complete."""
        return self._feed(np.asarray(chunk), None)

    def skip(self, n_samples: int, reason: str = LOST_PACKETS) -> list[Decision]:
        """Let the time of `n_samples` pass with no signal; return the decisions that fall in it."""
        return self._feed(np.broadcast_to(np.nan, (len(self.channels), max(n_samples, 0))), reason)

    def _feed(self, chunk: Floats, reason: str | None) -> list[Decision]:
        program = self.manifest.program
        if chunk.ndim != 2:
            self._twin.push(chunk)  # refuses it
        decisions = []
        while chunk.shape[1]:  # stop at each update, since an invalid one resets the detector
            last_fft = (self._n_updates + 1) * program.detectors[0].update_rate - 1
            due = int(window_ends(program.sensing, np.array(last_fft))) - self._n_samples
            part, chunk = chunk[:, :due], chunk[:, due:]
            self._twin.push(part)
            self._n_samples += part.shape[1]
            if not np.isfinite(part).all():
                self._reason = reason or NON_FINITE
            if part.shape[1] == due:
                self._n_updates += 1
                decisions.append(self._decide())
        return decisions

    def _decide(self) -> Decision:
        running, t = self._twin.detectors[0], self._n_samples / self.sfreq
        lost = running.status & NO_SIGNAL
        self._has_output = not lost and (
            self._has_output or not running.status & (INPUT_OVER_RANGE | OUTPUT_OVER_RANGE)
        )
        if not self._has_output:
            running.set_level(0)
            self._state = SAFE_STATE
            return Decision(t, None, None, SAFE_STATE, False, self._reason if lost else OVER_RANGE)
        if any(other.level for other in self._twin.detectors[1:]):
            self._state = SAFE_STATE
        elif running.level in (0, len(running.detector.thresholds)):
            self._state = int(running.level > 0)
        score, probability = self.manifest.score(np.array(running.output))
        return Decision(t, float(score), float(probability), self._state, True)


def load_twin(bundle: str | Path | Bundle) -> TwinDecoder:
    """The twin of a bundle trained with `--device`. It takes `channels` at the implant's own rate, `sfreq`."""
    return TwinDecoder(Bundle.load(bundle).manifest(ImplantManifest))
