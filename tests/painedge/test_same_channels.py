"""`predict`, `check`, `run`, `twin` and `hil` choose the same channels of the same file, or all refuse it."""

from dataclasses import replace

import numpy as np
import pytest

from edge.errors import InputError
from hil_sim.formats.plain import write_edf, write_npz
from hil_sim.loop.signals import read_signal
from hil_sim.loop.subject import subject_of
from hil_sim.patient import PatientOptions, simulate_patient
from tests.support import patient_dataset
from trainer.implant.options import DeviceOptions
from trainer.options import TrainOptions
from trainer.pipeline import fit

NEW = simulate_patient(PatientOptions(clips=30, effect=5, seed=1))
N_CLIPS = 6


@pytest.fixture(scope="module")
def decoders(tmp_path_factory):
    """A decoder, and an implant's bundle, that read the patient's first two channels as C3 and C4."""
    folder, dataset = (
        tmp_path_factory.mktemp("decoders"),
        patient_dataset(simulate_patient(PatientOptions(clips=30, effect=5))),
    )
    clips = tuple(
        replace(clip, load=lambda clip=clip: named(clip.load(), {"C3": 0, "C4": 1})) for clip in dataset.clips
    )
    dataset, options = replace(dataset, clips=clips, channels=("C3", "C4")), TrainOptions(permutations=0, cache=False)
    bundle = fit(dataset, options, target="nrs").bundle.save(folder / "lda")
    fit(dataset, options, DeviceOptions(device="rcs"), "nrs").bundle.save(folder / "rcs")
    return folder, bundle


def named(recording, rows):
    return replace(recording, data_uv=recording.data_uv[list(rows.values())], channels=tuple(rows), kinds=(), device={})


def outcomes(cli, decoders, folder, rows):
    """What each command makes of clips with these channels; None where it refuses."""
    home, bundle = decoders
    folder.mkdir()
    for n in range(N_CLIPS):
        write_npz(named(NEW.clip(n), rows), folder / f"{n}.npz")
    (folder / "clips.csv").write_text("file,nrs\n" + "".join(f"{n}.npz,{9 * (n % 2)}\n" for n in range(N_CLIPS)))
    clip, settings = folder / "0.npz", home / "export" / "device_settings.json"
    if not settings.exists():
        assert cli("export", home / "rcs", "--to", "rcs", "--out", settings.parent).code == 0
    commands = {
        "predict": ("predict", home / "lda", clip, "--no-cache", "--json"),
        "check": ("check", home / "lda", folder / "clips.csv", "--no-cache", "--json"),
        "run": ("run", home / "lda", "--file", clip),
        "twin": ("twin", clip, "--parameters", settings, "--json"),
    }
    found = {name: None if (outcome := cli(*words)).code else outcome.lines for name, words in commands.items()}
    try:
        return found | {"hil": read_signal(clip, subject_of(bundle), NEW.clip(0).sfreq).tolist()}
    except InputError:
        return found | {"hil": None}


def test_every_command_finds_the_channels_however_they_are_named(cli, decoders, tmp_path):
    plain = outcomes(cli, decoders, tmp_path / "plain", {"C3": 0, "C4": 1})
    assert None not in plain.values()
    assert plain["predict"][0]["score"] == pytest.approx([plain["run"][-1]["score"]], abs=1e-4)
    swapped = outcomes(cli, decoders, tmp_path / "swapped", {"C3": 1, "C4": 0})
    assert all(swapped[name] != plain[name] for name in plain)
    for number, rows in enumerate([{"EEG C4-REF": 1, "EEG C3-REF": 0}, {"Fz:A2": 2, "c4:A1": 1, "c3:A2": 0}]):
        assert outcomes(cli, decoders, tmp_path / str(number), rows) == plain
    # The implant's detector reads one of the two, so to it two nameless channels are one too many.
    assert outcomes(cli, decoders, tmp_path / "numbered", {"ch1": 0, "ch2": 1}) == plain | {"twin": None}


@pytest.mark.parametrize("rows", [{"O1": 0, "O2": 1}, {"ch1": 0, "ch2": 1, "ch3": 2}, {"C3-P3": 0, "C4-P4": 1}])
def test_no_command_guesses(cli, decoders, tmp_path, rows):
    assert not any(outcomes(cli, decoders, tmp_path / "other", rows).values())


@pytest.mark.parametrize("suffix", [".edf", ".csv"])
def test_other_formats_and_orders_give_one_score(cli, decoders, tmp_path, suffix):
    """The recording holds a heartbeat and a third electrode, and its C4 comes before its C3."""
    clip, path = named(NEW.clip(0), {"ECG": 3, "EEG C4-LE": 1, "EEG Pz-LE": 2, "EEG C3-LE": 0}), tmp_path / f"a{suffix}"
    if suffix == ".edf":
        write_edf(clip, path)
    else:
        header = f"# fs={clip.sfreq}\n" + ",".join(f"{name} (mV)" for name in clip.channels)
        np.savetxt(path, clip.data_uv.T / 1000, "%.9g", ",", header=header, comments="")
    write_npz(named(NEW.clip(0), {"C3": 0, "C4": 1}), plain := tmp_path / "plain.npz")
    bundle = decoders[0] / "lda"
    [expected], scores = (cli("predict", bundle, each, "--no-cache", "--json").json["score"] for each in (plain, path))
    assert [*scores, cli("run", bundle, "--file", path).lines[-1]["score"]] == pytest.approx([expected] * 2, rel=0.01)
    signals = [read_signal(each, subject_of(decoders[1]), clip.sfreq) for each in (plain, path)]
    np.testing.assert_allclose(*signals, atol=0.1)


def test_channels_says_which_is_which(cli, decoders, tmp_path):
    write_npz(named(NEW.clip(0), {"O1": 1, "Pz": 2, "O2": 0}), clip := tmp_path / "a.npz")
    played = cli("run", decoders[0] / "lda", "--file", clip, "--channel-map", "3,1").lines[-1]["score"]
    for mapping in ("3,1", "O2,o1", "C4=O1,C3=3"):
        scores = cli("predict", decoders[0] / "lda", clip, "--channels", mapping, "--no-cache", "--json").json["score"]
        assert np.allclose(scores, played, atol=1e-4)
