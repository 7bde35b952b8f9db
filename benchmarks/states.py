"""The state on real, labelled EEG: what training states, beside what the exported decoder then does on new signal."""

import tempfile
from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import edfio
import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

import painedge
from benchmarks.markdown import section
from hil_sim.formats.plain import write_edf
from hil_sim.lfp import synthesise
from hil_sim.patient import SFREQ, PatientOptions, simulate_patient
from tests.support import DATA, patient_dataset
from trainer.options import TrainOptions
from trainer.pipeline import fit

STATES = DATA / "states"
BLOCK_S = 40
LIGHT_BIS = 60
FIGURES = ("state_sensitivity", "state_specificity", "state_time_on")


@dataclass(frozen=True)
class Trial:
    """`decisions` are those of `run` on signal that training did not see, with the truth in the column `high`."""

    name: str
    model: painedge.Model
    decisions: pd.DataFrame

    @property
    def stated(self):
        return np.array([self.model.figures[key] for key in FIGURES], dtype=float)

    @property
    def streamed(self):
        state, high = self.decisions["state"], self.decisions["high"]
        return np.array([state[high].mean(), 1 - state[~high].mean(), state.mean()])

    @property
    def covered(self):
        """Whether the streamed sensitivity and specificity lie in their stated intervals."""
        low, high = np.array([self.model.figures[f"{key}_interval"] for key in FIGURES[:2]], dtype=float).T
        return (low <= self.streamed[:2]) & (self.streamed[:2] <= high)

    @property
    def auc(self):
        valid = self.decisions[self.decisions["valid"]]
        return roc_auc_score(valid["high"], valid["score"]) if valid["high"].nunique() == 2 else np.nan


def movement(folder, _):
    """A block is as long as the window, so it has one decision: that nearest its end."""
    model = painedge.train(folder, label=["T0=0", "T1=1", "T2=1"], where=["file!=R11.edf"], window=4)
    decisions, blocks = model.run(folder / "R11.edf"), edfio.read_edf(folder / "R11.edf").annotations
    ends = [(decisions["t"] - block.onset - block.duration).abs().idxmin() for block in blocks]
    return Trial(folder.name, model, decisions.loc[ends].assign(high=[block.text != "T0" for block in blocks]))


def join(folder, sittings, blocks, scratch):
    """Write these `blocks` of each sitting, open and closed in turn, as joined.edf. Its list is blocks.csv."""
    pieces = []
    for sitting in sittings:
        both = [painedge.read(folder / f"ses{sitting}_{eyes}.edf")[0] for eyes in ("open", "closed")]
        length = round(BLOCK_S * both[0].sfreq)
        pieces += [each.data_uv[:, block * length : (block + 1) * length] for block in blocks for each in both]
    write_edf(replace(both[0], data_uv=np.hstack(pieces), start=datetime(2025, 1, 1, 9)), scratch / "joined.edf")
    starts_s = np.cumsum([0, *(piece.shape[1] for piece in pieces)]) / both[0].sfreq
    listed = pd.DataFrame({"file": "joined.edf", "start_s": starts_s[:-1], "duration_s": np.diff(starts_s)})
    listed.assign(closed=listed.index % 2).to_csv(scratch / "blocks.csv", index=False)


def ganglion(folder, scratch):
    """Sittings 1 and 2 are joined into one recording. Every decision of sitting 3 counts, warming up included."""
    join(folder, (1, 2), range(3), scratch)
    model = painedge.train(scratch / "blocks.csv", target="closed", blocks=True, window=5)
    runs = [model.run(folder / f"ses3_{eyes}.edf").assign(high=eyes == "closed") for eyes in ("open", "closed")]
    return Trial(folder.name, model, pd.concat(runs))


def ganglion_control(folder, scratch):
    """As many blocks, but from all three sittings. The test is the rest of each file, so no sitting is new."""
    join(folder, (1, 2, 3), range(2), scratch)
    model = painedge.train(scratch / "blocks.csv", target="closed", blocks=True, window=5)
    runs = [
        model.run(file).query(f"t >= {2 * BLOCK_S + 5}").assign(high="closed" in file.name)
        for file in sorted(folder.glob("ses*.edf"))
    ]
    return Trial(folder.name, model, pd.concat(runs))


def two_days(folder, _):
    model, runs = painedge.train(folder / "day1.csv", target="closed", window=5), []
    for file, closed in pd.read_csv(folder / "day2.csv").groupby("file")["closed"].first().items():
        runs.append(model.run(folder / file).query("t >= 6").assign(high=bool(closed)))
    return Trial(folder.name, model, pd.concat(runs))


def anaesthesia(folder, scratch):
    """The first half of an operation, then the second. Each decision is judged by the index of its clip."""
    clips = pd.read_csv(folder / "clips.csv")
    first, second = clips[: len(clips) // 2], clips[len(clips) // 2 :]
    first.assign(file=str(folder / "eeg.edf")).to_csv(scratch / "first.csv", index=False)
    model = painedge.train(scratch / "first.csv", target="bis", threshold=LIGHT_BIS)
    decisions = model.run(folder / "eeg.edf")
    runs = [
        decisions[decisions["t"].between(clip.start_s, clip.start_s + 30, "right")].assign(high=clip.bis >= LIGHT_BIS)
        for clip in second.itertuples()
    ]
    return Trial(folder.name, model, pd.concat(runs))


def simulated(seed, _):
    """160 clips, then 45 s of new signal at each of the next 80 reports."""
    patient = simulate_patient(PatientOptions(seed=seed))
    past = replace(patient, times=patient.times[:160], ratings=patient.ratings[:160])
    model = painedge.Model(fit(patient_dataset(past), TrainOptions(cache=False)).bundle)
    rng, high_from, rows = np.random.default_rng(seed), model.bundle.document["classes"]["high_from"], []
    for rating, log_gain in zip(patient.ratings[160:], patient.log_gain[160:], strict=True):
        for each in model.stream().push(synthesise(rng, log_gain, round(45 * SFREQ), SFREQ))[-10:]:
            rows.append((each.score, each.state, each.valid, rating >= high_from))
    return Trial(str(seed), model, pd.DataFrame(rows, columns=["score", "state", "valid", "high"]))


def people(name):
    return sorted((STATES / name).iterdir())


SETS = {
    "Fist": (movement, lambda: people("movement")),
    "Eyes": (ganglion, lambda: people("eyes_ganglion")),
    "Two days": (two_days, lambda: people("eyes_two_days")),
    "Anaesthesia": (anaesthesia, lambda: people("anaesthesia")),
    "Simulated pain": (simulated, lambda: range(6)),
}


def column(trials):
    stated, streamed = np.array([(each.stated, each.streamed) for each in trials]).swapaxes(0, 1)
    verdicts = Counter(each.model.verdict for each in trials)
    refused = [(each.model.figures["state_refused"], 1 - each.decisions["valid"].mean()) for each in trials]
    pairs = [*zip(np.nanmean(stated, axis=0), np.nanmean(streamed, axis=0), strict=True), np.mean(refused, axis=0)]
    titles = ("Sensitivity, stated/run", "Specificity", "Time on", "Refused")
    return {
        "Decoders": len(trials),
        "`adds-to-clock`": verdicts["adds-to-clock"],
        "`too-little-data`": verdicts["too-little-data"],
        "Cannot switch": sum(not each.model.figures["can_switch"] for each in trials),
        "Streamed AUC": f"{np.nanmean([each.auc for each in trials]):.2f}",
        **{title: "{:.2f}/{:.2f}".format(*pair) for title, pair in zip(titles, pairs, strict=True)},
        "Error for one decoder": f"{error(trials):.2f}",
        "Within the 95% intervals": f"{np.mean([each.covered for each in trials]):.0%}",
    }


def error(trials):
    return np.nanmean([np.abs(each.stated - each.streamed) for each in trials])


def whole_operation_is_honest(folder):
    """Whether a decoder of the whole operation switches on its own recording just if it says that it can."""
    model = painedge.train(folder / "clips.csv", target="bis", threshold=LIGHT_BIS)
    return model.figures["can_switch"] == (0.02 < model.run(folder / "eeg.edf")["state"].mean() < 0.98)


def main() -> str:
    with tempfile.TemporaryDirectory() as scratch:
        trials = {name: [trial(each, Path(scratch)) for each in cases()] for name, (trial, cases) in SETS.items()}
        control = [ganglion_control(folder, Path(scratch)) for folder in people("eyes_ganglion")]
    columns = [column(each) for each in trials.values()]
    everyone = [each for own in trials.values() for each in own]
    silent = [each for each in everyone if each.model.figures["can_switch"] and each.streamed[2] in (0, 1)]
    files = {each.name: STATES / "eyes_ganglion" / each.name / "ses3_closed.edf" for each in trials["Eyes"]}
    passed = [each.model.hil(mcu="cortex-m4", file=files[each.name])["passed"] for each in trials["Eyes"]]
    honest = [whole_operation_is_honest(folder) for folder in people("anaesthesia")]
    return section(
        "The state on real EEG",
        "**None of these real sets is about pain.** Each has a true change of state, labelled by its experimenters or "
        "a monitor. Options are the defaults, apart from labels and window. `run` is the exported decoder on signal "
        "that training did not see, with an invalid decision as state 0. The error is the mean distance from stated "
        "to run, over sensitivity, specificity and time on.",
        ["", *trials],
        [[title, *(each[title] for each in columns)] for title in columns[0]],
        "Fist (PhysioNet, Schalk et al. 2004): two runs of 4 s blocks, then a third. Blocks are as short as the "
        "window, so the state lags. Eyes (PhysioNet's auditory-eeg): open or closed, on a Ganglion; two sittings as "
        "twelve blocks, then a third. Two days (Innopolis University): the same on a Cyton; a minute or two, then "
        "another day. Anaesthesia (mantasval/anesthesia_CNN): BIS of 60 or more, which is itself computed from the "
        "EEG; half an operation, then the rest.",
        f"Over all {len(everyone)} decoders the error is {error(everyone):.2f} (target: 0.1). For Eyes it is "
        f"{error(control):.2f} when no sitting is new: trained on each file's first 80 s, and run on the rest. "
        f"{len(silent)} stayed in one state unforeseen. Trained on a whole operation, {sum(honest)} of {len(honest)} "
        "switch or say that they cannot. The exported C passes `hil --mcu cortex-m4 --file` for "
        f"{sum(passed)} of {len(passed)} on the Ganglion.",
    )


if __name__ == "__main__":
    print(main())
