"""An onset detector's firmware on the emulated chip, against simulated evoked responses, artefacts and faults."""

from hil_sim.onset.scenarios import SCENARIOS
from hil_sim.onset.suite import OnsetHil, onset_suite, run_hil

__all__ = ["SCENARIOS", "OnsetHil", "onset_suite", "run_hil"]
