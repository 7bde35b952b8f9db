"""The self test passes for every exported bundle, and fails for a broken version of each kernel."""

import subprocess

import pytest

from edge.context import Context
from hil_sim.mcu.sources import Firmware
from tests.firmware_support import gated, host_cc, made_up, trained

CONTEXT = Context(hour=True, history_clips=3, history_interval_s=3600)
BUNDLES = {
    **{name: lambda name=name: trained(name) for name in ("default", "quick", "lasso", "everything")},
    "cyton": lambda: made_up(250, 8, 30),
    "lssm-hour-history": lambda: made_up(422, 4, 5, "sequence", CONTEXT),
    "fast": lambda: gated(made_up(1000, context=CONTEXT, scale=1e4)),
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
    ("pe_band_power.c", " - (uint32_t)(mean_above_low_q32", " + (uint32_t)(mean_above_low_q32", always),
    ("pe_log.c", "+ ((int64_t)1 << 35)", "", always),
    ("pe_quality.c", "return PE_RAILED;\n    }\n    return ext", "return PE_FLAT;\n    }\n    return ext", always),
    ("pe_quality.c", "n_clipped++;", "", always),
    ("pe_quality.c", "stuck ? PE_FLAT", "stuck ? PE_VALID", always),
    ("pe_quality.c", "squares += pe_square(step)", "squares += pe_square(step / 2)", has_gate),
    ("pe_quality.c", "if (pe_outside(columns_q11[i], bounds++))", "if (bounds++, columns_q11 == 0)", has_gate),
    ("pe_quality.c", "if (is_stimulating ?", "if (!is_stimulating ?", has_gate),
    ("pe_model.c", "window->unfamiliar = index;", "", has_gate),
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


def compiled(folder, sources, *files):
    for name, text in sources.items():
        (folder / name).write_text(text)
    host_cc(folder, "-Wno-unused", "-DSELF_TEST_MAIN", "-c", *files)
    return {file: folder / file.replace(".c", ".o") for file in files}


@pytest.fixture(scope="module")
def kernels(tmp_path_factory):
    """The objects of the whole kernels, and of each broken one. They are the same for every bundle."""
    sources = Firmware.export(made_up(8, window=1)).sources
    whole = compiled(tmp_path_factory.mktemp("c"), sources, *{file for file, *_ in BREAKS})
    assert set(whole) == {file for file in sources if file.startswith("pe_") and file.endswith(".c")} - {"pe_link.c"}
    broken = []
    for file, old, new, _ in BREAKS:
        assert old in sources[file], old
        broken.append(compiled(tmp_path_factory.mktemp("c"), sources | {file: sources[file].replace(old, new)}, file))
    return whole, broken


@pytest.mark.parametrize("name", BUNDLES)
def test_it_fails_for_each_broken_kernel(tmp_path, kernels, name):
    firmware, (whole, broken) = Firmware.export(BUNDLES[name]()), kernels
    own = compiled(tmp_path, firmware.sources, "pain_params.c", "self_test.c")

    def exit_code(objects):
        host_cc(tmp_path, *own.values(), *objects.values(), "-o", "self_test")
        return subprocess.run([tmp_path / "self_test"]).returncode

    assert exit_code(whole) == 0
    tried = [(old, each) for (_, old, _, applies), each in zip(BREAKS, broken, strict=True) if applies(firmware.params)]
    assert [old for old, each in tried if exit_code(whole | each) != 1] == []
