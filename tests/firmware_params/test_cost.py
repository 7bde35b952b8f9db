"""The model sets the cost of the C, and the report's estimate of a channel's cost is near the emulator's count."""

import numpy as np
import pytest

from edge.manifest import Manifest
from firmware_params.cost import channel_cost
from firmware_params.reference.decoder import ReferenceDecoder
from hil_sim.mcu.firmware import Bench, bench_image
from hil_sim.mcu.sources import Firmware
from tests.firmware_support import edited, gated, made_up


def cost(bundle):
    firmware = Firmware.export(bundle)
    front_end = firmware.params.front_end
    shape = (len(front_end.channels), front_end.frame_samples * (front_end.window_frames + 1))
    counts = np.random.default_rng(0).normal(0, 999, shape).astype(int)
    bench, wanted = Bench(bench_image(firmware, "cortex-m4")), ReferenceDecoder(firmware.params).push(counts)
    assert bench.push(counts) == wanted and wanted[-1].score
    return bench.cost(counts[:, : 2 * front_end.frame_samples], front_end.sfreq)


def test_one_channel_at_250_hz_fits_its_budget():
    found = cost(gated(made_up(250, 1, 30)))
    assert found.profile.total() <= 30_000 and found.ram_bytes <= 3500


@pytest.mark.parametrize(("sfreq", "summary"), [(422, "mean"), (250, "sequence")])
def test_the_estimate_of_a_channel_is_within_a_tenth(sfreq, summary):
    bundles = [gated(made_up(sfreq, n_channels, 30, summary)) for n_channels in (1, 3)]
    (one, three), estimate = map(cost, bundles), channel_cost(bundles[0].manifest(Manifest).front_end)
    assert estimate.instructions_per_second == pytest.approx((three.profile.total() - one.profile.total()) / 2, rel=0.1)
    assert estimate.ram_bytes == pytest.approx((three.ram_bytes - one.ram_bytes) / 2, rel=0.1)


def test_channels_and_bins_that_nothing_reads_are_not_computed():
    dense = made_up(422, 4, 30)
    weights = np.array(dense.document["model"]["weights"]) * np.isin(np.arange(24), [0, 2, 3, 13, 14])
    full, sparse = cost(dense), cost(edited(dense, model={"weights": weights.tolist()}))
    assert sparse.profile["butterflies"] == full.profile["butterflies"] / 2
    assert sparse.profile["bin_power"] < full.profile["bin_power"] / 5
    assert sparse.profile.total() < 0.65 * full.profile.total() and sparse.ram_bytes < full.ram_bytes - 1000
