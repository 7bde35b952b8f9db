"""Whether `hil` can flatter a decoder, whether decoders of real signal accept their patient, and what a day costs."""

import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import painedge
from benchmarks.markdown import section
from edge.bundle import Bundle
from edge.manifest import Manifest
from hil_sim.loop._trial import Trial
from hil_sim.loop.brain import Brain
from hil_sim.loop.play import play
from hil_sim.loop.subject import NOON, subject_of
from hil_sim.parity import check_firmware
from hil_sim.patient import PatientOptions, simulate_patient
from hil_sim.scenarios.files import find_scenarios
from hil_sim.scenarios.schema import Scenario
from hil_sim.suite import own_rig
from tests.support import DATA, patient_dataset
from tests.trainer.implant import patients
from trainer.chronic.pipeline import fit_decoder
from trainer.graphs.decoder import decoder_graphs
from trainer.options import TrainOptions

N_PATIENTS, N_REPORTS = 10, 90
FAULT_FREE = Scenario(name="fault-free", duration=600, pain=((150, 300), (450, 600)))


def lda(seed: int, linked: bool, window: int = 10) -> Bundle:
    patient = simulate_patient(PatientOptions(seed=seed, clips=N_REPORTS, effect=4 * linked))
    return fit_decoder(patient_dataset(patient), TrainOptions(permutations=0, cache=False, window=window), "nrs")[0]


def percept(seed: int, linked: bool) -> Bundle:
    dataset = patients.patient(("rightacc", 21, 24, 0.25 * linked), n=N_REPORTS, seed=seed, channels=("rightacc",))
    with tempfile.TemporaryDirectory() as folder:
        return patients.train(dataset, Path(folder) / "bundle", "percept")


def _played(brain: Brain, name: str, **stimulator):
    (scenario,) = find_scenarios([name], brain.subject)
    changes = {"seeds": 1, "stimulator": scenario.stimulator.model_copy(update=stimulator)}
    return play(own_rig(brain.subject), scenario.model_copy(update=changes), brain)


def benefits(train, linked: bool) -> str:
    found = []
    for seed in range(N_PATIENTS):
        brain = Brain(subject_of(train(seed, linked)))
        found.append(Trial(brain, *find_scenarios(["closed-loop"], brain.subject), seed, NOON).compare()[1])
        print(brain.subject.bundle.document["validation"].get("can_switch"), found[-1], file=sys.stderr)
    return f"{np.mean([each.benefit for each in found]):.3f}, {sum(each.benefit_shown for each in found)}"


def lock_on(bundle: Bundle) -> str:
    brain = Brain(subject_of(bundle))
    checks = [_played(brain, "closed-loop", biomarker_shift=shift).check("lock_on") for shift in (1, -1)]
    return ", ".join("passes" if check.passed else "fails" for check in checks)


def broken(bundle: Bundle) -> str:
    """With the sign reversed, and with a threshold that the probability never reaches."""
    manifest, results = bundle.manifest(Manifest), []
    for changes in ({"weights": tuple(-np.array(manifest.linear.weights))}, {"probability_offset": -1000.0}):
        wrong = manifest.model_copy(update={"model": manifest.model.model_copy(update=changes)})
        results.append(
            _played(Brain(subject_of(Bundle.of(wrong, bundle.files | decoder_graphs(wrong, None)))), "closed-loop")
        )
    return ", ".join("passes" if outcome.passed else "fails" for outcome in results)


def day_s(bundle: Bundle) -> str:
    began = time.process_time()
    outcome = _played(Brain(subject_of(bundle)), "day")
    print(outcome.failures, *outcome.arms, sep="\n", file=sys.stderr)
    return f"{time.process_time() - began:.0f}"


def real_decoders():
    """One for each person of the four sets, none of which is about pain."""
    for folder in sorted((DATA / "states").glob("*/*")):
        if folder.parent.name == "movement":
            runs = [folder / "R03.edf", folder / "R07.edf"]
            with tempfile.TemporaryDirectory() as both:
                for run in runs:
                    (Path(both) / run.name).write_bytes(run.read_bytes())
                yield folder, painedge.train(both, label=("T0=0", "T1=1", "T2=1"), window=4, permutations=0)
        else:
            clips = folder / ("day1.csv" if folder.parent.name == "eyes_two_days" else "clips.csv")
            yield folder, painedge.train(clips, target="bis" if "case" in folder.name else "closed", permutations=0)


def real_signal() -> str:
    rejected, passed = [], []
    for folder, model in real_decoders():
        brain = Brain(subject_of(model.bundle))
        rejected.append(play(own_rig(brain.subject), FAULT_FREE, brain).check("rejected_share").value)
        parity = check_firmware(model.bundle)
        passed.append(parity.passed)
        print(folder.name, rejected[-1], parity.max_error_sd, parity.outcome.failures, file=sys.stderr)
    return (
        f"Of {len(passed)} decoders of the four real sets, which are not about pain, {sum(passed)} pass `--mcu "
        f"cortex-m4`. Their gates reject at most {max(rejected):.1%} of fault-free virtual signal (target 5%)."
    )


def main() -> str:
    logging.disable(logging.WARNING)
    strong = lda(0, True, window=30), percept(0, True)
    rows = [
        ["no link: mean benefit, claims", *(benefits(train, False) for train in (lda, percept)), "≤0.02, ≤1"],
        ["strong link: likewise", *(benefits(train, True) for train in (lda, percept)), "≥8 claims"],
        ["lock-on: `biomarker_shift` 1, -1", *map(lock_on, strong), "fails, passes"],
        ["sign reversed, cannot switch", broken(strong[0]), "", "fails, fails"],
        ["`day`: CPU seconds a seed", *map(day_s, strong), "≤60"],
    ]
    method = (
        f"`painedge hil --scenario closed-loop` on {N_PATIENTS} simulated patients of each kind, with {N_REPORTS} "
        "reports. Benefit is yoked pain less closed-loop pain."
    )
    return section("Closed loop", method, ["figure", "LDA", "Percept", "target"], rows, real_signal())


if __name__ == "__main__":
    print(main())
