"""A simulated week of wear, and runs that are killed."""

import random
import subprocess
import sys
import time
from datetime import UTC, datetime
from unittest import mock

import mne
import psutil

import edge
from edge.files._segments import segments_at
from edge.sinks._options import Run
from tests.wearing import BERLIN, WornBoard, zone
from trainer.readers import read_recording

DAY_S = 86_400


def week(bundle, folder, signal_uv, days=7):
    """Eight channels at 250 Hz, off for 8 hours each night, with a crystal 100 ppm fast and a change of the clocks.

    Returns the MB that 24 hours of signal take, the resident MB after the first and the last day, and the largest
    error of a decision's time. Each must also have the offset of its moment.
    """
    began = datetime(2026, 3, 26, 7, tzinfo=UTC).timestamp()
    nights_s = [((day + 15 / 24) * DAY_S, (day + 23 / 24) * DAY_S) for day in range(days)]
    names = (*bundle.document["front_end"]["channels"], "ch5", "ch6", "ch7", "ch8")
    board = WornBoard(signal_uv[[0, 1, 2, 3] * 2], names, 250.0, began, days * DAY_S, nights_s, skew=1e-4)
    board.poll_s = 1.0
    resident_mb, hour_mb, worst_s = [], None, 0.0
    # Simulated time would outrun the disk's own thread, so the recorder works in this one.
    with zone(BERLIN), mock.patch.object(Run, "shielded", lambda _, sink, name: sink):
        for decision in edge.live(bundle, board, record_dir=folder, quota_mb=200, prune=True):
            stated, true_s = datetime.fromisoformat(decision.time), board.time_of(decision.t)
            worst_s = max(worst_s, abs(stated.timestamp() - true_s))
            assert stated.utcoffset().seconds in {time.localtime(true_s + near).tm_gmtoff for near in (-1, 1)}
            if decision.t == 3700:
                hour_mb = sum(path.stat().st_size for path in segments_at(folder)[0].files()) / 1e6
            if decision.t % DAY_S == 0:
                resident_mb.append(psutil.Process().memory_info().rss / 1e6)
    assert len(resident_mb) == days
    return 24 * hour_mb, resident_mb[0], resident_mb[-1], worst_s


def worst_loss_s(bundle, folder, n_kills=10):
    """The most signal lost by a run on BrainFlow's synthetic board that gets SIGKILL. MNE must open every segment."""
    command = [sys.executable, "-m", "painedge", "run", bundle.path, "--board", "synthetic", "--record-dir", folder]
    rng, losses_s = random.Random(0), []
    for _ in range(n_kills):
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
            process.stdout.readline()
            time.sleep(rng.uniform(1, 4))
            process.kill()
            killed = time.time()
        last = read_recording(max(folder.glob("*.bdf")))
        losses_s.append(killed - last.start.timestamp() - last.duration_s)
    assert sum(mne.io.read_raw_bdf(path, verbose="error").get_data().any() for path in folder.glob("*.bdf")) == n_kills
    return max(losses_s)
