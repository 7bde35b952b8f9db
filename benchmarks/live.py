"""What a live run costs beside BrainFlow's own reader, its memory, a week of wear, and the kit on aarch64."""

import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import edfio
import numpy as np
import psutil
from scipy.signal import resample_poly

import edge
from benchmarks import _kit, _wearing
from benchmarks.markdown import section
from hil_sim.cyton import Cyton
from hil_sim.episode import flare
from hil_sim.patient import SFREQ, PatientOptions
from tests.support import small_bundle
from tests.wearing import WornBoard

SETTLE_S, MEASURE_S = 12, 30
IDLE_READER = """
import sys, time
from edge.sources._board_names import BoardShim, BrainFlowInputParams, find_board
BoardShim.disable_board_logger()
params = BrainFlowInputParams()
params.serial_port = sys.argv[2]
shim = BoardShim(find_board(sys.argv[1]), params)
shim.prepare_session()
shim.start_stream()
while True:
    time.sleep(0.5)
    shim.get_board_data()
"""


def cpu_s(process):
    """The kernel's own account of every thread, which is finer than the clock ticks that psutil counts."""
    threads = Path(f"/proc/{process.pid}/task").glob("*/schedstat")
    return sum(int(path.read_text().split()[0]) for path in threads) / 1e9 or sum(process.cpu_times()[:2])


def shares_of_a_core(bundle, board, folder, signal_uv):
    """Ours and the idle reader's, running at the same time, each on a board of its own."""
    with ExitStack() as stack:
        cytons = [Cyton(folder / f"{board}-{side}") for side in range(2)]
        ours = ["-m", "painedge", "run", bundle, "--board", board, "--serial-port", cytons[0].port]
        commands = [*ours, "--channel-map", "1,2,3,4"], ["-c", IDLE_READER, board, cytons[1].port]
        processes = []
        for cyton, command in zip(cytons, commands, strict=True):
            stack.callback(cyton.unplug)
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            processes.append(stack.enter_context(psutil.Popen([sys.executable, *map(str, command)], **quiet)))
            stack.callback(processes[-1].terminate)
        began = time.monotonic()
        for tick in range(25 * (SETTLE_S + MEASURE_S)):
            if tick == 25 * SETTLE_S:
                before = np.array([cpu_s(process) for process in processes])
            for cyton in cytons:
                cyton.send(signal_uv[:, 10 * tick : 10 * tick + 10])
            time.sleep(max(0, began + (tick + 1) / 25 - time.monotonic()))
        assert all(process.poll() is None for process in processes)
        return (np.array([cpu_s(process) for process in processes]) - before) / MEASURE_S


def peak_mb(bundle, folder, signal_uv, hours):
    channels, n_samples = bundle.document["front_end"]["channels"], round(hours * 3600 * SFREQ)
    signals = [
        edfio.EdfSignal(np.resize(row, n_samples), SFREQ, label=name, physical_dimension="uV")
        for name, row in zip(channels, signal_uv, strict=True)
    ]
    edfio.Edf(signals).write(folder / "long.edf")
    del signals
    report = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read())); "
    command = [sys.executable, "-c", report + "from painedge.app import main; main()", "run", bundle.path]
    printed = subprocess.check_output([*command, "--file", folder / "long.edf"], stderr=subprocess.DEVNULL, text=True)
    return int(printed.partition("VmHWM:")[2].split()[0]) / 1024


def main():
    signal_uv = flare(PatientOptions(effect=4.0))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        bundle, rows = small_bundle(folder / "bundle", window=5), []
        for board, title in (("synthetic", "synthetic"), ("cyton", "emulated Cyton")):
            ours, idle = shares_of_a_core(bundle.path, board, folder, signal_uv)
            rows.append([title, f"{ours:.2%}", f"{idle:.2%}"])
        short, long = (peak_mb(bundle, folder, signal_uv, hours) for hours in (0.5, 8))
        loss_s = _wearing.worst_loss_s(bundle, folder / "killed")
        worn = WornBoard(signal_uv, bundle.document["front_end"]["channels"], SFREQ, time.time(), 180, [(60, 75)])
        assert any(decision.state for decision in list(edge.live(bundle, worn, record_dir=folder / "worn")))
        difference = _kit.largest_difference(bundle, folder / "worn", folder)
        in_context = small_bundle(folder / "hourly", window=5, hour=True, history=3)
        day_mb, first_mb, last_mb, error_s = _wearing.week(
            in_context, folder / "week", resample_poly(signal_uv, 250, 422, axis=1)
        )
    return section(
        "Live run",
        "A core's share, beside BrainFlow's reader alone:",
        ["Board", "painedge", "BrainFlow"],
        rows,
        f"`--file` peaks at {short:.0f} MB on half an hour of EDF, {long:.0f} MB on 8 hours. A simulated week, with "
        f"nightly outages and daylight saving, takes memory from {first_mb:.0f} to {last_mb:.0f} MB, with times within "
        f"{error_s:.2f} s. Eight channels at 250 Hz record {day_mb:.0f} MB a day. Ten SIGKILLs lost at most "
        f"{loss_s:.1f} s. Under QEMU, aarch64's scores are within {difference:.0e} of x86-64's.",
    )


if __name__ == "__main__":
    print(main())
