"""Board files follow the counters, units and rails of live boards."""

import numpy as np
import pytest
from brainflow.board_shim import BoardIds

from edge import InputError
from edge.sources._board_names import layout_of
from trainer.readers import ReadOptions, read_recording
from trainer.recording import Gap


def saved(path, board, kept=None, sfreq=None, burst_s=0.0, n_samples=3000):
    """A file of 10 uV noise in a board's layout, and the samples that were taken."""
    layout = layout_of(BoardIds[board])
    counter, numbers = layout.traits.counter, np.arange(n_samples)
    signal_uv = np.random.default_rng(0).normal(0, 10, (len(layout.eeg_rows), n_samples))
    rows = np.zeros((layout.n_rows, n_samples))
    rows[list(layout.eeg_rows)] = signal_uv / layout.traits.uv_per_unit
    if counter:
        rows[layout.counter_row] = numbers // counter.samples * counter.step % (counter.modulus or np.inf)
    rows = rows if kept is None else rows[:, kept]
    taken_s = np.maximum.accumulate(numbers if kept is None else kept) / (sfreq or layout.sfreq)
    rows[-2] = 1.75e9 + (np.ceil(taken_s / burst_s) * burst_s if burst_s else taken_s)
    np.savetxt(path, rows.T, fmt="%.17g", delimiter="\t")
    return signal_uv


def test_the_cases(data):
    cases = data.parent / "cases" / "boards"
    muse, ant = (read_recording(cases / f"{name}.csv") for name in ("muse_loss", "ant_neuro"))
    assert [gap.n_missing for gap in muse.gaps] == [12] * 11
    with pytest.raises(InputError, match=r"--file-board.*explore-8-chan"):  # a BrainBit's file is as wide, at 250 Hz
        read_recording(cases / "explore_8.csv")
    explore = read_recording(cases / "explore_8.csv", ReadOptions(file_board="explore-8-chan"))
    assert (explore.sfreq, explore.channels[0]) == (250, "ch1")
    assert 5 < ant.data_uv.std() < 20


@pytest.mark.parametrize(
    "board",
    [
        "CYTON_BOARD",
        "CYTON_DAISY_BOARD",
        "GANGLION_BOARD",
        "MUSE_2016_BOARD",
        "MUSE_S_BLED_BOARD",
        "UNICORN_BOARD",
        "CROWN_BOARD",
        "ANT_NEURO_EE_430_BOARD",
        "ANT_NEURO_EE_224_BOARD",
    ],
)
def test_loss_repeats_and_swaps_are_read_as_a_live_board_gives_them(tmp_path, board):
    kept = np.r_[:600, 612:624, 600:612, 624:1200, 1188:1200, 1224:3000]
    signal_uv = saved(tmp_path / "board.csv", board, kept)
    recording = read_recording(tmp_path / "board.csv")
    assert (recording.gaps, recording.sfreq) == ((Gap(1200, 24),), layout_of(BoardIds[board]).sfreq)
    np.testing.assert_allclose(recording.data_uv, np.delete(signal_uv, np.s_[1200:1224], axis=1))


def test_names_are_kept_only_if_every_board_that_fits_has_them(tmp_path):
    saved(tmp_path / "board.csv", "BRAINBIT_BLED_BOARD")  # as an Explore of four channels would write it
    assert read_recording(tmp_path / "board.csv").channels[0] == "ch1"
    assert read_recording(tmp_path / "board.csv", ReadOptions(file_board="brainbit-bled")).channels[0] == "T3"


def test_a_rate_that_no_board_has_is_not_guessed(tmp_path, caplog):
    saved(tmp_path / "short.csv", "FREEEEG32_BOARD", burst_s=0.5)
    assert read_recording(tmp_path / "short.csv").sfreq == 512
    saved(tmp_path / "set.csv", "ANT_NEURO_EE_411_BOARD", sfreq=500)
    with pytest.raises(InputError, match="--file-board"):
        read_recording(tmp_path / "set.csv")
    read_recording(tmp_path / "set.csv", ReadOptions(file_board="ant-neuro-ee-411"))
    assert "suggest 500 Hz" in caplog.text
    assert read_recording(tmp_path / "set.csv", ReadOptions(sfreq=500)).sfreq == 500


def test_a_whole_turn_of_a_fast_counter_is_seen_in_the_times(tmp_path):
    saved(tmp_path / "board.csv", "FREEEEG32_BOARD", np.r_[:1000, 1256:3000])
    assert read_recording(tmp_path / "board.csv", ReadOptions(file_board="freeeeg32")).gaps == (Gap(1000, 256),)


def test_a_counter_that_restarts_after_a_pause_loses_only_the_pause(tmp_path):
    saved(tmp_path / "board.csv", "MUSE_2_BOARD", np.r_[:1200, 2400:3000])
    rows = np.loadtxt(tmp_path / "board.csv")
    rows[1200:, 0] -= 200
    np.savetxt(tmp_path / "board.csv", rows, fmt="%.17g", delimiter="\t")
    (gap,) = read_recording(tmp_path / "board.csv", ReadOptions(file_board="muse-2")).gaps
    assert (gap.index, gap.n_missing) == (1200, pytest.approx(1200, abs=1))
