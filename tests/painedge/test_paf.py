import numpy as np
import pytest

from tests.trainer.resting.signals import rest, save


@pytest.fixture
def played(data, tmp_path):
    """A real recording, and its C3, Cz and C4 in a Unicorn's file whose timestamps make it play at once."""
    from trainer.readers import read_recordings

    path = data / "rest_eegmat/Subject00_rest60s.edf"
    rows = np.zeros((7500, 19))
    rows[:, 1:4] = read_recordings(path)[0].pick(["C3", "Cz", "C4"]).data_uv.T
    rows[:, 15], rows[:, 17] = np.arange(7500), 1.7e9
    np.savetxt(tmp_path / "played.csv", rows, "%.17g", "\t")
    return path, ("--board", "playback", "--master-board", "unicorn", "--file", tmp_path / "played.csv", "--sfreq", 125)


def test_the_live_path_gives_the_files_value(cli, played, tmp_path):
    path, board = played
    live = cli("paf", *board, "--record", tmp_path / "stream.txt", "--json")
    assert live.json == cli("paf", path, "--json").json == cli("paf", tmp_path / "stream.txt", "--json").json
    assert live.json["paf_hz"] == pytest.approx(10.229, abs=0.001) and live.json["has_peak"]


def test_a_board_counts_down_and_can_follow_a_file(cli, played):
    path, board = played
    outcome = cli("paf", path, *board, "--duration", 30, "--json")
    assert outcome.json["shift_hz"] == pytest.approx(0, abs=1e-9) and outcome.json["second"]["n_epochs"] == 6
    assert " left" in outcome.err


def test_a_board_without_the_electrodes_is_refused_before_it_is_opened(cli):
    outcome = cli("paf", "--board", "synthetic", "--channels", "T9")
    assert outcome.code == 2 and "no channel 'T9'" in outcome.err and "Sit still" not in outcome.err


@pytest.mark.draws
def test_two_recordings_give_the_shift_and_a_plot(cli, tmp_path):
    paths = save(tmp_path / "a.edf", rest(10.4)), save(tmp_path / "b.edf", rest(9.9, seed=1))
    result = cli("paf", *paths, "--plot", tmp_path / "p.svg", "--json").json
    assert result["shift_hz"] == pytest.approx(-0.5, abs=0.1)
    assert f"PAF {result['second']['paf_hz']:.2f} Hz" in (tmp_path / "p.svg").read_text()
    assert "--force" in cli("paf", *paths, "--plot", tmp_path / "p.svg").err
    assert "Shift -0." in cli("paf", *paths).out


def test_warnings_go_to_standard_error(cli, data):
    outcome = cli("paf", data / "rest_eegmat/Subject10_rest60s.edf", "--json")
    assert outcome.json["has_peak"] is False and "no alpha peak" in outcome.err


def test_ica_on_real_eeg(cli, data, tmp_path):
    result = cli(
        "paf", data / "rest_eegmat/Subject03_rest60s.edf", "--ica", "--plot", tmp_path / "p.png", "--json"
    ).json
    assert max(result["component"]["topography"].items(), key=lambda item: item[1]) == ("Cz", 1)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "Give a RECORDING"),
        (("a", "b", "c"), "Give a RECORDING"),
        (("missing.edf",), "does not exist"),
        (("a", "--band", "7-14"), "--band"),
        (("a", "--plot", "p.txt"), ".png"),
        (("a", "--record", "r.txt"), "--board"),
        (("--board", "synthetic", "--duration", 9000), "limit"),
    ],
)
def test_bad_requests(cli, arguments, message):
    outcome = cli("paf", *arguments)
    assert outcome.code == 2 and message in outcome.err


def test_what_a_file_marks_as_bad_is_left_out(cli, tmp_path):
    import mne

    t = np.arange(60 * 250) / 250
    hz = np.where(t < 20, 9.4, 10.4) * np.ones((3, 1))
    hz[1] = 9.2
    signal = 20 * np.sin(2 * np.pi * hz * t) + np.random.default_rng(0).normal(size=hz.shape)
    raw = mne.io.RawArray(signal * 1e-6, mne.create_info(["C3", "Cz", "C4"], 250, "eeg"), verbose="error")
    raw.info["bads"] = ["Cz"]
    raw.set_annotations(mne.Annotations([0], [20], ["BAD_drowsy"])).save(tmp_path / "rest_raw.fif", verbose="error")
    result = cli("paf", tmp_path / "rest_raw.fif", "--json").json
    assert (result["channels"], result["n_epochs_used"]) == (["C3", "C4"], 8)
    assert result["paf_hz"] == pytest.approx(10.4, abs=0.02)
