"""A Percept's two thresholds, replayed by a loop that shares no code with the trainer."""

import json
import logging
import tempfile
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.markdown import section
from firmware_params.implants.export import export_files
from firmware_params.implants.options import StimulationOptions
from tests.support import DATA
from tests.trainer.implant.homes import best_single, figures_of, home, replay, timeless, trial
from tests.trainer.implant.patients import train
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions

EFFECTS, NOISES, N_SEEDS = (0.2, 0.35, 0.5), (0.2, 0.4), 4
TRAINING_DAYS, LATER_DAYS = 45, 30
THERAPY = StimulationOptions(low_pain_ma=0.5, high_pain_ma=2.5, max_ma=3)


def judged(reports: Path, options: DataOptions, records: list, folder: Path) -> list[list[float]]:
    """For each record: the replay's balanced accuracy, the best single threshold's, and the stated figures' error."""
    bundle = train(timeless(load_dataset(reports, options)), folder / "bundle", "percept")
    settings = json.loads(export_files(bundle, "percept", THERAPY)["percept_settings.json"])
    stated = [bundle.document["validation"][f"state_{key}"] for key in ("sensitivity", "specificity", "time_on")]
    high_from, rows = bundle.document["classes"]["high_from"], []
    for record in records:
        found = figures_of(replay(record.power, settings) > 0.5, record, high_from)
        rows.append([found[:2].mean(), best_single(record, high_from), np.abs(stated - found).mean()])
    return rows


def simulated(seed: int, effect: float, noise: float, folder: Path) -> list[list[float]]:
    whole = home(seed, TRAINING_DAYS + LATER_DAYS, effect, noise)
    records = [whole.between(0, TRAINING_DAYS), whole.between(TRAINING_DAYS, TRAINING_DAYS + LATER_DAYS)]
    records[0].write(folder)
    return judged(folder / "reports", DataOptions(target="nrs", reports=folder / "diary.csv"), records, folder)


def shared_trial(folder: Path) -> list[float]:
    cases = DATA.parent / "cases"
    (folder / "trial").mkdir()
    for path in sorted(cases.glob("trial/reports/*"))[:4]:
        (folder / "trial" / path.name).write_bytes(path.read_bytes())
    options = DataOptions(
        target="nrs", reports=cases / "trial/redcap.csv", timezone="America/Los_Angeles", percept_data="trends"
    )
    return judged(folder / "trial", options, [trial(cases, 90)], folder)[0]


def main() -> str:
    logging.disable(logging.WARNING)
    cases = list(product(EFFECTS, NOISES, range(N_SEEDS)))
    with tempfile.TemporaryDirectory() as name:
        found = np.mean([simulated(seed, *case[:2], Path(name)) for seed, case in enumerate(cases)], axis=0)
        rows = {f"{len(cases)} patients, {TRAINING_DAYS} days": found[0], f"their next {LATER_DAYS} days": found[1]}
        rows |= {"a trial on real trend values, 60 days": shared_trial(Path(name))} if DATA.is_dir() else {}
    return section(
        "A Percept's thresholds",
        "All simulated. An independent loop replays the exported values. On the training record, the targets are a "
        "balanced accuracy within 0.05 of the best single threshold's, and an error under 0.08.",
        ["Record", "Replayed", "Best single, in hindsight", "Mean error of stated figures"],
        [[name, *(f"{value:.3f}" for value in values)] for name, values in rows.items()],
    )


if __name__ == "__main__":
    print(main())
