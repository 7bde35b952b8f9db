"""A new device is a module, its profile, and one line."""

import pytest

from firmware_params.implants.devices import DEVICES, implant
from firmware_params.implants.devices.base import Implant
from firmware_params.implants.export import export_files, read_program
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.options import StimulationOptions
from tests.trainer.implant.patients import PLANTED, patient, train

MODULE = """
from firmware_params.implants.devices.base import Implant

class Toy(Implant):
    file = "toy.json"
"""


@pytest.fixture
def toy(tmp_path, monkeypatch):
    (tmp_path / "toy_implant.py").write_text(MODULE)
    profile = implant("pcs").profile_file.read_text().replace("Medtronic Activa PC+S", "Toy implant")
    (tmp_path / "toy_implant.toml").write_text(profile.replace("[422, 420.1, 200, 800]", "[250]"))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(DEVICES, "toy", "toy_implant:Toy")


def test_a_toy_device_trains_exports_and_reads_back(toy, tmp_path):
    bundle = train(patient(PLANTED, n=30, seconds=3, channels=("rightacc",)), tmp_path / "b", "toy")
    files = export_files(bundle, "toy", StimulationOptions())
    assert "Toy implant settings" in files["sheet.html"]
    (tmp_path / "toy.json").write_text(files["toy.json"])
    assert read_program(tmp_path / "toy.json") == bundle.manifest(ImplantManifest).program


def test_a_device_that_sets_the_released_flags_gets_their_answers():
    family = type("Family", (Implant,), {"rises_only": True, "integer_fft": True, "logs_power": False})
    flagged = type("Flagged", (family,), {})
    assert flagged().therapy_problems(2, 1) and flagged().own_logs("logs") is None
    assert flagged.arithmetic is implant("rcs").arithmetic


def test_the_released_flags_read_as_they_did():
    flags = ("integer_fft", "numbers_channels", "chosen_word_bits", "rises_only", "logs_power")
    devices = (implant("rcs"), implant("pcs"), implant("percept"), type(implant("percept")), Implant)
    found = [tuple(flag for flag in flags if getattr(device, flag)) for device in devices]
    assert found == [flags[:2], flags[2:3], flags[3:], flags[3:], ()]
