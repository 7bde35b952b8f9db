"""Programs that were written against version 0.1's C still build, and decide as the reference does."""

import subprocess

import numpy as np
import pytest

from edge.files._atomic import write_files
from firmware_params.c_export import export_files
from firmware_params.onset.export import export_files as onset_files
from firmware_params.onset.reference import OnsetReference
from firmware_params.options import FirmwareOptions
from firmware_params.params import firmware_params
from firmware_params.reference.decoder import IntegerDecision, ReferenceDecoder
from hil_sim.link.protocol import DECISION, Deframer, Kind, Packet, encode, pack_samples, u32
from tests.firmware_support import (
    FIXTURES,
    SANITIZERS,
    eeg_counts,
    gated,
    host_cc,
    made_up,
    onset_bundle,
    onset_firmware,
)

RELEASED_FILES = """README.md board.h board_stdio.c main.c pain_golden.h pain_params.c pain_params.h pain_params.json
pe.h pe_band_power.c pe_decoder.c pe_fft.c pe_kernels.h pe_link.c pe_link.h pe_log.c pe_model.c pe_policy.c
pe_quality.c self_test.c"""
OWN_ARRAYS = """#include <stdio.h>
#include "pain_params.h"
static int32_t samples[PAIN_CHANNELS * PAIN_FRAME_SAMPLES], spectrum[32], past[1];
static int16_t log_power[PAIN_WINDOW_FRAMES * PAIN_CHANNELS * PAIN_BANDS];
static uint8_t clean[PAIN_WINDOW_FRAMES];
int main(void)
{
    const pe_memory memory = {samples, spectrum, past, log_power, clean};
    int32_t counts[PAIN_CHANNELS];
    pe_decoder decoder;
    pe_decision got;
    pe_init(&decoder, &pain_params, &memory);
    pe_reset(&decoder);
    pe_set_clock(&decoder, 0);
    pe_skip(&decoder, PE_NO_DATA, &got);
    while (fread(counts, sizeof counts, 1, stdin)) {
        if (pe_push(&decoder, counts, &got)) printf("%ld %d %d\\n", (long)got.score, got.state, got.reason);
    }
    return 0;
}
"""
BUNDLE, COUNTS = gated(made_up(20)), np.random.default_rng(0).integers(-999, 999, (2, 200))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, files = tmp_path_factory.mktemp("c"), export_files(BUNDLE, FirmwareOptions())
    assert set(RELEASED_FILES.split()) <= set(files)
    write_files(folder, files | {"own_arrays.c": OWN_ARRAYS})
    host_cc(folder, *SANITIZERS, "-c", *folder.glob("pe_*.c"), "pain_params.c")
    return folder


def output(folder, content, *files):
    host_cc(folder, *SANITIZERS, "-I.", *files)
    return subprocess.run([folder / "a.out"], input=content, capture_output=True, check=True).stdout


def rows(text):
    return [tuple(map(int, line.split())) for line in text.splitlines()]


def reference():
    return ReferenceDecoder(firmware_params(BUNDLE, FirmwareOptions()))


def test_the_released_main(folder):
    packets = [Packet(Kind.SAMPLES, 0, u32(at) + pack_samples(COUNTS[:, at : at + 40])) for at in range(0, 200, 40)]
    sent = output(folder, b"".join(map(encode, packets)), FIXTURES / "main_v1.c", "board_stdio.c", *folder.glob("*.o"))
    bodies = [body for kind, _, body in Deframer().feed(sent) if kind == Kind.DECISION]
    wanted = reference().push(COUNTS)
    assert [IntegerDecision(*DECISION.unpack(body)[1:]) for body in bodies] == wanted and wanted[-1].score


def test_a_program_that_brings_its_own_arrays(folder):
    found, decoder = output(folder, COUNTS.T.astype("<i4").tobytes(), "own_arrays.c", *folder.glob("*.o")), reference()
    assert rows(found) == decoder.skip(1, "no-data") + decoder.push(COUNTS)


def test_the_released_main_of_the_onset_detector(tmp_path):
    write_files(tmp_path, onset_files(onset_bundle("change"), FirmwareOptions()))
    firmware = onset_firmware("change")
    counts = eeg_counts(firmware, 20)
    text = "".join(" ".join(map(str, sample)) + "\n" for sample in counts.T.tolist())
    files = (FIXTURES / "onset_main_v1.c", "pain_onset_params.c", *tmp_path.glob("pe_onset*.c"))
    assert rows(output(tmp_path, text.encode(), *files)) == OnsetReference(firmware.params).push(counts)
