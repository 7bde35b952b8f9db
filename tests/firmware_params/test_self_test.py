"""The self test passes for every exported bundle, and fails for a broken version of each kernel."""

import subprocess

import pytest

from edge.features._context import Context
from edge.features._front_end import DEFAULT_BANDS
from firmware_params.onset.params import LiveParams
from hil_sim.mcu.sources import Firmware
from hil_sim.mcu.toolchain import gcc
from tests.firmware_faults import self_test_failures, spoiled
from tests.firmware_support import gated, host_cc, made_up, need, onset_firmware, trained

CONTEXT = Context(hour=True, history_clips=3, history_interval_s=3600)
BUNDLES = {
    **{name: lambda name=name: trained(name) for name in ("default", "quick", "lasso", "everything")},
    "cyton": lambda: made_up(250, 8, 30),
    "lssm-hour-history": lambda: made_up(422, 4, 5, "sequence", CONTEXT),
    "fast": lambda: gated(made_up(1000, context=CONTEXT, scale=1e4)),
    "bands-out-of-order": lambda: gated(made_up(125, bands=tuple(DEFAULT_BANDS[i] for i in (1, 3, 0)))),
    "smallest": lambda: made_up(8, window=1),
}


def always(params):
    return True


def has_gate(params):
    return params.gate is not None


BREAKS = [
    ("pe_policy.c", "return policy->state;", "return 0;", always),
    ("pe_policy.c", "evidence >= params->on_from", "evidence > params->on_from", always),
    ("pe_policy.c", "params->termination : params->onset", "params->onset : params->onset", always),
    ("pe_decoder.c", "(uint8_t)pe_policy_step(", "0 * (uint8_t)pe_policy_step(", always),
    ("pe_decoder.c", "if (sum != 0)", "if (false)", always),
    ("pe_decoder.c", "decoder->seal != full_seal_of(decoder)", "false", always),
    ("pe_decoder.c", "window.total + n_clean != decoder->ring_total", "false", always),
    ("pe_fft.c", "(z[1] - mirror[1]) >> 1", "(z[1] + mirror[1]) >> 1", always),
    ("pe_fft.c", "t_re - u_im, t_im + u_re", "t_re - u_im, t_im - u_re", lambda params: params.front_end.n_fft > 8),
    ("pe_fft.c", "(im - (im > 0)) >> 1", "im", lambda params: params.front_end.n_fft > 8),
    ("pe_band_power.c", " - (uint32_t)(mean_above_low_q32", " + (uint32_t)(mean_above_low_q32", always),
    ("pe_log.c", "+ ((int64_t)1 << 35)", "", always),
    ("pe_quality.c", "return PE_RAILED;\n    }\n    return ext", "return PE_FLAT;\n    }\n    return ext", always),
    ("pe_quality.c", "n_clipped++;", "", always),
    ("pe_quality.c", "stuck ? PE_FLAT", "stuck ? PE_VALID", always),
    ("pe_quality.c", ": pe_square(step)", ": pe_square(step / 2)", has_gate),
    ("pe_quality.c", "if (pe_outside(columns_q11[i], bounds++))", "if (bounds++, columns_q11 == 0)", has_gate),
    ("pe_quality.c", "if (is_stimulating ?", "if (!is_stimulating ?", has_gate),
    ("pe_model.c", "window->unfamiliar = index;", "", has_gate),
    ("pe_model.c", " || pe_outside(level_q11, bounds)", "", has_gate),
    ("pe_model.c", " || pe_outside(top_q11 - level_q11, bounds + 1)", "", has_gate),
    ("pe_model.c", "i == params->gate.top_band", "i == 0", has_gate),
    ("pe_model.c", "model->bias + window->now", "window->now", always),
    ("pe_model.c", "Q11_TO_Q16 32", "Q11_TO_Q16 31", always),
    ("pe_model.c", "slot = decoder->oldest;", "slot = 0;", lambda params: params.model.is_sequence),
    ("pe_model.c", "past[next] = latest", "past[next] = earlier", lambda params: params.model.history_clips),
    (
        "pe_model.c",
        "before[1] - before[0]",
        "before[0] - before[1]",
        lambda params: params.model.hour_scores is not None,
    ),
]


def is_live(params):
    return isinstance(params, LiveParams)


def is_paper(params):
    return not is_live(params)


ONSET_BREAKS = [
    ("pe_onset.c", "decision->state = 1;", "", always),
    ("pe_onset.c", "refractory = params->refractory_bins;", "refractory = 0;", always),
    ("pe_onset.c", "detector->seal != seal_of(detector)", "false", always),
    ("pe_onset_signal.c", "return PE_ONSET_RAILED;", "return PE_ONSET_FLAT;", always),
    ("pe_onset_signal.c", "return expected ?", "return false ?", always),
    ("pe_onset_signal.c", "x1 = x;", "x1 = x / 2;", is_paper),
    ("pe_onset_signal.c", "lane->previous = smooth;", "", is_live),
    ("pe_onset_signal.c", "taps_q24[i] * value", "taps_q24[0] * value", is_live),
    ("pe_onset_score.c", "quotient++;", "quotient += bit < 29;", always),
    ("pe_onset_score.c", "hold = params->hold_bins + 1;", "hold = 0;", always),
    ("pe_onset_score.c", "adapt(detector, distance_q24);", "", is_paper),
    ("pe_onset_score.c", "if (may_adapt)", "if (false)", is_live),
]
ASSEMBLY_BREAKS = {
    "first butterfly": ("mvn lr, #0x80000000", "mvn lr, #0xC0000000"),
    "column_total_q11": ("add r3, r12", "sub r3, r12"),
    "butterflies": ("add r6, r8, r11", "sub r6, r8, r11"),
    "last_radix4_stage": ("add r11, r9, r2", "sub r11, r9, r2"),
    "bin_power": ("smlal r3, r12, r7, r7", "nop"),
    "taper_fours": ('PE_TAPER("r7", "r11")', 'PE_TAPER("r7", "r10")'),
    "measure_fours": ("addeq r8, #1", "addeq r8, #0"),
    "measure_step_fours": ("smlal r2, r3, r7, r7", "nop"),
}


def compiled(folder, sources, *files):
    for name, text in sources.items():
        (folder / name).write_text(text)
    host_cc(folder, "-Wno-unused", "-DSELF_TEST_MAIN", "-c", *files)
    return {file: folder / file.replace(".c", ".o") for file in files}


def kernel_objects(folders, firmware, breaks):
    """The objects of the whole kernels, and of each broken one. They are the same for every bundle of a kind."""
    whole = compiled(folders.mktemp("c"), firmware.sources, *{file for file, *_ in breaks})
    assert {*whole, "pe_link.c"} == {file for file in firmware.sources if file[:3] == "pe_" and file[-2:] == ".c"}
    return whole, [
        (old, applies, compiled(folders.mktemp("c"), spoiled(firmware, file, old, new).sources, file))
        for file, old, new, applies in breaks
    ]


def unnoticed(folder, firmware, self_test, whole, broken):
    own = compiled(folder, firmware.sources, f"{firmware.name}_params.c", self_test)

    def exit_code(objects):
        host_cc(folder, *own.values(), *objects.values(), "-o", "self_test")
        return subprocess.run([folder / "self_test"]).returncode

    assert exit_code(whole) == 0
    return [old for old, applies, each in broken if applies(firmware.params) and exit_code(whole | each) != 1]


@pytest.fixture(scope="module")
def kernels(tmp_path_factory):
    return kernel_objects(tmp_path_factory, Firmware.export(made_up(8, window=1)), BREAKS)


@pytest.fixture(scope="module")
def onset_kernels(tmp_path_factory):
    return kernel_objects(tmp_path_factory, onset_firmware("change"), ONSET_BREAKS)


@pytest.fixture(scope="module")
def small():
    return Firmware.export(gated(made_up(100, 1, 2)))


@pytest.mark.parametrize("name", BUNDLES)
def test_it_fails_for_each_broken_kernel(tmp_path, kernels, name):
    assert unnoticed(tmp_path, Firmware.export(BUNDLES[name]()), "self_test.c", *kernels) == []


def test_a_gate_on_one_band_hides_no_break_but_those_of_its_tilt(tmp_path, kernels):
    firmware = Firmware.export(gated(made_up(125, bands=DEFAULT_BANDS[3:4])))
    assert all("top_" in old for old in unnoticed(tmp_path, firmware, "self_test.c", *kernels))


@pytest.mark.parametrize("name", ["change", "rectified", "live"])
def test_it_fails_for_each_broken_kernel_of_an_onset_detector(tmp_path, onset_kernels, name):
    assert unnoticed(tmp_path, onset_firmware(name), "onset_self_test.c", *onset_kernels) == []


@pytest.mark.parametrize("loop", ASSEMBLY_BREAKS)
def test_it_fails_for_each_broken_loop_of_assembly(small, loop):
    assert self_test_failures(spoiled(small, "pe_arm_kernels.h", *ASSEMBLY_BREAKS[loop])) > 0


def test_it_fails_for_a_broken_queue(small):
    assert self_test_failures(small) == 0
    assert self_test_failures(spoiled(small, "pe_queue.h", "*total += sum;", "*total -= sum;")) > 0


@pytest.mark.parametrize("flags", ["-O0", "-O2 -flto", "-Os -fstack-protector-all"])
def test_it_passes_with_flags_that_can_upset_assembly(small, flags):
    need("arm-none-eabi-gcc")
    assert self_test_failures(small, gcc(*flags.split())) == 0
