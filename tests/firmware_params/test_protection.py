"""The C under damaged memory and under interrupts."""

import numpy as np
import pytest

from edge.features._context import Context
from firmware_params.reference.decoder import REASONS, ReferenceDecoder
from hil_sim.mcu.chip import SCRATCH
from hil_sim.mcu.firmware import OUTPUT, Bench, bench_image
from hil_sim.mcu.sources import Firmware
from tests.firmware_faults import flip_constants, flip_state, interrupt_everywhere, spoiled
from tests.firmware_support import eeg_counts, gated, lfp_counts, made_up, onset_firmware, trained

CONTEXT = Context(hour=True, history_clips=2, history_interval_s=1e6)
NOISE = np.random.default_rng(0).integers(-999, 999, (2, 20 * 16))


@pytest.fixture(scope="module")
def small():
    """Every part of the state is in use: an LSSM of 20 Hz with a gate, the hour and past clips."""
    return Firmware.export(gated(made_up(20, 2, 5, "sequence", CONTEXT)))


@pytest.fixture(scope="module")
def plain():
    return Firmware.export(made_up(20))


def test_no_flipped_bit_of_the_state_gives_a_wrong_decision(tmp_path, small):
    found = flip_state(tmp_path, small, NOISE[:, : 20 * 14], 20, at=20 * 7 + 11)
    assert found.n > 3000 and found.n_noticed > 1500 and found.n_wrong == found.n_unhealed == 0


def test_nor_does_a_sample_of_a_trained_decoders(tmp_path):
    firmware = Firmware.export(trained())
    found = flip_state(tmp_path, firmware, lfp_counts(firmware.params, 12), 422, at=422 * 5 + 300, first=7, step=397)
    assert found.n > 100 and found.n_noticed > 50 and found.n_wrong == found.n_unhealed == 0


def test_without_its_seal_the_decoder_fails_that_test(tmp_path, small):
    broken = spoiled(small, "pe_decoder.c", "decoder->seal != full_seal_of(decoder)", "false")
    assert flip_state(tmp_path, broken, NOISE[:, : 20 * 14], 20, at=20 * 7 + 11, step=5).n_wrong > 0


def test_no_flipped_bit_of_the_queue_gives_a_wrong_decision(tmp_path, plain):
    found = flip_state(tmp_path, plain, NOISE, 20, at=20 * 7 + 11, queue=True)
    assert found.n > 500 and found.n_noticed > 300 and found.n_wrong == found.n_unhealed == 0


def test_every_flipped_bit_of_the_constants_is_noticed():
    n_flips, missed = flip_constants(Firmware.export(gated(made_up(8, 1, 1, context=CONTEXT))), NOISE[:1, :8])
    assert n_flips > 6000 and not missed


def test_constants_that_are_damaged_from_the_start_size_nothing(plain):
    broken = spoiled(plain, "pain_params.c", ".head.frame_samples = 20,", ".head.frame_samples = 32788,")
    bench = Bench(bench_image(broken, "cortex-m4"))
    assert {REASONS[found.reason] for found in bench.push(NOISE) + bench.skip(50)} == {"corrupt-constants"}


@pytest.mark.parametrize("racing", [False, True])
def test_a_feed_at_any_instruction_of_process_loses_nothing_and_repeats_nothing(racing):
    firmware = Firmware.export(gated(made_up(8, 1, 1)))
    if racing:  # the task writes back the feeder's index, which only an interrupt between two instructions shows
        firmware = spoiled(
            firmware, "pe_queue.h", "(queue->tail) = tail;", "(queue->tail) = tail, PE_SHARED(queue->head) += 0;"
        )
    n_places, failed = interrupt_everywhere(firmware, NOISE[:1, :24], at=16)
    assert n_places > 1000 and bool(failed) == racing


@pytest.mark.parametrize("block_samples", [1, 3, 4])
def test_the_queue_gives_the_references_decisions_through_gaps(plain, block_samples):
    bench = Bench(bench_image(plain, "cortex-m4", queued=True), block_samples=block_samples)
    found, wanted = (
        each.push(NOISE[:, :70]) + each.skip(1) + each.push(NOISE) + each.skip(93, "no-data") + each.push(NOISE)
        for each in (bench, ReferenceDecoder(plain.params))
    )
    assert found == wanted and {REASONS[each.reason] for each in found} >= {None, "lost-packets", "no-data"}


def test_samples_that_find_the_queue_full_are_lost_and_keep_their_time(plain):
    bench, reference = Bench(bench_image(plain, "cortex-m4", queued=True)), ReferenceDecoder(plain.params)
    bench.chip.write(SCRATCH, NOISE.T.astype("<i4").tobytes())
    assert [bench.chip.call("bench_feed", SCRATCH, n) for n in (45, 2)] == [4, 0]
    found = bench.decisions(bench.chip.call("bench_process", OUTPUT)) + bench.push(NOISE)
    assert found == reference.push(NOISE[:, :4]) + reference.skip(43) + reference.push(NOISE)


@pytest.mark.parametrize("name", ["change", "live"])
def test_the_onset_detectors_have_the_same_protections(tmp_path, name):
    firmware = onset_firmware(name)
    counts, n = eeg_counts(firmware, 70), firmware.params.bin_samples
    found = flip_state(tmp_path, firmware, counts, n, at=30 * n + 1, step=3)
    assert found.n_noticed > found.n / 2 > 500 and found.n_wrong == found.n_unhealed == 0
    n_flips, missed = flip_constants(firmware, counts[:, :n], step=7)
    assert n_flips > 200 and not missed
    n_places, failed = interrupt_everywhere(firmware, counts[:, : 23 * n], at=20 * n, step=11)
    assert n_places > 100 and not failed
