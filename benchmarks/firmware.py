"""What the C decoder costs on each emulated core, how closely integers follow float, and what damage does to it."""

import tempfile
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
    "LASSO, `--no-gate`": {"model": "lasso", "alpha": 0.3, "gate": False},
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
    rows = []
    targets = {"LDA": ("at most 140,000; aim 114,000", "9,400"), ONE_CHANNEL: ("at most 30,000", "3,500")}
    for name, (instructions, ram) in targets.items():
        built = firmwares[name], _counts(bundles[name], firmwares[name])
        rows.append([name, "target", "", instructions, "", f"at most {ram}", ""])
        rows += [[name, compiler, "push", *_cost(*built, compiler)] for compiler in COMPILERS]
        rows.append([name, "Clang -O2, Cortex-M0+", "push", *_cost(*built, core="cortex-m0plus")])
        rows += [[name, "Clang -O2", f"queue, blocks of {n}", *_cost(*built, block_samples=n)] for n in (16, 1)]
    return section(
        "Firmware",
        f"The exported C with its gate on, on an emulated Cortex-M4 with no FPU. Decoders are trained on {CLIPS} clips "
        "of the simulated patient: 4 channels at 422 Hz unless stated, 6 bands and a 30 s window. The emulator counts "
        "instructions, not cycles, and the loop that hands over the samples is included. RAM includes the stack. The "
        "longest call is the one that ends a frame. Every build gave its integer reference's decisions.",
        ["decoder", "build", "fed by", *FIGURES],
        rows,
        "With the queue, each block is one feed call and one process call, and the queue has its default size.",
    )


def _models(bundles: dict[str, Bundle], firmwares: dict[str, Firmware]) -> str:
    rows = []
    for name, firmware in firmwares.items():
        kept = firmware.params.kept
        weighed = firmware.params.model.now.any(axis=0).reshape(kept.shape)
        shape = (f"{weighed.sum()} of {weighed.size}", f"{kept.any(axis=1).sum()} of {len(kept)}")
        rows.append([name, *shape, *_cost(firmware, _counts(bundles[name], firmware))])
    estimate = channel_cost(firmwares["LDA"].params.front_end)
    return section(
        "Firmware cost by model",
        "The same count with Clang -O2, for other models. The LASSO has `--alpha 0.3`.",
        ["decoder", "bands weighed", "channels transformed", *FIGURES],
        rows,
        f"The report's estimate for each channel at 422 Hz is {estimate.instructions_per_second:,} instructions a "
        f"second and {estimate.ram_bytes:,} bytes.",
    )


def _beside_cmsis(bundle: Bundle, firmware: Firmware, folder: Path) -> str:
    found = cmsis_rows(bundle.manifest(Manifest), _counts(bundle, firmware), firmware.params.uv_per_count, folder)
    return section(
        "The same decoder on CMSIS-DSP",
        f"The LDA's band powers, score and policy in floats on CMSIS-DSP {VERSION}, with unrolled loops and "
        "`-ffast-math`, in the same emulator. It has no quality checks, gate or checksums, and keeps only a ring of "
        "scores. Each build's score is within 0.01 of the float decoder's. The program is in `benchmarks/c`.",
        ["transform", "build", *FIGURES],
        [[name, build, *_figures(*figures)] for name, build, *figures in found],
    )


def _accuracy(bundles: dict[str, Bundle]) -> str:
    cases = [(name, "simulated LFP", _signal_uv(bundles[name].path)) for name in ("LDA", "LSSM", SPARSE, ONE_CHANNEL)]
    subject, lfp_uv = subject_of(bundles[UNGATED]), _signal_uv(bundles[UNGATED].path)
    drift_uv = 60_000 + 20_000 * np.sin(2 * np.pi * np.arange(lfp_uv.shape[1]) / subject.sfreq / 60)
    cases.append((UNGATED, "simulated LFP on 60 mV, drifting by 20 mV", lfp_uv + drift_uv))
    for path in sorted((DATA / "openbci").glob("*")):
        cases.append((UNGATED, f"Cyton, `{path.name}`", read_signal(path, subject, 422.0, channel_map=["1,2,3,4"])))
    rows = [["target", "", "", "0", "at most 0.02", "at least 99.5%"]]
    for name, label, signal_uv in cases:
        found = check_firmware(bundles[name], signal_uv=signal_uv)
        figures = (found.decisions, found.mismatches, f"{found.max_error_sd:.4f}", f"{found.state_agreement:.2%}")
        rows.append([name, label, *figures])
    return section(
        "Firmware against its reference and float",
        f"`painedge hil --mcu cortex-m4` on {SIGNAL_S} s of simulated signal, or on a recording; each run's decisions "
        "include the worst cases. The Cyton recordings (OpenBCI/OpenBCI_GUI and MidnightHermes/bci-thesis) are real, "
        "and resampled from 250 Hz. They and the drift are unlike the training clips, so their decoder has no gate.",
        ["decoder", "signal", "decisions", "mismatches", "largest error, SD", "states that agree"],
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
        bundles = {name: _train(name, folder / str(index)) for index, name in enumerate(MODELS)}
        firmwares = {name: Firmware.export(bundle) for name, bundle in bundles.items()}
        sections = [
            _builds(bundles, firmwares),
            _models(bundles, firmwares),
            _beside_cmsis(bundles["LDA"], firmwares["LDA"], folder),
            _accuracy(bundles),
            damage_section(firmwares["LDA"], _counts(bundles["LDA"], firmwares["LDA"], n_windows=4), folder),
        ]
        return "\n\n".join([*sections, *([_fixed_point(folder)] if DATA.is_dir() else [])])


if __name__ == "__main__":
    print(main())
