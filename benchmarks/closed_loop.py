"""A simulated day in closed loop: its time, its memory, and whether a seed repeats."""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import psutil

from benchmarks.markdown import section
from edge.bundle import Bundle
from hil_sim.loop.brain import Brain
from hil_sim.loop.play import Rig, play
from hil_sim.loop.subject import subject_of
from hil_sim.results.report import ARM_COLUMNS, arm_rows
from hil_sim.scenarios.files import find_scenarios
from hil_sim.targets.runtime import RuntimeTarget


def _day(bundle: Path):
    """The outcome, the CPU time, and the resident memory at the start of each hour."""
    began, resident = time.process_time(), []

    class Watched(RuntimeTarget):
        def step(self, delivery):
            if delivery.t and delivery.t % 3600 == 0:
                resident.append(psutil.Process().memory_info().rss)
            return super().step(delivery)

    subject = subject_of(Bundle.load(bundle))
    rig = Rig("the ONNX runtime", subject, subject.sfreq, lambda start: Watched(subject, start))
    outcome = play(rig, *find_scenarios(["day"], subject), Brain(subject), seed=0)
    return outcome, time.process_time() - began, resident


def main() -> str:
    from tests.support import small_bundle

    pool = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, pool:
        bundle = small_bundle(Path(folder) / "bundle", clips=240, effect=2.2).path
        (first, cpu_s, resident), (second, _, _) = pool.map(_day, [bundle] * 2)
    traces = [[values.tobytes() for values in day.timeline.series.values()] for day in (first, second)]
    rows = [
        ["decisions", f"{first.decisions:,}", ""],
        ["rejected by the gate", f"{first.check('rejected_share').value:.2%}", "at most 2%"],
        ["CPU time, with the control arms and the lock-on probe", f"{cpu_s:.0f} s", "under 60"],
        ["growth of memory from hour 1 to hour 23", f"{(resident[-1] - resident[0]) / 1e6:.1f} MB", "flat"],
        [
            "one seed gives the same figures and timeline",
            "yes" if (first, traces[0]) == (second, traces[1]) else "NO",
            "yes",
        ],
    ]
    arms = "; ".join(f"{name} {share} at a duty cycle of {duty}" for name, _, share, duty, _ in arm_rows(first))
    return section(
        "A day in closed loop",
        "`painedge hil --scenario day` on the ONNX runtime, run twice in separate processes. The decoder is an LDA on "
        "4 channels at 422 Hz, trained on the default simulated patient.",
        ["figure", "measured", "target"],
        rows,
        f"Simulated {ARM_COLUMNS[2]}: {arms}.",
    )


if __name__ == "__main__":
    print(main())
