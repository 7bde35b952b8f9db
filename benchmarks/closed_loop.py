"""Whether `hil` can flatter a decoder, whether decoders of real signal accept their patient, and what a day costs."""

import logging
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np

import painedge
from benchmarks.markdown import section
from edge.bundle import Bundle
from edge.manifest import Manifest
from firmware_params.implants.manifest import ImplantManifest
from hil_sim.loop._trial import Trial
from hil_sim.loop.brain import Brain
from hil_sim.loop.play import _Run, play
from hil_sim.loop.signals import SimulatedSignal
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


@cache
def _brain(train, seed: int, linked: bool) -> Brain:
    return Brain(subject_of(train(seed, linked)))


def _scenario(brain: Brain, name: str, **stimulator) -> Scenario:
    (scenario,) = find_scenarios([name], brain.subject)
    return scenario.model_copy(update={"stimulator": scenario.stimulator.model_copy(update=stimulator)})


def _played(bundle: Bundle, name: str):
    brain = Brain(subject_of(bundle))
    return play(own_rig(brain.subject), _scenario(brain, name).model_copy(update={"seeds": 1}), brain)


def benefits(train, linked: bool) -> str:
    found = []
    for seed in range(N_PATIENTS):
        brain = _brain(train, seed, linked)
        found.append(Trial(brain, _scenario(brain, "closed-loop"), seed, NOON).compare()[1])
        print(brain.subject.bundle.document["validation"].get("can_switch"), found[-1], file=sys.stderr)
    return f"{np.mean([each.benefit for each in found]):.3f}, {sum(each.benefit_shown for each in found)}"


def n_switching(train) -> int:
    """One that cannot switch gains exactly nothing, which tests no simulator."""
    figures = (_brain(train, seed, False).subject.bundle.document["validation"] for seed in range(N_PATIENTS))
    return sum(each["can_switch"] for each in figures)


def n_locking_on(train, shift: float) -> int:
    n_failed = 0
    for seed in range(N_PATIENTS):
        brain = _brain(train, seed, True)
        scenario = _scenario(brain, "closed-loop", biomarker_shift=shift)
        figures = _Run(own_rig(brain.subject), scenario, brain, seed).probe_lock_on()
        print(shift, figures, file=sys.stderr)
        n_failed += figures["lock_on"] > scenario.expect.lock_on
    return n_failed


def _broken_models(bundle: Bundle):
    manifest = bundle.manifest(Manifest)
    for changes in ({"weights": tuple(-np.array(manifest.linear.weights))}, {"probability_offset": -1000.0}):
        wrong = manifest.model_copy(update={"model": manifest.model.model_copy(update=changes)})
        yield Bundle.of(wrong, bundle.files | decoder_graphs(wrong, None))


def _broken_detectors(bundle: Bundle):
    manifest = bundle.manifest(ImplantManifest)
    (detector,) = manifest.program.detectors
    reversed_sign = {
        "inputs": tuple(term.model_copy(update={"weight": -term.weight}) for term in detector.inputs),
        "thresholds": tuple(-each for each in reversed(detector.thresholds)),
    }
    for changes in (reversed_sign, {"thresholds": tuple(10_000 * each for each in detector.thresholds)}):
        program = manifest.program.model_copy(update={"detectors": (detector.model_copy(update=changes),)})
        yield Bundle.of(manifest.model_copy(update={"program": program}), bundle.files)


def broken(bundle: Bundle) -> str:
    """With the sign reversed, and with a threshold that is never reached."""
    wrong = _broken_detectors(bundle) if bundle.kind == "implant" else _broken_models(bundle)
    outcomes = [_played(each, "closed-loop") for each in wrong]
    print(*(outcome.failures for outcome in outcomes), file=sys.stderr)
    return ", ".join("passes" if outcome.passed else "fails" for outcome in outcomes)


def day_s(bundle: Bundle) -> str:
    began = time.process_time()
    outcome = _played(bundle, "day")
    print(outcome.failures, *outcome.arms, *outcome.further_arms, sep="\n", file=sys.stderr)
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


def _rejected_with_drift(brain: Brain) -> float:
    """Of the signal on which arms are compared, which drifts as the training rows did."""
    subject = brain.subject
    source = SimulatedSignal(brain, subject.sfreq, 0, wander=True, wander_s=round(2 * subject.window_s))
    decisions = subject.decoder().push(np.hstack([source.block(second // 150 % 2) for second in range(1200)]))
    return np.mean([not decision.valid for decision in decisions if decision.t > subject.window_s])


def real_signal() -> str:
    rejected, passed = [], []
    for folder, model in real_decoders():
        brain = Brain(subject_of(model.bundle))
        scripted = play(own_rig(brain.subject), FAULT_FREE, brain).check("rejected_share").value
        rejected.append((scripted, _rejected_with_drift(brain)))
        parity = check_firmware(model.bundle)
        passed.append(parity.passed)
        print(folder.name, rejected[-1], parity.max_error_sd, parity.outcome.failures, file=sys.stderr)
    scripted, drifting = np.max(rejected, axis=0)
    return (
        f"Of {len(passed)} people's decoders from the four real sets, which are not about pain, {sum(passed)} pass "
        f"`--mcu cortex-m4`. Their gates reject at most {scripted:.1%} of fault-free virtual signal, and "
        f"{drifting:.1%} with drift (target 5%)."
    )


def main() -> str:
    logging.disable(logging.WARNING)
    real, kinds = real_signal(), (lda, percept)
    strong = lda(0, True, window=30), percept(0, True)
    days, wrong = list(map(day_s, strong)), list(map(broken, strong))
    locked = [", ".join(str(n_locking_on(train, shift)) for shift in (1, -1)) for train in kinds]
    rows = [
        ["no link: mean benefit, claims", *(benefits(train, False) for train in kinds), "≤0.02, ≤1"],
        ["no link: can switch", *map(n_switching, kinds), ""],
        ["strong link: mean benefit, claims", *(benefits(train, True) for train in kinds), "≥8 claims"],
        ["strong link: lock on at `biomarker_shift` 1, -1", *locked, f"{N_PATIENTS}, 0"],
        ["sign reversed, cannot switch", *wrong, "fails, fails"],
        ["`day`: CPU seconds a seed", *days, "≤60"],
    ]
    method = (
        f"`painedge hil --scenario closed-loop` on {N_PATIENTS} simulated patients of each kind, with {N_REPORTS} "
        "reports. The last two rows use one. Benefit is yoked pain less closed-loop pain."
    )
    return section("Closed loop", method, ["figure", "LDA", "Percept", "target"], rows, real)


if __name__ == "__main__":
    print(main())
