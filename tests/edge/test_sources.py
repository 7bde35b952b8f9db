import numpy as np
import pytest
from edge.stream import map_channels

from edge import InputError
from edge.files._stream_file import Recorder, StreamFile, StreamHeader
from edge.sources._board_names import find_board
from edge.sources._board_table import traits_of
from edge.sources._playback import count_playback_samples
from edge.sources._stream import Overdue, Signal, Silence


def told(pieces):
    return [(p.n_samples, p.late if isinstance(p, Signal) else p.reason) for p in pieces]


@pytest.mark.parametrize(
    ("board", "counts", "lost"),
    [
        ("CYTON_BOARD", [254, 255, 0, 3], [0, 0, 0, 2]),
        ("CYTON_DAISY_BOARD", [252, 254, 0, 4], [0, 0, 0, 1]),
        ("GANGLION_BOARD", [199, 199, 100, 100, 102], [0, 0, 0, 0, 2]),
        ("MUSE_2_BOARD", [65_535, 65_535, 0, 2], [0, 0, 0, 12]),
    ],
)
def test_counters(board, counts, lost):
    assert traits_of(board).counter.lost_before(np.array(counts, dtype=float), None).tolist() == lost


def test_boards_are_found_however_they_are_spelled():
    assert {find_board(name).value for name in ("cyton-daisy", "CYTON_DAISY_BOARD", "2")} == {2}
    with pytest.raises(InputError, match="cyton"):
        find_board("cython")


def test_the_released_channel_map():
    wanted, board = ("C4", "C3"), ("Fp1", "c3", "C4")
    assert map_channels(wanted, board, (), "board", True) == [2, 1]
    assert map_channels(wanted, board, ("1,C4",), "board", True) == [0, 2]
    assert map_channels(wanted, board, ("C3=1", "C4=2"), "board", True) == [1, 0]
    assert map_channels(("a", "b"), board, (), "board", True) is None
    for names, mapping in ((("C3", "Oz"), ()), (wanted, ("1",)), (wanted, ("0,1",))):
        with pytest.raises(InputError, match="--channel-map"):
            map_channels(names, board, mapping, "board", True)


@pytest.mark.parametrize(
    ("text", "problem"),
    [("a,b\n", "line 1"), ("0,1\n1,2,3\n", "line 2 has 3 columns"), ("", "no samples"), ("0,0\n1,4\n", "seconds")],
)
def test_a_file_that_playback_would_misread_is_refused(tmp_path, text, problem):
    (tmp_path / "file.csv").write_text(text)
    with pytest.raises(InputError, match=problem):
        count_playback_samples(tmp_path / "file.csv", 2, 1, "CYTON_BOARD")


@pytest.fixture
def stream(tmp_path):
    data = np.array([[0.1, np.nan, 1 / 3], [-1e-17, np.inf, 187_500]])
    with Recorder(tmp_path / "stream.csv", StreamHeader(sfreq=250, channels=("a", "b")), [0, 1]) as recorder:
        for piece in (Signal(data), Silence(4, "no-data"), Overdue(9, "stale"), Signal(data, late=True)):
            recorder.write(piece)
    return tmp_path / "stream.csv", data


@pytest.mark.parametrize("resave", [lambda b: b, lambda b: b"\xef\xbb\xbf" + b.replace(b"\n", b"\r\n")])
def test_a_recorded_stream_reads_back_exactly(stream, resave):
    path, data = stream
    path.write_bytes(resave(path.read_bytes()))
    pieces = list(StreamFile(path))
    assert told(pieces) == [(3, False), (4, "no-data"), (9, "stale"), (3, True)]
    assert isinstance(pieces[2], Overdue)
    np.testing.assert_array_equal(pieces[3].data_uv, data)


def test_a_stream_cut_short_plays_and_a_damaged_one_names_its_line(stream):
    path, _ = stream
    text = path.read_text()
    path.write_text(text[:-4])
    assert told(StreamFile(path))[-1] == (2, True)
    path.write_text(text.replace("nan,", ""))
    with pytest.raises(InputError, match="line 3"):
        list(StreamFile(path))
    path.write_text(text.replace("stream 3", "stream 4"))
    with pytest.raises(InputError, match="Upgrade"):
        StreamFile(path)
