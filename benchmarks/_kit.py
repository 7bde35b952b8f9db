"""The Linux kit, installed in a new environment, and run on an emulated aarch64 board.

It needs a Debian host and its package sources, and PyPI. Packages are only unpacked, in the folder that it is given.
"""

import json
import os
import subprocess
import sys

from painedge._kit import REQUIREMENTS

TRAINING_LIBRARIES = {"scipy", "scikit-learn", "pandas", "mne", "matplotlib", "onnx", "jinja2", "joblib"}
_CPU_INFO = """processor\t: 0
Features\t: fp asimd evtstrm crc32 cpuid
CPU implementer\t: 0x41
CPU architecture: 8
CPU variant\t: 0x0
CPU part\t: 0xd08
CPU revision\t: 3
"""


def output(*command, **settings):
    return subprocess.check_output([str(word) for word in command], text=True, **settings)


def installed(kit, folder):
    """The kit's command in a new environment, which `pip check` passes and which has no training library."""
    output(sys.executable, "-m", "venv", folder)
    pip = (folder / "bin" / "python", "-m", "pip")
    output(*pip, "install", "--quiet", "--no-compile", kit)
    output(*pip, "check")
    assert not TRAINING_LIBRARIES & {each["name"].lower() for each in json.loads(output(*pip, "list", "--format=json"))}
    output("systemd-analyze", "verify", kit / "painedge.service")
    return folder / "bin" / "painedge"


def _unpack(folder, architecture, packages):
    """With their dependencies, by an apt whose state is its own."""
    for name in ("lists/partial", "archives/partial"):
        (folder / "apt" / name).mkdir(parents=True)
    (folder / "apt" / "status").touch()
    options = {"APT::Architecture": architecture, "APT::Architectures": architecture, "Dir::Cache": folder / "apt"}
    options |= {"Dir::State": folder / "apt", "Dir::State::status": folder / "apt" / "status", "Dir::Log": folder}
    apt = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in options.items())]
    output(*apt, "update")
    output(*apt, "install", "--download-only", "--no-install-recommends", *packages)
    for package in (folder / "apt" / "archives").glob("*.deb"):
        output("dpkg", "--extract", package, folder)
    return folder


def on_aarch64(kit, folder):
    """The command that runs the kit on an emulated Cortex-A72, with Debian's Python and PyPI's wheels for it."""
    root = _unpack(folder / "board", "arm64", ["python3.11", "libstdc++6"])
    output("apt-get", "-qq", "download", "qemu-user-static", cwd=folder)
    output("dpkg", "--extract", *folder.glob("qemu*.deb"), folder / "qemu")
    platforms = [f"--platform={name}_aarch64" for name in ("manylinux_2_28", "manylinux_2_27", "manylinux2014")]
    pip = (sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", "--target", folder / "site")
    output(*pip, *platforms, "--python-version=3.11", "--only-binary=:all:", *REQUIREMENTS.values())
    # onnxruntime reads these to choose its kernels, and would otherwise see the host's.
    described = {"proc/cpuinfo": _CPU_INFO} | {
        f"sys/devices/system/cpu/{name}": "0\n" for name in ("possible", "present", "online", "kernel_max")
    }
    for name, text in described.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    qemu = (folder / "qemu/usr/bin/qemu-aarch64-static", "-cpu", "cortex-a72", "-L", root)
    path = os.pathsep.join(map(str, (kit / "src", folder / "site")))
    return (*qemu, "-E", f"PYTHONPATH={path}", root / "usr/bin/python3.11", "-S", "-P", "-m", "painedge")


def largest_difference(bundle, recording, folder):
    """Between the kit's scores on x86-64 and on aarch64. All else in the decisions must be the same."""
    kit = folder / "kit"
    output(sys.executable, "-m", "painedge", "export", bundle.path, "--to", "linux", "--out", kit)
    arm, run = on_aarch64(kit, folder), ("run", kit / "bundle", "--file", recording)
    ours, theirs = (
        [json.loads(line) for line in output(*command, *run, cwd=folder).splitlines()]
        for command in ([installed(kit, folder / "venv")], arm)
    )
    unscored = dict.fromkeys(("score", "probability"))
    assert [line | unscored for line in ours] == [line | unscored for line in theirs]
    refused = subprocess.run([*arm, *run[:2], "--board", "synthetic"], capture_output=True, text=True)
    assert "no board library for aarch64" in refused.stderr, refused.stderr
    return max(abs(a["score"] - b["score"]) for a, b in zip(ours, theirs, strict=True) if a["valid"])
