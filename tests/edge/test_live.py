"""A whole run: lateness, time, sources and sinks."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import mne
import numpy as np
import pytest

import edge
from edge import Decision, Decoder, InputError, Signal, Silence
from edge._decoders import RunOptions, chronic_decoder
from edge._live import Session
from edge.runner import Runner
from edge.sinks import _background, _trigger
from edge.sinks._options import SinkOptions
from edge.sinks._table import Outputs
from edge.sources import _board_names, _table
from edge.sources._board_options import BoardOptions
from edge.sources._stream import Overdue
from edge.stages._policy import Policy
from hil_sim.cyton import Cyton
from hil_sim.episode import flare
from hil_sim.patient import SFREQ, PatientOptions
from tests import onset_support
from tests.tour import FIXTURES
from tests.wearing import BERLIN, Port, Scripted, WornBoard, zone
from trainer.readers import read_recording

SECOND = round(SFREQ)
SPRING = datetime(2026, 3, 29, 1, tzinfo=UTC)  # Berlin's clocks go from 02:00 to 03:00
ALWAYS_ON = {"on_probability": 1e-30, "off_probability": 1e-30}


@pytest.fixture(scope="module")
def signal_uv():
    return flare(PatientOptions(effect=4.0))[:, : 40 * SECOND]


@pytest.fixture
def bundle(trained):
    return trained(window=2, gate=False)


@pytest.fixture
def in_context(trained):
    return trained(window=2, gate=False, hour=True, history=3)


def channels(bundle):
    return bundle.document["front_end"]["channels"]


@pytest.fixture
def port(tmp_path):
    port = Port(tmp_path / "trigger")
    yield port
    port.unplug()


@pytest.mark.parametrize("hop_s", [1.0, 0.25])
@pytest.mark.parametrize("announced", [False, True])
def test_after_a_stall_state_1_needs_its_whole_count_again(bundle, signal_uv, announced, hop_s):
    runner = Runner(Decoder.load(bundle, hop_s, policy=Policy(**ALWAYS_ON, onset=5)), range(4), SFREQ)
    before, backlog, after = np.hsplit(signal_uv, [10 * SECOND, 12 * SECOND])
    stall = [Overdue(2 * SECOND, "no-data"), Signal(np.hstack([backlog, after]))]
    pieces = [Signal(before), *(stall if announced else [Signal(backlog, late=True), Signal(after)])]
    decisions = [decision for piece in pieces for decision in runner.take(piece)]
    states = [decision.state for decision in decisions[round(10 / hop_s) - 1 :]]
    n_late = round(2 / hop_s)
    assert states[: n_late + 7] == [1] + [0] * n_late + [0] * 4 + [1, 1]
    assert all(decision.valid for decision in decisions[round(12 / hop_s) :])


def test_lateness_ends_with_the_late_signal(bundle, signal_uv):
    decoder = Decoder.load(bundle)
    runner = Runner(decoder, range(4), SFREQ)
    assert [each.reason for each in runner.take(Signal(signal_uv[:, :SECOND], late=True))] == ["stale"]
    assert [each.reason for each in runner.take(Silence(SECOND, "lost-packets"))] == ["lost-packets"]
    runner.take(Signal(signal_uv[:, :SECOND], late=True))
    assert decoder.push(signal_uv)[-1].valid


def test_a_toy_source_is_one_class_and_one_line(cli, bundle, signal_uv, monkeypatch):
    class Toy(edge.Source):
        channels, sfreq, rail_uv, is_live = tuple(bundle.document["front_end"]["channels"]), SFREQ, 5000, True

        def __iter__(self):
            yield Signal(signal_uv[:, : 3 * SECOND])
            yield Signal(signal_uv[:, :SECOND] + 6000)

    monkeypatch.setattr(_table, "SOURCES", [lambda options, wait: [Toy()] * (options.board == "toy"), *_table.SOURCES])
    lines = cli("run", bundle.path, "--board", "toy").lines
    assert [line["reason"] for line in lines] == ["warming-up", None, None, "railed"]
    assert lines[2]["score"] == Decoder.load(bundle).push(signal_uv)[2].score
    assert all(line["time"] and line["bundle_id"] == bundle.id for line in lines)
    assert "leftofc" in cli("paf", "--board", "toy", "--channels", "Cz").err  # it lists the toy's own


def test_a_toy_sink_is_one_class_and_one_base(bundle, signal_uv):
    heard = []

    class Bell(edge.Sink):
        send = heard.append

        def close(self):
            heard.append("closed")

    class BellOptions(SinkOptions):
        bell: bool = False

        def _open(self, run):
            return Bell() if self.bell else None

    class WithBell(Outputs, BellOptions):
        pass

    session = Session(bundle, chronic_decoder, RunOptions(duration=3), BoardOptions(), WithBell(bell=True))
    with session.running(Scripted([Signal(signal_uv)], channels(bundle), SFREQ)) as stream:
        decisions = list(stream)
    assert (len(decisions), heard) == (3, [*decisions, "closed"])


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"triger": "x"}, "Did you mean 'trigger'"),
        ({"hop": -1}, "hop: should be greater"),
        ({"prune": True}, "needs --quota-mb"),
        ({"trigger": "no-such-port"}, "could not open no-such-port"),
        ({"trigger": "same", "serial_port": "same"}, "own port"),
        ({"channel_map": "1,2,3,9"}, "no channel"),
    ],
)
def test_live_refuses_bad_options(bundle, options, problem):
    with pytest.raises(InputError, match=problem):
        next(edge.live(bundle, Scripted([], channels(bundle), SFREQ), **options))


def test_time_is_right_through_an_outage_daylight_saving_and_a_fast_crystal(in_context, signal_uv, tmp_path, cli):
    began = SPRING.timestamp() - 100
    board = WornBoard(signal_uv, channels(in_context), SFREQ, began, 300, outages_s=[(60, 180)], skew=0.01)
    decisions = []
    with zone(BERLIN):
        for decision in edge.live(in_context, board, record_dir=tmp_path):
            decisions.append(decision)
            assert datetime.fromisoformat(decision.time).timestamp() == pytest.approx(
                board.time_of(decision.t), abs=0.3
            )
    assert [decision.t for decision in decisions] == list(range(1, 302))  # a second more than the clock
    assert (decisions[0].time[11:16], decisions[0].time[-6:]) == ("01:58", "+01:00")
    assert (decisions[-1].time[11:16], decisions[-1].time[-6:]) == ("03:03", "+02:00")
    first, second = (read_recording(path).start.timestamp() - began for path in sorted(tmp_path.glob("*.bdf")))
    assert (first, second) == (pytest.approx(0, abs=0.1), pytest.approx(181, abs=1))  # the second after the outage
    assert len(next(tmp_path.glob("000001*.jsonl")).read_text().splitlines()) < 120  # a line for each second off
    with zone("UTC"):  # the replay takes the hour from the recording
        assert cli("run", in_context.path, "--file", tmp_path).lines == [asdict(each) for each in decisions]


@pytest.mark.parametrize("start", [datetime(2026, 3, 29, 1, 59, 50), SPRING - timedelta(seconds=10)])
def test_the_hour_feature_follows_daylight_saving(in_context, signal_uv, start):
    with zone("UTC" if start.tzinfo else BERLIN):
        decoder = Decoder.load(in_context, start=start.astimezone(ZoneInfo("Europe/Berlin")) if start.tzinfo else start)
        decoder.push(signal_uv)
    assert np.arctan2(*decoder.features[-2:]) * 12 / np.pi == pytest.approx(3 + 30 / 3600, abs=1e-4)


def test_a_step_of_the_system_clock_is_noticed_and_recorded(bundle, signal_uv, tmp_path, caplog):
    board = WornBoard(signal_uv, channels(bundle), SFREQ, 1000, 20, step_s=(10.2, 1.7e9))
    errors_s = [
        board.now() - datetime.fromisoformat(decision.time).timestamp()
        for decision in edge.live(bundle, board, record_dir=tmp_path)
    ]
    assert len(errors_s) == 20 and max(map(abs, errors_s)) < 1
    assert caplog.text.count("clock stepped by +1700000000.0 s") == 1
    first, second = (mne.io.read_raw_bdf(path, verbose="error") for path in sorted(tmp_path.glob("*.bdf")))
    assert "clock step +1700000000.0 s" in [*first.annotations.description, *second.annotations.description]
    assert second.info["meas_date"].year == 2023


def test_history_survives_a_restart_and_is_replayed(in_context, signal_uv, tmp_path, cli):
    def scores(data_uv, **options):
        source = Scripted([Signal(data_uv)], channels(in_context), SFREQ)
        return [each.score for each in edge.live(in_context, source, start=SPRING, **options)]

    earlier, later = signal_uv[:, : 4 * SECOND] * 3, signal_uv[:, 4 * SECOND : 8 * SECOND]
    unbroken = Decoder.load(in_context, start=SPRING - timedelta(seconds=4)).push(np.hstack([earlier, later]))
    first, second = scores(earlier, record_dir=tmp_path), scores(later, record_dir=tmp_path)
    assert second[-1] == pytest.approx(unbroken[-1].score, abs=0.01)
    assert scores(later)[-1] != pytest.approx(unbroken[-1].score, abs=0.1)
    assert [line["score"] for line in cli("run", in_context.path, "--file", tmp_path).lines] == first + second
    (tmp_path / "history.json").write_text("my notes")
    with pytest.raises(InputError, match="not replaced"):
        scores(later, record_dir=tmp_path)


def test_the_trigger_follows_the_state_and_ends_on_0_however_the_loop_ends(bundle, signal_uv, port):
    pieces = [Signal(signal_uv[:, : 4 * SECOND]), Silence(SECOND, "lost-packets"), Signal(signal_uv)]
    with pytest.raises(ZeroDivisionError):
        for decision in edge.live(
            bundle, Scripted(pieces, channels(bundle), SFREQ), trigger=str(port.path), **ALWAYS_ON
        ):
            1 / (9 - decision.t)
    assert port.rest() == "001100011" + "0"


def test_a_board_that_does_not_open_leaves_the_trigger_at_0(bundle, port, tmp_path):
    with pytest.raises(InputError, match="Could not open"):
        next(edge.live(bundle, "cyton", serial_port=str(tmp_path / "none"), trigger=str(port.path)))
    assert port.rest() == "0"


def test_an_onset_detector_drives_the_trigger(port):
    detector, recording = FIXTURES / "released" / "0.1.0" / "onset", onset_support.recording((60,) * 3)
    source = Scripted([Signal(recording.data_uv)], recording.channels, recording.sfreq)
    states = "".join(str(each.state) for each in edge.live(detector, source, trigger=str(port.path)))
    assert "1" in states
    assert port.rest() == states + "0"


def test_a_trigger_that_is_unplugged_or_unread_does_not_stop_the_run(port, monkeypatch, caplog):
    monkeypatch.setattr(_trigger, "RETRY_S", 0)
    trigger, high = _trigger.Trigger(str(port.path), 115_200), Decision(1, 1, 1, 1, True)
    port.unplug()
    for _ in range(3):
        trigger.send(high)
    port.plug_in()
    trigger.send(high)
    assert (port.read(1), caplog.text.count("is lost")) == ("1", 1)
    while caplog.text.count("is lost") < 2:  # until the terminal's buffer is full
        for _ in range(1000):
            trigger.send(high)
    trigger.close()
    assert port.rest().endswith("0")


def test_a_sink_that_hangs_is_given_up(monkeypatch, caplog):
    class Hung(edge.Sink):
        def send(self, decision):
            released.wait()

    released = threading.Event()
    monkeypatch.setattr(_background, "MAX_WAITING", 5)
    monkeypatch.setattr(_background, "_PATIENCE_S", 0.01)
    sink = _background.Background(Hung(), "the pipe")
    for _ in range(20):
        sink.send(Decision(1, None, None, 0, False))
    sink.close()
    released.set()
    assert caplog.text.count("Nothing more is written to the pipe") == 1


def test_a_service_waits_for_its_board_and_outlives_its_reader(bundle, signal_uv, port, tmp_path):
    """The whole command, with a dead reader of its output, and a socket of our own in systemd's place."""
    command = [sys.executable, "-m", "painedge", "run", bundle.path, "--board", "cyton", "--wait", "--sfreq", SECOND]
    command += ["--serial-port", tmp_path / "cyton", "--trigger", port.path, "--record-dir", tmp_path / "week"]
    command += ["--on-probability", 1e-30, "--off-probability", 1e-30]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager, ExitStack() as stack:
        manager.bind("\0" + (name := f"painedge-test-{os.getpid()}"))
        manager.settimeout(60)
        settings = {"env": os.environ | {"NOTIFY_SOCKET": "@" + name}, "stdout": subprocess.PIPE, "text": True}
        process = stack.enter_context(subprocess.Popen(map(str, command), stderr=subprocess.PIPE, **settings))
        stack.callback(process.kill)
        assert [manager.recv(64) for _ in range(2)] == [b"READY=1", b"WATCHDOG=1"]
        assert json.loads(process.stdout.readline())["reason"] == "no-data"
        process.stdout.close()
        cyton = Cyton(tmp_path / "cyton")
        stack.callback(cyton.unplug)
        assert cyton.streaming.wait(60)
        for chunk in np.array_split(signal_uv, 400, axis=1):
            cyton.send(chunk)
            time.sleep(0.05)
            if port.rest().endswith("1"):
                break
        else:
            pytest.fail("the state never reached the trigger")
        process.send_signal(signal.SIGTERM)
        log = process.stderr.read()
        assert process.wait() == 0
    assert port.rest().endswith("0")
    assert all(text in log for text in ("Waiting for it", "no signal from", "is back", "written to standard output")), (
        log
    )
    assert "Traceback" not in log
    assert list((tmp_path / "week").glob("*.bdf"))


def test_a_reader_that_leaves_ends_a_plain_run_quietly(cli, bundle, monkeypatch):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe:  # noqa: PTH123
        monkeypatch.setattr(sys, "stdout", pipe)
        assert cli("run", bundle.path, "--board", "synthetic", "--hop", 0.1).code == 0


def test_on_arm_the_missing_library_is_named(cli, bundle, monkeypatch):
    def fail():
        raise OSError("libBoardController.so: cannot open shared object file: No such file or directory")

    monkeypatch.setattr(_board_names.BoardShim, "disable_board_logger", fail)
    monkeypatch.setattr(_board_names, "platform", SimpleNamespace(machine=lambda: "aarch64", system=lambda: "Linux"))
    outcome = cli("run", bundle.path, "--board", "synthetic")
    assert (outcome.code, "disk" in outcome.err) == (2, False)
    assert "no board library for aarch64" in outcome.err and "tools/build.py" in outcome.err


@pytest.mark.skipif(not shutil.which("g++"), reason="needs g++")
def test_the_manual_s_receiver_treats_silence_as_0(tmp_path):
    sketch = (FIXTURES.parents[1] / "docs" / "wearing.md").read_text().partition("```cpp")[2].partition("```")[0]
    board = """
        extern "C" int putchar(int);
        enum { LED_BUILTIN, OUTPUT };
        const char *sent = "1-01----1";  // one for each second; - is silence
        unsigned long second;
        unsigned long millis() { return 1000 * second; }
        void pinMode(int, int) {}
        void digitalWrite(int, bool on) { putchar('0' + on); }
        struct {
            void begin(long) {}
            int read() { return sent[second]; }
            bool available() { return read() != '-'; }
        } Serial;
    """
    (tmp_path / "a.cpp").write_text(board + sketch + "int main() { for (setup(); sent[second]; second++) loop(); }")
    subprocess.run(["g++", "-o", "a", "a.cpp"], cwd=tmp_path, check=True)
    assert subprocess.check_output(tmp_path / "a") == b"110111001"
