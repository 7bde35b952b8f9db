"""The exported C on this machine's compiler, under the address and undefined-behaviour sanitizers."""

import json
import subprocess
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from edge import Decoder
from edge.errors import InputError
from edge.features._context import Context
from edge.files._atomic import write_files
from firmware_params.c_export import export_files
from firmware_params.options import CYTON_UV_PER_COUNT, FirmwareOptions
from firmware_params.params import firmware_params
from firmware_params.reference.decoder import IntegerDecision, ReferenceDecoder
from hil_sim.lfp import synthesise
from hil_sim.link.protocol import DECISION, Deframer, Kind, Packet, encode, pack_samples, u32
from hil_sim.patient import PatientOptions, simulate_patient
from hil_sim.worst_cases import worst_case_counts
from tests.firmware_support import SANITIZERS, edited, gated, host_cc, made_up, need, trained
from tests.support import patient_dataset
from trainer.chronic.pipeline import fit_decoder
from trainer.options import TrainOptions
from trainer.readers import read_recordings

EVERYTHING = Context(hour=True, history_clips=3, history_interval_s=4)
SHAPES = {
    "cyton": (lambda: made_up(250, n_channels=8, window=30), {}),
    "lssm-hour-history": (lambda: made_up(422, 4, 5, "sequence", EVERYTHING), {"prefix": "cp2"}),
    "fast-and-wide": (lambda: made_up(1000, context=EVERYTHING, scale=1e4), {"bits": 32}),
    "smallest": (lambda: made_up(8, window=1, channels=("*/ #error ??/",)), {"uv_per_count": 2.0}),
}


class Host:
    """The example firmware and the self-test, built once."""

    def __init__(self, folder, shape):
        bundle, options = SHAPES[shape][0](), FirmwareOptions(**SHAPES[shape][1])
        self.folder, self.params = folder, firmware_params(bundle, options)
        write_files(folder, export_files(bundle, options))
        host_cc(folder, *SANITIZERS, "-DSELF_TEST_MAIN", "-c", *(path.name for path in folder.glob("*.c")))
        shared = [f"{options.prefix}_params.o", *(path.name for path in folder.glob("pe_*.o"))]
        host_cc(folder, *SANITIZERS, *shared, "self_test.o", "-o", "self_test")
        host_cc(folder, *SANITIZERS, *shared, "main.o", "board_stdio.o", "-o", "firmware")

    def answers(self, content):
        done = subprocess.run([self.folder / "firmware"], input=content, capture_output=True)
        assert (done.returncode, done.stderr) == (0, b"")
        return Deframer().feed(done.stdout)

    def assert_exact(self, counts):
        step = 80 // len(counts)
        packets = [Packet(Kind.CLOCK, 0, u32(86_395))]
        packets += [
            Packet(Kind.SAMPLES, 0, u32(2**32 - 100 + at) + pack_samples(counts[:, at : at + step]))  # the index wraps
            for at in range(0, counts.shape[1], step)
        ]
        answers = self.answers(b"".join(map(encode, packets)))
        found = [IntegerDecision(*DECISION.unpack(body)[1:]) for kind, _, body in answers if kind == Kind.DECISION]
        reference = ReferenceDecoder(self.params)
        reference.set_clock(86_395)
        assert found == reference.push(counts)
        assert len({decision.score for decision in found}) > 5


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    built = {}
    return lambda shape: built.get(shape) or built.setdefault(shape, Host(tmp_path_factory.mktemp("c"), shape))


@pytest.mark.parametrize("shape", SHAPES)
def test_it_equals_the_reference_on_golden_vectors_worst_cases_and_lfp(hosts, shape):
    host = hosts(shape)
    assert subprocess.run([host.folder / "self_test"]).returncode == 0
    host.assert_exact(worst_case_counts(host.params, bits=24))
    front_end = host.params.front_end
    gain = np.zeros((len(front_end.channels), 6))
    lfp_uv = synthesise(np.random.default_rng(0), gain, 45 * front_end.frame_samples, front_end.sfreq)
    host.assert_exact(host.params.to_counts(lfp_uv))


def test_it_equals_the_reference_on_the_real_cyton_recordings(hosts, data):
    paths = sorted((data / "openbci").iterdir())
    assert len(paths) == 2
    for path in paths:
        hosts("cyton").assert_exact(hosts("cyton").params.to_counts(read_recordings(path)[0].data_uv))


def test_the_link_survives_noise_and_malformed_packets(hosts):
    rng = np.random.default_rng(0)
    packets = [
        Packet(rng.integers(6), 0, rng.bytes(rng.choice([0, 3, 4, 5, 16, 243, 244, 245, 999]))) for _ in range(400)
    ]
    noise = b"".join(rng.bytes(rng.integers(600)) + encode(packet) for packet in packets)
    answers = hosts("lssm-hour-history").answers(noise + encode(Packet(Kind.HELLO, 0xC0)))
    assert answers[-1].payload == b"\xc0"
    assert sum(kind == Kind.ACK for kind, _, _ in answers) == 1 + sum(len(packet.payload) <= 244 for packet in packets)


def test_what_has_no_c_is_refused_with_the_reason():
    with pytest.raises(InputError, match="multitaper"):
        export_files(edited(made_up(128), front_end={"definition": "study"}), FirmwareOptions())
    bundle = made_up(128)
    bundle.document["front_end"] = None
    with pytest.raises(InputError, match=r"feature table.*--to fixed"):
        export_files(bundle, FirmwareOptions())


def test_a_coarse_converter_is_warned_of(cli, tmp_path):
    assert "rounding" not in cli("export", trained().path, "--to", "c", "--out", tmp_path / "fine").err
    assert "rounding" in cli("export", trained().path, "--to", "c", "--uv-per-count", 5, "--out", tmp_path / "5").err


@pytest.mark.parametrize(("gain", "offset_uv", "rail_uv"), [(0.01, 0, None), (0.01, 20_000, None), (30, 4e5, 7e5)])
def test_the_default_step_resolves_the_training_signal_and_holds_it(gain, offset_uv, rail_uv, caplog):
    dataset = patient_dataset(simulate_patient(PatientOptions(clips=24)))
    signals = [clip.load().cut(0, 3) for clip in dataset.clips]
    signals = [replace(each, data_uv=gain * each.data_uv.astype(float) + offset_uv) for each in signals]
    clips = tuple(replace(clip, load=partial(signals.__getitem__, row)) for row, clip in enumerate(dataset.clips))
    options = TrainOptions(permutations=0, cache=False, window=3, rail_uv=rail_uv)
    bundle, _ = fit_decoder(replace(dataset, clips=clips), options, "nrs")
    params, signal_uv = firmware_params(bundle, FirmwareOptions()), signals[0].data_uv
    (*_, exact), (*_, found) = (
        Decoder(bundle).push(signal_uv),
        ReferenceDecoder(params).push(params.to_counts(signal_uv)),
    )
    assert found.score / 2**params.model.score_frac_bits == pytest.approx(exact.score, abs=0.05)
    export_files(bundle, FirmwareOptions())
    assert f"counts of {params.uv_per_count:.6g} uV" in caplog.text
    assert firmware_params(bundle, FirmwareOptions(uv_per_count=CYTON_UV_PER_COUNT)).uv_per_count == CYTON_UV_PER_COUNT


@pytest.mark.parametrize("library", [False, True])
def test_users_text_stays_text_and_the_export_names_its_bundle(tmp_path, library):
    text = '*/ oops ??/\n#error \\ " {{ 1 }} pain_ \u00b5\r/*'
    bundle = gated(made_up(8, window=1, channels=(text, "b\\"), target=text))
    bundle.document["study_code"] = "CP-07"
    files = export_files(bundle, FirmwareOptions(library=library))
    write_files(tmp_path, files)
    host_cc(tmp_path, "-fsyntax-only", "-trigraphs", "src/pain_params.c" if library else "pain_params.c")
    assert f"Bundle {bundle.id}, study code CP-07." in files["include/pain_params.h" if library else "pain_params.h"]
    document = json.loads(files["pain_params.json"])
    assert (document["bundle_id"], document["study_code"]) == (bundle.id, "CP-07")
    assert document["front_end"]["channels"][0] == text


def test_cpp_firmware_links_with_the_c(tmp_path):
    need("c++")
    write_files(tmp_path, export_files(made_up(8, window=1), FirmwareOptions()))
    sources = [path.name for path in tmp_path.glob("*.c") if path.name not in ("main.c", "board_stdio.c")]
    host_cc(tmp_path, "-O0", "-c", *sources)
    (tmp_path / "app.cpp").write_text(
        '#include "pain_params.h"\nstatic pain_state s;\nint main() { pain_init(&s); return pain_self_test(&s); }\n'
    )
    subprocess.run(["c++", "app.cpp", *tmp_path.glob("*.o"), "-o", "app"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "app"]).returncode == 0
