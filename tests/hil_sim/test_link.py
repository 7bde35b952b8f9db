"""The serial link, on the emulated chip and through a pseudo-terminal."""

import os
import select
import threading
import tty
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.errors import InputError
from edge.manifest import Manifest
from firmware_params.reference.decoder import REASONS, ReferenceDecoder
from hil_sim.link import host as host_module
from hil_sim.link.host import LinkHost
from hil_sim.link.protocol import Deframer, Packet, encode
from hil_sim.loop.play import Rig, play
from hil_sim.mcu.firmware import ChipWire, example_image
from hil_sim.mcu.sources import Firmware
from hil_sim.scenarios.files import find_scenarios
from hil_sim.targets.firmware import FirmwareTarget
from tests.firmware_support import brain, lfp_counts, trained

COUNTS = np.random.default_rng(0).integers(-999, 999, (4, 422 * 7))


@pytest.fixture(scope="module")
def firmware():
    return Firmware.export(trained())


@pytest.fixture(scope="module")
def image(firmware):
    return example_image(firmware, "cortex-m4")


@contextmanager
def terminal(answer):
    """A serial port whose far end is `answer`."""
    (master, slave), stop = os.openpty(), threading.Event()
    tty.setraw(slave)

    def serve():
        while not stop.is_set():
            if select.select([master], [], [], 0.02)[0]:
                os.write(master, answer(os.read(master, 4096)))

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield os.ttyname(slave)
    finally:
        stop.set()
        thread.join()
        os.close(master)
        os.close(slave)


def test_the_checksum_is_ccitt_false():
    assert encode(Packet(ord("1"), ord("2"), b"3456789")) == b"\xc0123456789\xb1\x29\xc0"  # its published check value


@given(st.lists(st.lists(st.sampled_from([0xC0, 0xDB, 0xDC, 0xDD, 7]), max_size=9), max_size=5), st.integers(1, 9))
def test_packets_survive_any_cut(payloads, size):
    packets, deframer = [Packet(1, 0xC0, bytes(payload)) for payload in payloads], Deframer()
    content = b"".join(map(encode, packets))
    assert [found for at in range(0, len(content), size) for found in deframer.feed(content[at : at + size])] == packets


def test_lost_packets_and_answers_are_made_good(firmware, image):
    class Lossy(ChipWire):
        n_written = 0

        def write(self, content):
            self.n_written += 1
            if self.n_written % 7:
                super().write(content)
            if self.n_written % 11 == 0 and len(self._sent) < 12:
                self.read()

    host = LinkHost(Lossy(image))
    host.hello(firmware.params.fingerprint)
    assert host.push(COUNTS) == ReferenceDecoder(firmware.params).push(COUNTS)
    assert host.n_missed > 0


def test_the_device_goes_safe_by_itself_and_another_decoder_is_refused(firmware, image):
    wire = ChipWire(image)
    host = LinkHost(wire)
    with pytest.raises(InputError, match="another decoder"):
        host.hello(firmware.params.fingerprint ^ 1)
    assert host.push(lfp_counts(firmware.params, 7))[-1].reason == 0
    wire.wait(0.9)
    assert host.collect() == []
    wire.wait(0.1)
    assert [(REASONS[found.reason], found.state) for found in host.collect()] == [("no-data", 0)]


@pytest.mark.parametrize("is_backlog", [False, True])
def test_the_outage_ends_with_the_pause_and_a_backlog_is_never_decided_on(firmware, image, is_backlog):
    wire, counts = ChipWire(image), lfp_counts(firmware.params, 30)
    host = LinkHost(wire)
    host.push(counts[:, :422])
    wire.wait(30)
    assert len(host.collect()) == 30
    if is_backlog:
        assert host.push(counts) == []
    found = []
    for half_second in np.split(counts[:, : 422 * 8], 16, axis=1):
        found += host.push(half_second)
        wire.wait(0.5)
    assert found[-1].reason == 0  # within a window of 5 s and 3 s more


@pytest.mark.parametrize("name", ["repeated-packets", "corrupt-packets", "silent-board", "stalled-consumer", "reset"])
def test_the_firmware_passes_the_faults_of_its_link(firmware, image, name):
    subject, model = brain().subject, trained().manifest(Manifest).model
    rig = Rig("chip", subject, 422.0, lambda start: FirmwareTarget(ChipWire(image), firmware.params, model, start))
    (scenario,) = find_scenarios([name], subject)
    outcome = play(rig, scenario.model_copy(update={"duration": scenario.faults[0].end + 14}), brain())
    assert outcome.passed, outcome.failures
    assert outcome.check("mismatches").value == 0 and outcome.check("detection_delay").value
    assert name == "repeated-packets" or 0 < outcome.check("safe_state").value <= 1.1


def test_port_drives_a_board_over_a_pseudo_terminal(cli, tmp_path, image):
    wire, recording = ChipWire(image), tmp_path / "signal.npy"
    np.save(recording, brain().synth(np.random.default_rng(0)).blocks(brain().log_gain(np.linspace(0, 1, 12))))
    with terminal(lambda content: wire.write(content) or wire.read()) as port:
        found = cli("hil", trained().path, "--port", port, "--file", recording, "--sfreq", 422, "--json").json
        other = cli("hil", trained().path, "--port", port, "--file", recording, "--sfreq", 422, "--bits", 32)
    assert found["passed"] and found["mismatches"] == 0 and found["decisions"] > 50 and found["flash_bytes"] is None
    assert other.code == 2 and "another decoder" in other.err


def test_a_port_that_is_missing_or_speaks_nonsense_is_named(cli, tmp_path, monkeypatch):
    found = cli("hil", trained().path, "--port", tmp_path / "tty")
    assert found.code == 2 and "Cannot use the serial port" in found.err
    monkeypatch.setattr(host_module, "ANSWER_TIMEOUT_S", 0.05)
    with terminal(lambda content: b"hello\r\n") as port:
        found = cli("hil", trained().path, "--port", port, "--scenario", "reset")
    assert found.code == 2 and "did not answer" in found.err
