"""What the C decoder costs on each emulated core, how closely integers follow float, and what damage does to it."""

import tempfile
import textwrap
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from sklearn.metrics import roc_auc_score

from benchmarks.firmware_cmsis import VERSION, cmsis_rows
from benchmarks.firmware_damage import damage_section
from benchmarks.markdown import section
from edge.arrays import Floats, Ints
from edge.bundle import Bundle
from edge.manifest import Manifest
from firmware_params.cost import channel_cost
from firmware_params.fixed import FixedModel
from firmware_params.loss import float_scores, training_rows
from firmware_params.reference.decoder import ReferenceDecoder
from hil_sim.loop.brain import Brain
from hil_sim.loop.signals import SimulatedSignal, read_signal
from hil_sim.loop.subject import subject_of
from hil_sim.mcu.firmware import Bench, bench_image
from hil_sim.mcu.sources import Firmware
from hil_sim.mcu.toolchain import clang, gcc
from hil_sim.parity import check_firmware
from hil_sim.patient import PatientOptions, simulate_patient
from tests.support import DATA, STUDY_FEATURES, patient_dataset
from trainer.data.options import DataOptions
from trainer.options import TrainOptions
from trainer.pipeline import train, train_dataset

CLIPS, SIGNAL_S, COUNTED_FRAMES = 90, 300, 4
ONE_CHANNEL, SPARSE, UNGATED = "LDA, one channel at 250 Hz", "LASSO", "LDA, `--no-gate`"
MODELS = {
    "LDA": {},
    UNGATED: {"gate": False},
    "LSSM": {"model": "lssm"},
    SPARSE: {"model": "lasso", "alpha": 0.3},
    "LDA, `--max-channels 2`": {"max_channels": 2},
    ONE_CHANNEL: {"max_channels": 1},
}
COMPILERS = {
    "Clang -O2": clang(),
    "GCC -O2": gcc("-O2"),
    "GCC -Os": gcc("-Os"),
    "Clang -O2, `PE_PORTABLE`": clang("-DPE_PORTABLE"),
}
FIGURES = ["instructions a second", "longest call", "RAM bytes", "flash bytes"]


def _train(name: str, out: Path) -> Bundle:
    patient = simulate_patient(PatientOptions(clips=CLIPS))
    dataset = patient_dataset(replace(patient, sfreq=250.0) if name == ONE_CHANNEL else patient)
    return train_dataset(dataset, out, TrainOptions(permutations=0, cache=False, **MODELS[name]), "nrs").bundle


@cache
def _signal_uv(path: Path) -> Floats:
    """Pain crosses the threshold every 100 s, and slowly, which is the hard case for agreement."""
    brain = Brain(subject_of(Bundle.load(path)))
    source = SimulatedSignal(brain, brain.subject.sfreq, seed=0)
    return np.hstack([source.block(0.5 - np.cos(2 * np.pi * t / 200)) for t in range(SIGNAL_S)])


def _counts(bundle: Bundle, firmware: Firmware, n_windows: int = 1) -> Ints:
    front_end = firmware.params.front_end
    n_frames = n_windows * front_end.window_frames + 2 * COUNTED_FRAMES
    return firmware.params.to_counts(_signal_uv(bundle.path)[:, : n_frames * front_end.frame_samples])


def _cost(firmware: Firmware, counts: Ints, compiler="Clang -O2", core="cortex-m4", block_samples=0) -> list[str]:
    """A decoder that rejects its signal does less work, so the frames that are counted must be valid."""
    front_end, image = firmware.params.front_end, bench_image(firmware, core, block_samples > 0, COMPILERS[compiler])
    bench, wanted = Bench(image, block_samples=block_samples), ReferenceDecoder(firmware.params).push(counts)
    if bench.push(counts) != wanted or any(decision.reason for decision in wanted[-COUNTED_FRAMES:]):
        raise RuntimeError(f"With {compiler} on {core}, the C is not its reference, or its decisions are invalid.")
    cost = bench.cost(counts[:, -COUNTED_FRAMES * front_end.frame_samples :], front_end.sfreq)
    return _figures(cost.profile.total(), cost.longest_call_instructions, cost.ram_bytes, cost.flash_bytes)


def _figures(*counts: int) -> list[str]:
    return [f"{count:,}" for count in counts]


def _builds(bundles: dict[str, Bundle], firmwares: dict[str, Firmware]) -> str:
    built = firmwares["LDA"], _counts(bundles["LDA"], firmwares["LDA"])
    rows = [
        ["Clang -O2", "queue, singly", "130,000", *_cost(*built, block_samples=1)],
        ["GCC -O2", "queue, singly", "", *_cost(*built, "GCC -O2", block_samples=1)],
        ["Clang -O2", "queue, by 16", "", *_cost(*built, block_samples=16)],
        *([name, "push", "114,000" * (name == "Clang -O2"), *_cost(*built, name)] for name in COMPILERS),
        ["Clang -O2, Cortex-M0+", "push", "", *_cost(*built, core="cortex-m0plus")],
        ["Clang -O2, Cortex-M0+", "queue, singly", "500,000", *_cost(*built, core="cortex-m0plus", block_samples=1)],
    ]
    return section(
        "Firmware",
        "The exported LDA with its gate, on an emulated Cortex-M4 with no FPU: simulated signal of 4 channels at "
        "422 Hz, 6 bands, a 30 s window. Counts are instructions, not cycles, and include the loop that hands over "
        "samples. RAM includes the stack. Every build gave its integer reference's decisions.",
        ["build", "fed by", "target", *FIGURES],
        rows,
    )


def _models(bundles: dict[str, Bundle], firmwares: dict[str, Firmware]) -> str:
    rows = [
        [name, firmware.params.kept.any(axis=1).sum(), *_cost(firmware, _counts(bundles[name], firmware))]
        for name, firmware in firmwares.items()
        if name != "LDA"
    ]
    estimate = channel_cost(firmwares["LDA"].params.front_end)
    return section(
        "Firmware cost by model",
        "Clang -O2, by push. The LASSO has `--alpha 0.3`. One channel's targets are 30,000 and 3,500 bytes.",
        ["decoder", "channels transformed", *FIGURES],
        rows,
        f"The report estimates {estimate.instructions_per_second:,} and {estimate.ram_bytes:,} bytes for each channel.",
    )


def _beside_cmsis(bundle: Bundle, firmware: Firmware, folder: Path) -> str:
    found = cmsis_rows(bundle.manifest(Manifest), _counts(bundle, firmware), firmware.params.uv_per_count, folder)
    return section(
        "The same decoder on CMSIS-DSP",
        f"The LDA in floats on CMSIS-DSP {VERSION} (`benchmarks/c`), unrolled and with `-ffast-math`, by push. It has "
        "no quality checks, gate or checksums.",
        ["transform", "build", *FIGURES],
        [[name, build, *_figures(*figures)] for name, build, *figures in found],
    )


def _accuracy(bundles: dict[str, Bundle]) -> str:
    cases = [(name, "simulated", _signal_uv(bundles[name].path)) for name in ("LDA", "LSSM", SPARSE, ONE_CHANNEL)]
    subject, lfp_uv = subject_of(bundles[UNGATED]), _signal_uv(bundles[UNGATED].path)
    drift_uv = 60_000 + 20_000 * np.sin(2 * np.pi * np.arange(lfp_uv.shape[1]) / subject.sfreq / 60)
    cases.append((UNGATED, "simulated, drifting around 60 mV", lfp_uv + drift_uv))
    for path in sorted((DATA / "openbci").glob("*")):
        cases.append((UNGATED, f"Cyton, `{path.name}`", read_signal(path, subject, 422.0, channel_map=["1,2,3,4"])))
    rows = [["target", "", "", "0", "at most 0.02", "at least 99.5%"]]
    for name, label, signal_uv in cases:
        found = check_firmware(bundles[name], signal_uv=signal_uv)
        figures = (found.decisions, found.mismatches, f"{found.max_error_sd:.4f}", f"{found.state_agreement:.2%}")
        rows.append([name, label, *figures])
    return section(
        "Firmware against its reference and float",
        f"`painedge hil --mcu cortex-m4` on {SIGNAL_S} s of simulated signal or a real recording (OpenBCI, "
        "MidnightHermes), and on worst cases.",
        ["decoder", "signal", "decisions", "mismatches", "largest error, SD", "states that agree"],
        rows,
    )


def _fixed_point(folder: Path) -> str:
    errors, changes = [], []
    for path in sorted((DATA / "study").glob("*.json")):
        is_acute = "qst" in path.name
        data = DataOptions(
            target="pain" if is_acute else "nrs", time=None if is_acute else "righttimes", features=STUDY_FEATURES
        )
        bundle = train(path, folder / path.stem, data, TrainOptions(preset="study", permutations=0)).bundle
        manifest, found = bundle.manifest(Manifest), training_rows(bundle)
        exact = float_scores(manifest.model, found.features)
        scores = FixedModel.quantise(manifest.model, manifest.training_range, 16).scores(found.features)
        changes.append(abs(roc_auc_score(found.high, scores) - roc_auc_score(found.high, exact)))
        errors.append(np.abs(scores - exact).max() / exact.std())
    return textwrap.fill(
        f"On the {len(errors)} tables of Shirvalkar et al. 2023, `export --to fixed --bits 16` is within "
        f"{max(errors):.4f} SD of float, and moves the in-sample AUC by at most {max(changes):.5f} (target 0.002).",
        118,
    )


def main() -> str:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        bundles = {name: _train(name, folder / str(index)) for index, name in enumerate(MODELS)}
        firmwares = {name: Firmware.export(bundle) for name, bundle in bundles.items()}
        sections = [
            _builds(bundles, firmwares),
            _models(bundles, firmwares),
            _beside_cmsis(bundles["LDA"], firmwares["LDA"], folder),
            _accuracy(bundles),
            *([_fixed_point(folder)] if DATA.is_dir() else []),
            damage_section(firmwares["LDA"], _counts(bundles["LDA"], firmwares["LDA"], n_windows=4), folder),
        ]
        return "\n\n".join(sections)


if __name__ == "__main__":
    print(main())
