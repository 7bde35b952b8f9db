from pathlib import Path

import pytest

from edge.errors import InputError
from firmware_params.implants.profile import Profile, load_profile

EXAMPLE = Path(__file__).parents[2] / "fixtures" / "implants" / "profile_v1.toml"


@pytest.mark.parametrize("device", ["rcs", "pcs", "percept"])
def test_every_stated_fact_has_a_status_and_only_the_rcs_is_verified(device):
    profile = load_profile(device)
    assert profile.model_fields_set - {"name", "device", "evidence"} <= profile.evidence.keys()
    assert profile.assumptions()
    assert profile.verified == (device == "rcs")


def test_the_manual_describes_every_fact():
    manual = (Path(__file__).parents[3] / "docs" / "devices.md").read_text("utf-8")
    assert [name for name in Profile.model_fields if f"`{name}`" not in manual] == ["device", "evidence"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_users_profile_inherits_what_it_leaves_out_as_assumptions(tmp_path, encoding):
    (tmp_path / "mine.toml").write_text(EXAMPLE.read_text(), encoding=encoding, newline="\r\n")
    profile = load_profile("pcs", tmp_path / "mine.toml")
    assert (profile.name, profile.sfreqs, profile.weight_bits, profile.channels) == ("Example implant", (400,), 8, 2)
    assert "channels is 2." in profile.assumptions()
    assert profile.evidence["weight_bits"].status == "documented"


def test_a_users_profile_does_not_inherit_verification(tmp_path):
    (tmp_path / "mine.toml").write_text('version = 1\nname = "x"\n[facts]\n')
    assert not load_profile("rcs", tmp_path / "mine.toml").verified


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "version 2, newer"),
        ("version = 1", "", "is not a profile"),
        ("[facts]", "[facts", "not valid TOML"),
        ("value = 8,", "value = 99,", "fact 'weight_bits'"),
        ("weight_bits", "wieght_bits", "fact 'wieght_bits'"),
        ('"documented"', '"certain"', "status"),
        ("[facts]", "[facts]\nchannels = 3", "write the fact 'channels'"),
        ("[facts]", '[facts]\nwindow_samples = { value = [600], status = "assumed" }', "none longer than its FFT"),
    ],
)
def test_a_bad_profile_is_refused_by_name(tmp_path, old, new, message):
    (tmp_path / "mine.toml").write_text(EXAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"mine.toml.*{message}"):
        load_profile("pcs", tmp_path / "mine.toml")
