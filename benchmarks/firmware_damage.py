"""Bits of the state and of the constants flipped in turn, and feeds between the instructions of the process call."""

from pathlib import Path

import numpy as np

from benchmarks.markdown import section
from edge.arrays import Ints
from hil_sim.mcu.sources import Firmware
from tests.firmware_faults import flip_constants, flip_state, interrupt_everywhere
from tests.firmware_support import eeg_counts, gated, made_up, onset_firmware


def _share(step: int) -> str:
    return "all" if step == 1 else f"1 in {step}"


def damage_section(firmware: Firmware, counts: Ints, folder: Path) -> str:
    """`counts` lasts over three windows, so that the decoder has time to heal."""
    front_end, rows = firmware.params.front_end, []

    def flip(name: str, firmware: Firmware, counts: Ints, frame_samples: int, at: int, step: int = 1) -> None:
        found = flip_state(folder / "flips", firmware, counts, frame_samples, at)
        rows.append([name, "state: all", found.n, found.n_noticed, found.n_wrong + found.n_unhealed])
        n_flips, missed = flip_constants(firmware, counts[:, :frame_samples], step)
        rows.append([name, f"constants: {_share(step)}", n_flips, n_flips - len(missed), len(missed)])

    def interrupt(name: str, firmware: Firmware, counts: Ints, at: int, step: int = 1) -> None:
        n_places, failed = interrupt_everywhere(firmware, counts, at, step=step)
        rows.append([name, f"feeds: {_share(step)}", n_places, None, len(failed)])

    n = front_end.frame_samples
    flip("LDA", firmware, counts, n, at=n * (front_end.window_frames + 2) - 9, step=31)
    name, small = "one channel, 20 Hz", Firmware.export(gated(made_up(20, 1, 1)))
    noise = np.random.default_rng(0).integers(-999, 999, (1, 120))
    flip(name, small, noise, 20, at=51)
    interrupt(name, small, noise[:, :60], at=40)
    for name, kind in (("paper's onset", "change"), ("live onset", "live")):
        detector = onset_firmware(kind)
        eeg, n = eeg_counts(detector, 70), detector.params.bin_samples
        flip(name, detector, eeg, n, at=31 * n - 1, step=3)
        interrupt(name, detector, eeg[:, : 23 * n], at=20 * n, step=7)
    return section(
        "Firmware under flipped bits and interrupts",
        "A bit of the state is flipped between two calls, under the address and undefined-behaviour sanitizers. The "
        "trial fails if a later valid score is wrong, or none comes. A bit of the constants, flipped on the "
        "Cortex-M4, must be named by the next decision. A feed that interrupts a process call must change nothing.",
        ["decoder", "what is tried", "trials", "noticed", "failed"],
        [[name, trial, *("" if n is None else f"{n:,}" for n in counts)] for name, trial, *counts in rows],
    )
