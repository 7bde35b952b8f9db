import json
import math
from importlib import resources
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

import pytest

from edge.bundle import write_bundle
from edge.manifest import Manifest
from edge.sources import _watchdog as watchdog
from hil_sim.scenarios.files import SUITE
from tests.firmware_support import edited, trained
from trainer.graphs.decoder import decoder_graphs

pytestmark = pytest.mark.draws

FIXTURES = Path(__file__).parents[1] / "fixtures"
KEYS = {"passed", "decisions", "mismatches", "instructions_per_second", "flash_bytes", "ram_bytes"}
UNUSABLE = {"lost-packets", "corrupt-packets", "silent-board", "long-silence", "unplugged-board", "reset"}


@pytest.fixture(scope="module")
def ungated(tmp_path_factory):
    manifest = trained().manifest(Manifest).model_copy(update={"gate": None})
    files = trained().files | decoder_graphs(manifest, None)
    return write_bundle(tmp_path_factory.mktemp("ungated") / "bundle", manifest, files)


def _failures(found):
    assert found.code == 1, found.err
    return " ".join(json.loads(found.out)["scenarios"][0]["failures"])


def test_the_built_in_suite_passes(cli):
    found = cli("hil", trained("default").path, "--seeds", "1", "--json").json
    assert set(found) >= KEYS and found["passed"] and found["simulated"] and found["mismatches"] == 0
    figures = {each["name"]: {key: c["value"] for key, c in each["checks"].items()} for each in found["scenarios"]}
    assert tuple(figures) == SUITE
    for name in {*UNUSABLE, "railed-lead", "flat-lead", "wrong-signal"}:
        assert 0 < figures[name]["safe_state"] <= 2 and figures[name]["recovery"] > 0
    limits = {each["name"]: each["checks"]["wrong_share_in_fault"]["limit"] for each in found["scenarios"]}
    assert {limits[name] for name in ("mains", "ecg", "movement", "gain-drift", "stimulation")} == {0.05}
    assert all(figures[name]["detection_delay"] for name in set(SUITE) - {"no-pain"})
    assert [arm["name"] for arm in found["arms"]][::4] == ["closed loop", "yoked"]
    assert found["comparison"]["seeds"] == 1 and not found["comparison"]["benefit_shown"]


def test_a_decoder_with_no_gate_fails_on_the_wrong_signal(cli, ungated):
    assert "safe_state" in _failures(cli("hil", ungated.path, "--scenario", "wrong-signal", "--json"))


def test_strong_interference_fails_only_a_decoder_with_no_gate(cli, ungated, tmp_path):
    text = (resources.files("hil_sim.scenarios") / "built_in" / "movement.toml").read_text()
    (path := tmp_path / "running.toml").write_text(text.replace("[[faults]]", "[[faults]]\nuv = 2000"))
    assert "wrong_share_in_fault" in _failures(cli("hil", ungated.path, "--scenario", path, "--json"))
    assert cli("hil", trained().path, "--scenario", path, "--json").json["passed"]


def test_a_recorded_artefact_is_mixed_in(cli, data, tmp_path):
    text = "version = 2\nduration = 90\n[[faults]]\nkind = 'recorded'\nat = 20\nlength = 30\nuv = 150\nfile = '{}'\n"
    text = text.format(data / "formats" / "eegmat_Subject31_1.edf") + "lead = '{}'\n[expect]\nrecovery = 0.5\n"
    (tmp_path / "heart.toml").write_text(text.format("ECG ECG"))
    assert "recovery" in _failures(cli("hil", trained().path, "--scenario", tmp_path / "heart.toml", "--json"))
    (tmp_path / "heart.toml").write_text(text.format("EKG"))
    found = cli("hil", trained().path, "--scenario", tmp_path / "heart.toml")
    assert found.code == 2 and "no lead 'EKG'" in found.err


def test_a_flipped_sign_fails_with_every_form_of_output(cli, tmp_path):
    model = trained().document["model"]
    manifest = edited(trained(), model={"weights": [-weight for weight in model["weights"]]}).manifest(Manifest)
    write_bundle(tmp_path / "flipped", manifest, trained().files | decoder_graphs(manifest, None))
    scenario = tmp_path / "mine.toml"
    scenario.write_text('name = "<b>&\\u0001"\nduration = 60\npain = [[20, 60]]\n[expect]\ndetection_delay = 9\n')
    command = ("hil", tmp_path / "flipped", "--scenario", scenario, "--out", tmp_path / "out")

    found = cli(*command)
    assert found.code == 1 and "FAILED: 1 of 1" in found.out and "simulated" in found.out
    (case,) = ElementTree.parse(tmp_path / "out" / "junit.xml").iter("testcase")
    assert case.get("name") == "<b>&?" and "detection_delay" in case.find("failure").get("message")
    assert json.loads((tmp_path / "out" / "hil.json").read_text())["passed"] is False
    page = (tmp_path / "out" / "hil.html").read_text()
    assert "&lt;b&gt;" in page and "<b>" not in page and "Simulated data" in page and "data:image/svg" in page
    again = cli(*command)
    assert again.code == 2 and "--force" in again.err


def test_a_graph_that_differs_from_the_manifest_is_a_mismatch(cli, tmp_path):
    write_bundle(tmp_path / "odd", edited(trained(), model={"intercept": 3.0}).manifest(Manifest), trained().files)
    assert "mismatches" in _failures(cli("hil", tmp_path / "odd", "--scenario", "reset", "--json"))


def test_a_runtime_that_misses_silence_fails(cli, monkeypatch):
    monkeypatch.setattr(watchdog, "SILENT_AFTER_S", math.inf)
    assert "safe_state" in _failures(cli("hil", trained().path, "--scenario", "silent-board", "--json"))


def test_a_runtime_that_acts_on_a_backlog_fails(cli, monkeypatch):
    monkeypatch.setattr(watchdog, "LATE_AFTER_S", 1e6)
    assert "stale" in _failures(cli("hil", trained().path, "--scenario", "stalled-consumer", "--json"))


def test_faults_can_be_played_on_a_real_recording(cli, ungated, data):
    recording = data / "openbci" / "OpenBCI_GUI-v6-blinks-jawClench-alpha.txt"
    playing = ("--file", recording, "--channel-map", "1,2,3,4", "--json", "--scenario")
    assert "never_valid" in _failures(cli("hil", trained().path, *playing, "no-pain"))  # scalp EEG is not this LFP
    found = cli("hil", ungated.path, *playing, "flat-lead,long-silence").json
    assert found["passed"] and not found["simulated"]
    assert all(0 < each["checks"]["safe_state"]["value"] <= 2 for each in found["scenarios"])


def test_a_decoder_of_unfiltered_cyton_signal_accepts_its_own_patient(cli, data, tmp_path):
    clips = data / "states" / "eyes_two_days" / "p25" / "day1.csv"
    with mock.patch("trainer.chronic.report.render", return_value=""):
        assert cli("train", clips, "--target", "closed", "--permutations", "0", "--out", tmp_path / "eyes").code == 0
    (scenario := tmp_path / "steps.toml").write_text("duration = 200\npain = [[100, 200]]\n")
    (found,) = cli("hil", tmp_path / "eyes", "--scenario", scenario, "--json").json["scenarios"]
    assert found["checks"]["rejected_share"]["value"] <= 0.02


def test_mcu_alone_is_the_parity_check(cli, tmp_path):
    found = cli("hil", trained().path, "--mcu", "cortex-m4", "--out", tmp_path, "--json").json
    assert [each["name"] for each in found["scenarios"]] == ["parity"]
    assert found["mismatches"] == 0 and all(found[key] for key in KEYS - {"mismatches"})
    assert "pe_fft" in (tmp_path / "hil.html").read_text()


def test_an_implant_runs_on_its_twin(cli):
    bundle = FIXTURES / "implants" / "bundle_v1"
    found = cli("hil", bundle, "--scenario", "pain-episodes,lost-packets", "--json").json
    episodes, lost = found["scenarios"]
    assert found["passed"] and "twin" in found["target"] and episodes["checks"]["detection_delay"]["value"]
    assert "no link" in lost["skipped"]
    assert cli("hil", bundle, "--mcu", "cortex-m4").code == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--mcu", "z80"), "--mcu"),
        (("--mcu", "cortex-m4", "--cyton"), "give one of"),
        (("--scenario", "nope"), "built-in ones"),
        (("--firmware", "nowhere"), "export --to c"),
        (("--file", "nowhere.edf"), "nowhere.edf"),
    ],
)
def test_bad_options_are_explained(cli, arguments, message):
    found = cli("hil", trained().path, *arguments)
    assert found.code == 2 and message in found.err
