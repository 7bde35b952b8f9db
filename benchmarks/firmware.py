"""What the C decoder costs on each emulated core, and how closely integers follow float."""

import tempfile
from pathlib import Path

import numpy as np
from sklearn.metrics import roc_auc_score

from benchmarks.markdown import section
from edge.bundle import Bundle
from edge.manifest import Manifest
from firmware_params.fixed import FixedModel
from firmware_params.loss import float_scores, training_rows
from hil_sim.loop.brain import Brain
from hil_sim.loop.signals import SimulatedSignal, read_signal
from hil_sim.loop.subject import subject_of
from hil_sim.parity import check_firmware
from tests.support import DATA, STUDY_FEATURES, small_bundle
from trainer.data.options import DataOptions
from trainer.options import TrainOptions
from trainer.pipeline import train

HOUR_S = 3600
MODELS = {
    "LDA": {},
    "LASSO": {"model": "lasso"},
    "LSSM": {"model": "lssm"},
    "LSSM, --hour --history 3": {"model": "lssm", "hour": True, "history": 3},
}


def _hour_of_lfp(bundle: Bundle) -> np.ndarray:
    """Pain crosses the threshold every five minutes, and slowly, which is the hard case for agreement."""
    brain = Brain(subject_of(bundle))
    source = SimulatedSignal(brain, brain.subject.sfreq, seed=0, wander=True)
    return np.hstack([source.block(0.5 - np.cos(2 * np.pi * t / 600)) for t in range(HOUR_S)])


def _costs(bundles: dict[str, Bundle]) -> str:
    rows = [["target: LDA", "cortex-m4", "at most 300,000; aim 150,000", "16,000", "12,000"]]
    for name, bundle in bundles.items():
        for core in ("cortex-m4", "cortex-m0plus"):
            found = check_firmware(bundle, core)
            rows.append(
                [name, core, *(f"{n:,}" for n in (found.instructions_per_second, found.flash_bytes, found.ram_bytes))]
            )
    return section(
        "Firmware",
        "`painedge hil --mcu` on decoders of 4 channels at 422 Hz, 6 bands and a 30 s window, trained on the default "
        "simulated patient. Clang -O2 builds the C. The emulator counts instructions, not cycles; RAM includes stack.",
        ["model", "core", "instructions a second", "flash bytes", "RAM bytes"],
        rows,
    )


def _accuracy(bundles: dict[str, Bundle]) -> str:
    rows = [["target", "", "", "0", "at most 0.02", "at least 99.5%"]]
    for name in ("LDA", "LSSM"):
        subject = subject_of(bundles[name])
        signals = {"an hour of simulated LFP": _hour_of_lfp(bundles[name])}
        for path in sorted((DATA / "openbci").glob("*")):
            signals[f"Cyton, `{path.name}`"] = read_signal(path, subject, subject.sfreq, channel_map=["1,2,3,4"])
        for label, signal_uv in signals.items():
            found = check_firmware(bundles[name], signal_uv=signal_uv)
            figures = (found.decisions, found.mismatches, f"{found.max_error_sd:.4f}", f"{found.state_agreement:.2%}")
            rows.append([name, label, *figures])
    return section(
        "Firmware against its reference and float",
        "The same check on Cortex-M4, with other signals; each run's decisions include the worst cases. The Cyton "
        "recordings (OpenBCI/OpenBCI_GUI and MidnightHermes/bci-thesis) are real, and resampled from 250 Hz.",
        ["model", "signal", "decisions", "mismatches", "largest error, SD", "states that agree"],
        rows,
    )


def _fixed_point(folder: Path) -> str:
    rows = [["target", "", "", "at most 0.002"]]
    for path in sorted((DATA / "study").glob("*.json")):
        is_acute = "qst" in path.name
        data = DataOptions(
            target="pain" if is_acute else "nrs", time=None if is_acute else "righttimes", features=STUDY_FEATURES
        )
        bundle = train(path, folder / path.stem, data, TrainOptions(preset="study", permutations=0)).bundle
        manifest, found = bundle.manifest(Manifest), training_rows(bundle)
        exact = float_scores(manifest.model, found.features)
        scores = FixedModel.quantise(manifest.model, manifest.training_range, 16).scores(found.features)
        change = roc_auc_score(found.high, scores) - roc_auc_score(found.high, exact)
        rows.append(
            [f"`{path.name}`", len(exact), f"{np.abs(scores - exact).max() / exact.std():.4f}", f"{abs(change):.5f}"]
        )
    return section(
        "Fixed point at 16 bits",
        "`export --to fixed` against float, for the final `--preset study` model on its own rows of the tables of "
        "Shirvalkar et al. 2023.",
        ["table", "rows", "largest error, SD", "change of AUC"],
        rows,
    )


def main() -> str:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        bundles = {
            name: small_bundle(folder / str(index), clips=240, effect=2.2, **options)
            for index, (name, options) in enumerate(MODELS.items())
        }
        return "\n\n".join([_costs(bundles), _accuracy(bundles), *([_fixed_point(folder)] if DATA.is_dir() else [])])


if __name__ == "__main__":
    print(main())
