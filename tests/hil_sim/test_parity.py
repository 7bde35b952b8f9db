import json
import re
from dataclasses import replace

import numpy as np
import pytest

from edge.errors import InputError
from edge.files._atomic import write_files
from firmware_params.c_export import export_files
from firmware_params.options import FirmwareOptions
from firmware_params.reference.decoder import ReferenceDecoder
from hil_sim import parity
from hil_sim.loop.signals import read_signal
from hil_sim.loop.subject import subject_of
from hil_sim.mcu.sources import Firmware
from hil_sim.parity import check_firmware
from tests.firmware_support import FIXTURES, brain, edited, made_up, trained


@pytest.fixture(scope="module")
def lfp_uv():
    return brain().synth(np.random.default_rng(0)).blocks(brain().log_gain(0.5 + np.sin(np.arange(30) / 3)))


def test_the_default_decoder_fits_its_budget_on_cortex_m4():
    assert Firmware.export(trained("default")).params.watched.all()
    found = check_firmware(trained("default"))
    assert found.longest_call_instructions < found.instructions_per_second
    assert found.passed and found.mismatches == 0 and found.decisions > 300
    assert found.max_error_sd <= 0.02 and found.state_agreement >= 0.995
    assert 50_000 < found.instructions_per_second <= 140_000
    assert 4000 < found.flash_bytes <= 16_000
    assert 4 * 422 * 4 < found.ram_bytes <= 9400 and found.stack_bytes > 100


@pytest.mark.parametrize(("core", "name"), [("cortex-m4", "lasso"), ("cortex-m0plus", "everything")])
def test_each_core_is_exact_on_lfp_the_real_recordings_and_worst_cases(data, lfp_uv, core, name):
    subject = subject_of(trained(name))
    parts = [read_signal(path, subject, 422.0, channel_map=["1,2,3,4"]) for path in (data / "openbci").iterdir()]
    signal_uv = np.hstack([lfp_uv, np.full((4, 50), np.nan), *parts])
    found = check_firmware(trained(name), core, signal_uv=signal_uv)
    assert found.passed and found.mismatches == 0 and found.decisions > 200
    assert found.max_error_sd <= 0.02 and found.state_agreement >= 0.995


def _flip_a_weight(files):
    files["pain_params.c"] = re.sub(r"(weights_now\[\] = \{\s*)(-?\d+)", r"\1-(\2)", files["pain_params.c"])


def _swap_channels(files):
    files["pe_stream.h"] = files["pe_stream.h"].replace("= counts[channel]);", "= counts[channel ^ 1]);")


def _change_the_q_format(files):
    files["pe_model.c"] = files["pe_model.c"].replace("Q11_TO_Q16 32", "Q11_TO_Q16 16")


@pytest.mark.parametrize("spoil", [_flip_a_weight, _swap_channels, _change_the_q_format])
def test_a_mistake_in_the_c_is_caught(tmp_path, lfp_uv, spoil):
    files = export_files(trained(), FirmwareOptions())
    spoil(files)
    write_files(tmp_path, files)
    found = check_firmware(trained(), firmware=Firmware.read(trained(), tmp_path), signal_uv=lfp_uv)
    assert not found.passed and found.mismatches > 20


def _mistakes(params):
    model, now = params.model, params.model.now
    yield "max_error_sd", replace(params, model=replace(model, now=np.where(np.arange(now.size) == 0, -now, now)))
    swapped = now.reshape(4, 6)[[1, 0, 2, 3]].reshape(now.shape)
    yield "max_error_sd", replace(params, model=replace(model, now=swapped))
    yield "max_error_sd", replace(params, model=replace(model, weight_frac_bits=model.weight_frac_bits + 1))
    yield "policy_errors", replace(params, policy=replace(params.policy, onset=3))
    yield "validity_disagreement", replace(params, quality=replace(params.quality, flat_counts=10**5))


def test_a_mistake_that_the_reference_shares_is_caught_against_float(lfp_uv):
    for figure, params in _mistakes(Firmware.export(trained()).params):
        found = parity._Trial(trained(), params, lfp_uv, 0, 32).run(lambda params=params: ReferenceDecoder(params))
        assert found.mismatches == 0 and not found.passed and not found.outcome.check(figure).passed


def test_firmware_that_crashes_fails_the_check(lfp_uv):
    firmware = Firmware.export(trained())
    policy = firmware.sources["pe_policy.c"].replace(
        "    policy->run = (", "    *(volatile int *)8 = 1;\n policy->run = ("
    )
    crashing = replace(firmware, sources=firmware.sources | {"pe_policy.c": policy})
    found = check_firmware(trained(), firmware=crashing, signal_uv=lfp_uv)
    assert not found.passed and "pe_policy_step" in found.outcome.crash


def test_a_signal_with_no_valid_decision_is_refused(lfp_uv):
    with pytest.raises(InputError, match="no valid decision"):
        check_firmware(trained(), signal_uv=lfp_uv[:, :1000])


def test_a_stored_export_is_still_recognised_and_still_right(tmp_path):
    text, bundle = (FIXTURES / "c_v1.json").read_text(), made_up(16)
    (tmp_path / "pain_params.json").write_text(text)
    assert Firmware.read(bundle, tmp_path).params.fingerprint == json.loads(text)["fingerprint"]
    assert (
        json.loads(export_files(bundle, FirmwareOptions())["pain_params.json"])["golden"] == json.loads(text)["golden"]
    )
    with pytest.raises(InputError, match="another bundle"):
        Firmware.read(edited(bundle, policy={"onset": 9}), tmp_path)
    (tmp_path / "pain_params.json").write_text(text.replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(InputError, match="newer"):
        Firmware.read(bundle, tmp_path)
