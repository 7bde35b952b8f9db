"""One update of the runtime beside the last release and its peers; its start-up; and hours of streaming."""

import importlib
import io
import json
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.markdown import section
from benchmarks.peers import HOP_S, PEERS
from edge import Decoder
from hil_sim.lfp import synthesise
from hil_sim.patient import PatientOptions, simulate_patient
from tests.support import patient_dataset
from trainer.options import TrainOptions
from trainer.pipeline import train_dataset

SIZES = ((4, 422), (8, 500), (32, 1000))
OURS = "painedge `Decoder.push`"
RELEASED, RELEASE_COMMIT = "The same at release 0.2.0", "ecb4241"
N_ROUNDS, ROUND_UPDATES = 20, 100

# Run in a new process, so that nothing else has been imported.
STREAM = """
import json, re, sys, time
start = time.process_time()
import numpy as np
from edge import Decoder
decoder = Decoder.load(sys.argv[1], 0.1)
ready_s = time.process_time() - start
minute = np.load(sys.argv[2])
resident_mb = []
for hour in range(8):
    for _ in range(60):
        assert decoder.push(minute)[-1].valid
    resident_mb.append(int(re.search(r"VmRSS:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024)
print(json.dumps([ready_s, resident_mb[0], resident_mb[-1]]))
"""


def trained(folder, n_channels, sfreq):
    patient = simulate_patient(PatientOptions(clips=24))
    patient = replace(
        patient,
        log_gain=np.tile(patient.log_gain, (1, n_channels // 4, 1)),
        channels=tuple(f"ch{number}" for number in range(n_channels)),
        sfreq=float(sfreq),
    )
    out = Path(folder) / f"{n_channels}"
    train_dataset(patient_dataset(patient), out, TrainOptions(permutations=0, cache=False), "nrs")
    return out


def release_in(folder):
    """The last release's `Decoder`, imported beside ours, and a bundle of each size that the release trained."""
    tree = Path(folder) / "release"
    archive = subprocess.check_output(["git", "archive", RELEASE_COMMIT], cwd=Path(__file__).parents[1])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(tree, filter="data")
    training = "import sys; from benchmarks.runtime import *; [trained(sys.argv[1], *size) for size in SIZES]"
    subprocess.run([sys.executable, "-c", training, folder], cwd=tree, check=True)

    def unloaded():
        return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] == "edge"}

    ours, path, finders = unloaded(), sys.path, sys.meta_path
    sys.path = [str(tree), *path]
    sys.meta_path = [finder for finder in finders if not finder.__module__.startswith("edge.")]
    released = importlib.import_module("edge.decoder")
    assert Path(released.__file__).is_relative_to(tree)
    unloaded()
    sys.modules.update(ours)
    sys.path, sys.meta_path = path, finders
    return released.Decoder, [Path(folder) / str(n_channels) for n_channels, _ in SIZES]


def looping(n_channels, sfreq, period_s, seconds):
    """Signal that repeats with no jump, which the gate would reject."""
    period = synthesise(np.random.default_rng(0), np.zeros((n_channels, 6)), sfreq * period_s, sfreq)
    return period.take(np.arange(sfreq * seconds), axis=1, mode="wrap")


def timings_us(released, bundle, n_channels, sfreq, failures):
    signal = looping(n_channels, sfreq, ROUND_UPDATES // 10, 31)
    ends = [sfreq + -(-step * sfreq // 10) for step in range(ROUND_UPDATES + 1)]
    updates = [(signal[:, end - sfreq : end].copy(), signal[:, start:end].copy()) for start, end in pairwise(ends)]
    ours, theirs = Decoder.load(bundle, HOP_S), released.load(bundle, HOP_S)
    assert ours.push(signal)[-1].score == theirs.push(signal)[-1].score is not None
    contenders = {OURS: lambda _, chunk: ours.push(chunk), RELEASED: lambda _, chunk: theirs.push(chunk)}
    for name, make in PEERS.items():
        try:
            update = make(n_channels, sfreq)
            for frame, chunk in updates:
                update(frame, chunk)
            contenders[name] = update
        except Exception as error:
            failures[name] = f"{type(error).__name__}: {error}"
    times = {name: [] for name in contenders}
    for _ in range(N_ROUNDS):
        for name, update in contenders.items():
            for frame, chunk in updates:
                start = time.thread_time_ns()
                result = update(frame, chunk)
                times[name].append(time.thread_time_ns() - start)
                assert name in PEERS or result[0].valid
    return {name: np.percentile(values, [50, 99]) / 1000 for name, values in times.items()}


def main() -> str:
    failures = {}
    warnings.simplefilter("ignore", FutureWarning)  # ezmsg warns of its own internals
    with tempfile.TemporaryDirectory() as folder:
        released, bundles = release_in(folder)
        results = [timings_us(released, bundle, *size, failures) for bundle, size in zip(bundles, SIZES, strict=True)]
        np.save(minute := Path(folder) / "minute.npy", looping(*SIZES[0], 60, 60))
        streamed = subprocess.check_output([sys.executable, "-c", STREAM, bundles[0], minute])
    ready_s, first_mb, last_mb = json.loads(streamed)
    names = [name for name in (OURS, RELEASED, *PEERS) if name not in failures]
    rows = [[name, *("{:.0f} / {:.0f}".format(*result[name]) for result in results)] for name in names]
    ratios = [min(result[name][0] for name in names[2:]) / result[OURS][0] for result in results]
    rows.append(["**Over the release** (target: 1.10)", *(f"**{r[OURS][0] / r[RELEASED][0]:.2f}**" for r in results)])
    rows.append(
        ["**Fastest peer over painedge** (targets: 5, 4 and 3)", *(f"**{ratio:.1f} times**" for ratio in ratios)]
    )
    return section(
        "Runtime",
        "One update with a 100 ms hop and six bands, on simulated signal: median / 99th percentile in CPU "
        "microseconds, in turns of 100 on one thread. painedge goes from samples to a decision; the peers compute "
        "band power alone.",
        ["", *(f"{n_channels} channels, {sfreq} Hz" for n_channels, sfreq in SIZES)],
        rows,
        *(f"{name} did not run: {reason}." for name, reason in failures.items()),
        f"Start-up takes {ready_s:.2f} s of CPU. The process holds {first_mb:.1f} MB after one simulated hour, and "
        f"{last_mb:.1f} MB after eight.",
    )


if __name__ == "__main__":
    print(main())
