import json
import os
import pty
import signal
import subprocess
import sys
import termios

import numpy as np
import pytest
from brainflow.board_shim import BoardIds

from edge import Bundle, Decoder
from edge.features._bandpower import window_features
from edge.manifest import Manifest
from edge.sources._board_names import layout_of
from edge.sources._board_options import BoardOptions
from edge.sources._boards import Board
from edge.sources._stream import Signal
from edge.stages._inference import score_features
from hil_sim.cyton import Cyton
from hil_sim.episode import flare
from hil_sim.patient import PatientOptions
from tests.support import table_rows, write_table
from tests.wearing import Port

PAINEDGE = [sys.executable, "-m", "painedge"]


def undated(lines):
    return [line | {"time": None} for line in lines]


@pytest.fixture
def cyton(data, tmp_path, cli):
    """The real recording with its timestamps hurried, and a decoder trained on its own stretches."""
    source = data / "openbci" / "brainflow_cyton_baseline.csv"
    clips = [{"file": source, "start_s": 1 + 2.5 * i, "duration_s": 5, "nrs": i % 2} for i in range(20)]
    listing = write_table(tmp_path / "clips.csv", clips)
    flags = ("--target", "nrs", "--permutations", 0, "--file-board", "cyton", "--no-outliers", "--gap", 0)
    flags += ("--no-gate",)
    assert cli("train", listing, "--out", tmp_path / "bundle", *flags).code == 0
    rows = np.loadtxt(source)
    rows[:, 22] = np.arange(len(rows)) / 25_000
    return tmp_path / "bundle", rows


def test_a_real_cyton_through_the_playback_board_gives_the_offline_scores(cli, cyton, tmp_path):
    path, rows = cyton
    np.savetxt(tmp_path / "fast.csv", rows, fmt="%.6f", delimiter="\t")
    lines = cli("run", path, "--board", "playback", "--file", tmp_path / "fast.csv").lines
    bundle, valid = Bundle.load(path), [line for line in lines if line["valid"]]
    front_end = bundle.manifest(Manifest).front_end
    features = [window_features(rows[: round(line["t"] * 250), 1:9].T, front_end) for line in valid]
    assert len(valid) == 56
    np.testing.assert_allclose([line["score"] for line in valid], score_features(bundle, features)[0], atol=1e-4)


def test_lost_packets_are_seen_and_a_recording_replays_exactly(cli, cyton, tmp_path):
    path, rows = cyton
    np.savetxt(tmp_path / "holed.csv", np.delete(rows[:5000], range(2600, 2610), axis=0), fmt="%.6f", delimiter="\t")
    record = tmp_path / "stream.csv"
    live = cli("run", path, "--board", "playback", "--file", tmp_path / "holed.csv", "--record", record).lines
    assert [(line["t"], line["reason"]) for line in live[4:] if not line["valid"]] == [(11, "lost-packets")]
    assert cli("run", path, "--file", record).lines == live
    assert (
        "--force" in cli("run", path, "--board", "playback", "--file", tmp_path / "holed.csv", "--record", record).err
    )


@pytest.mark.parametrize("options", [{}, {"model": "lssm"}, {"preset": "study"}])
def test_a_file_gives_what_predict_gives(cli, trained, clinic, options):
    bundle, clip = trained(**options).path, min((clinic / "clips").iterdir())
    outcome = cli("run", bundle, "--file", clip)
    assert outcome.lines[-1]["score"] == pytest.approx(
        cli("predict", bundle, clip, "--json").json["score"][0], abs=1e-4
    )
    assert "Verdict: " in outcome.err
    assert "simulated" in outcome.err


def test_ctrl_c_ends_on_a_whole_line(trained):
    command = [*PAINEDGE, "run", trained().path, "--board", "synthetic", "--hop", "0.1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        first = process.stdout.readline()
        process.send_signal(signal.SIGINT)
        rest, errors = process.stdout.read(), process.stderr.read()
    assert process.returncode == 0
    assert "Traceback" not in errors
    assert {json.loads(line)["reason"] for line in (first + rest).splitlines()} == {"warming-up"}


def test_the_trigger_outlives_a_frozen_terminal_and_a_dead_log(trained, tmp_path):
    port, (ours, terminal), (reader, log) = Port(tmp_path / "trigger"), pty.openpty(), os.pipe()
    termios.tcflow(terminal, termios.TCOOFF)  # as Ctrl-S does, or a connection that has dropped
    os.close(reader)
    command = [*PAINEDGE, "run", trained().path, "--board", "synthetic", "--hop", "0.1", "--trigger", port.path]
    with subprocess.Popen(command, stdout=terminal, stderr=log, env=os.environ | {"TERM": "xterm"}) as process:
        try:
            assert port.read(5) == "00000"
            process.send_signal(signal.SIGUSR1)
            assert process.wait(60) == 0
        finally:
            process.kill()
    port.unplug()
    for end in (ours, terminal, log):
        os.close(end)


def test_a_terminal_gets_the_live_view(trained, clinic):
    ours, theirs = pty.openpty()
    command = [*PAINEDGE, "run", trained().path, "--file", min((clinic / "clips").iterdir())]
    subprocess.run(command, stdout=theirs, stderr=subprocess.DEVNULL, check=True, env=os.environ | {"TERM": "xterm"})
    shown = os.read(ours, 65_536).decode(errors="replace")
    os.close(ours)
    os.close(theirs)
    assert "first decision in 29 s" in shown
    assert "1 of 30 decisions valid" in shown


def test_refusals(cli, trained, tmp_path):
    table = write_table(tmp_path / "table.csv", table_rows(40))
    cli("train", table, "--target", "nrs", "--permutations", 0, "--out", tmp_path / "bundle")
    for arguments, problem in [
        ((tmp_path / "bundle", "--board", "synthetic"), "trained on a feature table"),
        ((trained().path,), "--board NAME"),
        ((trained().path, "--board", "ganglion"), "does not carry"),
        ((trained().path, "--board", "cyton", "--serial-port", tmp_path / "no-port"), "There is no"),
        ((tmp_path / "nothing", "--board", "synthetic"), "does not exist"),
    ]:
        outcome = cli("run", *arguments)
        assert (outcome.code, outcome.out) == (2, "")
        assert problem in outcome.err


def board_file(path, board, signal_uv, sfreq, arrivals_s=None, order=slice(None)):
    layout, numbers = layout_of(BoardIds[board]), np.arange(signal_uv.shape[1])
    rows, counter = np.zeros((layout.n_rows, len(numbers))), layout.traits.counter
    rows[0] = numbers // counter.samples % (counter.modulus or np.inf)
    rows[1 : 1 + len(signal_uv)] = signal_uv / layout.traits.uv_per_unit
    rows = rows[:, order]
    rows[-2] = 1.75e9 + (np.arange(rows.shape[1]) / sfreq if arrivals_s is None else arrivals_s)
    np.savetxt(path, rows.T, fmt="%.17g", delimiter="\t")
    return path


def test_a_cyton_that_delivers_in_bursts_gives_the_files_decisions(cli, data, trained):
    """The case plays in real time, through BrainFlow."""
    bundle, case = trained(window=2, gate=False).path, data.parent / "cases" / "boards" / "cyton_bursts.csv"
    flags = ("--file", case, "--channel-map", "1,2,3,4", "--duration", 5)
    live = cli("run", bundle, "--board", "playback", *flags).lines
    assert undated(live) == cli("run", bundle, *flags).lines
    assert [line["valid"] for line in live] == [False, True, True, True, True]


@pytest.mark.parametrize("board", ["MUSE_2_BOARD", "ANT_NEURO_EE_430_BOARD"])
def test_each_board_has_its_own_unit_and_rail(cli, trained, tmp_path, board):
    signal_uv = flare(PatientOptions(effect=4.0))[:, : 33 * 422]
    signal_uv[2, 32 * 422 + 5 :: 7] = 999.5  # a Muse's highest value, far inside a Cyton's range
    order = np.r_[:1200, 1212:1224, 1200:1212, 1212 : 33 * 422]
    path = board_file(tmp_path / "board.csv", board, signal_uv, 1e5, order=order)
    common = (trained(gate=False).path, "--file", path, "--sfreq", 422, "--channel-map", "1,2,3,4")
    record = tmp_path / "stream.csv"
    live = cli("run", *common, "--board", "playback", "--master-board", board, "--record", record).lines
    assert [line["reason"] for line in live[-3:]] == [None, None, "railed" if "MUSE" in board else None]
    assert live[-2]["score"] == pytest.approx(Decoder.load(common[0]).push(signal_uv)[-2].score, abs=1e-4)
    assert undated(live) == cli("run", *common, "--file-board", board).lines
    assert live == cli("run", common[0], "--file", record).lines


def test_drift_is_in_the_json(cli, trained, tmp_path):
    path = board_file(tmp_path / "board.csv", "CYTON_BOARD", 30 * flare(PatientOptions())[:, : 45 * 422], 422)
    outcome = cli("run", trained(gate=False).path, "--file", path, "--sfreq", 422, "--channel-map", "1,2,3,4")
    assert [line["t"] for line in outcome.lines if line["drift"]] == [40, 41, 42, 43, 44, 45]
    assert "Drift at 40 s" in outcome.err


def test_a_board_takes_commands_before_its_stream_starts(tmp_path):
    """BrainFlow's driver follows the command for a gain of 1, so the same counts come out 24 times as large."""
    cyton = Cyton(tmp_path / "port")
    try:
        with Board(BoardOptions(board="cyton", serial_port=str(cyton.port), board_command=("x1000110X",))) as board:
            assert cyton.streaming.wait(10)
            cyton.send(np.arange(200.0).reshape(2, 100) + 100)
            first = next(piece for piece in board if isinstance(piece, Signal))
    finally:
        cyton.unplug()
    assert first.data_uv[:2, 0] == pytest.approx([24 * 100, 200], rel=1e-3)
