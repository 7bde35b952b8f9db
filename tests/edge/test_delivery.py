"""However a lossless stream is delivered, the decisions are those of the file, and its time stays true."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge import Decoder, boards
from edge.runner import Runner
from edge.sources._board_options import BoardOptions
from edge.sources._board_table import traits_of
from edge.sources._counters import Counter
from edge.sources._sequencer import Sequencer
from edge.sources._stream import Signal, Silence
from edge.sources._watchdog import Watchdog
from hil_sim.episode import flare
from hil_sim.patient import SFREQ, PatientOptions

BOARDS = ("CYTON_BOARD", "CYTON_DAISY_BOARD", "GANGLION_BOARD", "MUSE_2_BOARD")


def counted(signal, counter, first=0):
    counts = (first + np.arange(signal.shape[1]) // counter.samples) * counter.step
    return np.vstack([counts % (counter.modulus or np.inf), signal])


def jumbled(rng, n_samples, batch, share):
    """Sample numbers as sent, with batches swapped or sent again, and the newest sample that each had to wait for."""
    batches = np.array_split(np.arange(n_samples), range(batch, n_samples, batch))
    sent, at = [], 0
    while at < len(batches):
        group = batches[at : at + rng.integers(1, 4)]
        at += len(group)
        sent += [group[i] for i in rng.permutation(len(group))] if rng.random() < share else group
        if rng.random() < share:
            sent += sent[-rng.integers(1, 4) :]
    order = np.concatenate(sent)
    return order, np.maximum.accumulate(order)


def pieces_of(packets, arrivals_s, sfreq, counter, poll_s=0.02, until_s=None, overdue=True):
    dog, n_taken = Watchdog(sfreq, counter, 0.0, overdue=overdue), 0
    for now in np.arange(poll_s, (until_s or arrivals_s[-1]) + 1.5 * poll_s, poll_s):
        n_arrived = np.searchsorted(arrivals_s, now, side="right")
        yield from ((now, piece) for piece in dog.poll(packets[:, n_taken:n_arrived], now))
        n_taken = n_arrived
    yield from ((now, piece) for piece in dog.flush(now))


def in_bursts(taken_s, lengths_s):
    ends_s = np.cumsum(np.resize(lengths_s, int(taken_s[-1] / min(lengths_s)) + 2))
    return ends_s[np.searchsorted(ends_s, taken_s)]


def on_axis(pieces):
    parts = [p.data_uv[0] if isinstance(p, Signal) else np.full(p.n_samples, np.nan) for _, p in pieces if is_part(p)]
    return np.concatenate(parts)


def is_part(piece):
    return isinstance(piece, Signal | Silence)


@pytest.fixture(scope="module")
def signal():
    return flare(PatientOptions(effect=4.0))[:, : round(50 * SFREQ)]


def decided(bundle, pieces):
    runner = Runner(Decoder.load(bundle), range(4), SFREQ)
    return [(now, decision) for now, piece in pieces for decision in runner.take(piece)]


def told(decisions):
    return [(round(d.t, 6), d.score, d.state, d.reason) for d in decisions]


@settings(max_examples=12)
@given(
    seed=st.integers(0, 2**16),
    bursts_s=st.lists(st.floats(0.02, 0.9), min_size=1, max_size=5),
    batch=st.integers(1, 12),
    poll_s=st.sampled_from([0.02, 0.1]),
)
def test_bursts_repeats_and_reordering_give_the_files_decisions(trained, signal, seed, bursts_s, batch, poll_s):
    order, newest = jumbled(np.random.default_rng(seed), signal.shape[1], batch, 0.05)
    packets = counted(signal, Counter(256), seed)[:, order]
    live = decided(
        trained(), pieces_of(packets, in_bursts((newest + 1) / SFREQ, bursts_s), SFREQ, Counter(256), poll_s)
    )
    from_file = Decoder.load(trained()).push(signal)
    assert sum(decision.valid for decision in from_file) > 10
    assert told(decision for _, decision in live) == told(from_file)


@given(seed=st.integers(0, 2**16), board=st.sampled_from(BOARDS), n_lost=st.integers(0, 15), share=st.floats(0, 1))
def test_every_counter_restores_the_order_and_counts_what_was_lost(seed, board, n_lost, share):
    rng, counter = np.random.default_rng(seed), traits_of(board).counter
    values = rng.normal(size=(1, 1200))
    order, _ = jumbled(rng, 1200, counter.samples if counter.samples > 3 else 3 * counter.samples, share)
    lost = np.arange(600, 600 + n_lost * counter.samples)
    packets = counted(values, counter, seed)[:, order[~np.isin(order, lost)]]
    sequencer, cuts = Sequencer(counter, 250), np.sort(rng.integers(0, packets.shape[1], 30))
    parts = [part for chunk in np.hsplit(packets, cuts) for part in sequencer.take(chunk)] + list(sequencer.flush())
    values[0, lost] = np.nan
    restored = np.concatenate([np.full(part, np.nan) if isinstance(part, int) else part[1] for part in parts])
    np.testing.assert_array_equal(restored, values[0])


@pytest.mark.parametrize(("stall_s", "n_invalid"), [(0.6, 0), (2.6, 2)])
def test_a_stall_costs_only_the_decisions_that_were_late(trained, signal, stall_s, n_invalid):
    taken_s = (np.arange(signal.shape[1]) + 1) / SFREQ
    arrivals_s = np.where((taken_s > 40.3) & (taken_s < 40.3 + stall_s), 40.3 + stall_s, taken_s)
    live = decided(trained(), pieces_of(counted(signal, Counter(256)), arrivals_s, SFREQ, Counter(256)))
    from_file = Decoder.load(trained()).push(signal)
    assert [decision.t for _, decision in live] == pytest.approx([decision.t for decision in from_file])
    changed = [own.reason for (_, own), wanted in zip(live, from_file, strict=True) if own.score != wanted.score]
    assert changed == ["no-data"] * n_invalid
    assert max(now - decision.t for now, decision in live) < 1.05


@pytest.mark.parametrize("counter", [Counter(256), Counter(65_536), None])
@pytest.mark.parametrize("n_lost", [175, 250, 256, 512, 1300])
def test_a_long_loss_keeps_time_true_whatever_the_counter_shows(counter, n_lost):
    values = np.arange(5000.0)[None]
    kept = np.r_[:2000, 2000 + n_lost : 5000]
    pieces = pieces_of(counted(values, counter or Counter(1))[:, kept], (kept + 1) / 250, 250, counter)
    stream = on_axis(pieces)
    assert np.isnan(stream[2000 : 2000 + n_lost - 6]).all()
    assert len(stream) == pytest.approx(5000, abs=6)
    assert np.count_nonzero(~np.isnan(stream)) >= len(kept) - 6  # what came with the pause may precede the loss


def test_a_backlog_that_trickles_in_is_late_but_whole():
    taken_s = np.arange(1, 5001) / 250
    arrivals_s = np.maximum(taken_s, np.where(taken_s > 5, 10 + (taken_s - 5) / 3, 0))
    pieces = list(pieces_of(counted(taken_s[None], Counter(256)), arrivals_s, 250, Counter(256)))
    np.testing.assert_array_equal(on_axis(pieces), taken_s)
    ages_s = {
        late: [now - p.data_uv[0] for now, p in pieces if getattr(p, "late", None) is late] for late in (True, False)
    }
    assert np.concatenate(ages_s[False]).max() < 1.3 and np.concatenate(ages_s[True]).min() > 1.2


@pytest.mark.parametrize("speed", [0.9, 1.1])
def test_a_board_whose_clock_drifts_is_never_late(speed):
    values = np.arange(30_000.0)[None]
    arrivals_s = in_bursts((values[0] + 1) / 250 / speed, [0.5])
    pieces = list(pieces_of(counted(values, Counter(256)), arrivals_s, 250, Counter(256), poll_s=0.1))
    assert all(isinstance(piece, Signal) and not piece.late for _, piece in pieces)


def test_a_board_that_sticks_on_one_packet_is_silent():
    order = np.r_[:500, np.full(1000, 499)]
    packets = counted(np.arange(500.0)[None], Counter(256))[:, order]
    pieces = [piece for _, piece in pieces_of(packets, np.arange(1, 1501) / 250, 250, Counter(256))]
    assert (pieces[-1].reason, pieces[-1].n_samples) == ("no-data", pytest.approx(1000, abs=10))


def test_a_consumer_that_knows_only_signal_and_silence_hears_of_a_stall_in_time():
    values = np.arange(3000.0)
    arrivals_s = np.where((values > 1000) & (values < 1750), 7, (values + 1) / 250)
    pieces = list(pieces_of(counted(values[None], Counter(256)), arrivals_s, 250, Counter(256), overdue=False))
    assert all(is_part(piece) for _, piece in pieces)
    assert next(now for now, piece in pieces if isinstance(piece, Silence)) < 5.1
    assert_in_place(on_axis(pieces), 250)
    assert len(on_axis(pieces)) == 3000


@pytest.fixture
def polled(monkeypatch):
    """The pieces that a board's own loop gives on a made-up clock. Each sample's value is its number."""

    def poll(name, numbers, arrivals_s, sfreq=None, restart=np.inf):
        board = boards.Board(BoardOptions(board=name, sfreq=sfreq), overdue=True)
        clock = SimpleNamespace(now=0.0, n_read=0)
        counter = board._layout.traits.counter or Counter(1)
        counts = np.where(numbers < restart, numbers + 3000, numbers - min(restart, numbers.max())) // counter.samples
        rows = np.zeros((board._layout.n_rows, len(numbers)))
        rows[0], rows[1] = counts * counter.step % (counter.modulus or np.inf), numbers

        def read():
            begin, clock.n_read = clock.n_read, np.searchsorted(arrivals_s, clock.now, side="right")
            return rows[:, begin : clock.n_read]

        def sleep(seconds):
            clock.now += seconds

        monkeypatch.setattr(boards, "time", SimpleNamespace(monotonic=lambda: clock.now, sleep=sleep))
        board._read, board._mend, board.hop_s, pieces = read, lambda _: False, 1.0, []
        for piece in board:
            pieces.append((clock.now, piece))
            if clock.now > arrivals_s[-1] + 1:
                return pieces

    return poll


def assert_in_place(stream, sfreq):
    """No two samples meet that were not neighbours, each is at its own time, and the signal has come back."""
    assert set(np.diff(stream)[~np.isnan(np.diff(stream))]) == {1}
    assert np.nanmax(abs(stream - np.arange(len(stream)))) < 0.1 * sfreq
    assert not np.isnan(stream[-3 * sfreq :]).any()


@pytest.mark.parametrize(("name", "sfreq"), [("cyton", 250), ("cyton", 1000), ("freeeeg32", 512), ("brainbit", 250)])
@pytest.mark.parametrize("bursts_s", [[0.74], [0.1, 0.61], [0.9]])
def test_a_run_that_sleeps_between_decisions_finds_no_fault_in_bursts(polled, name, sfreq, bursts_s):
    numbers = np.arange(12 * sfreq)
    arrivals_s = in_bursts((numbers + 1) / sfreq, bursts_s)
    numbers, arrivals_s = numbers[arrivals_s < 12], arrivals_s[arrivals_s < 12]
    pieces = [each for each in polled(name, numbers, arrivals_s, sfreq) if each[0] <= arrivals_s[-1] + 0.5]
    np.testing.assert_array_equal(on_axis(pieces), numbers)
    late = np.concatenate([np.full(piece.n_samples, piece.late) for _, piece in pieces])
    assert not late[sfreq - 1 :: sfreq].any()


@pytest.mark.parametrize(
    ("name", "sfreq", "n_lost"),
    [
        ("cyton", 250, 256),
        ("cyton", 250, 600),
        ("cyton-daisy", 125, 128),
        ("ganglion", 200, 200),
        ("freeeeg32", 512, 256),
    ],
)
@pytest.mark.parametrize("link", ["steady", "bursts", "stall"])
def test_a_loss_that_the_counter_hides_is_found_however_the_rest_arrives(polled, name, sfreq, n_lost, link):
    numbers = np.delete(np.arange(18 * sfreq), np.s_[7 * sfreq : 7 * sfreq + n_lost])
    arrivals_s = (numbers + 1) / sfreq
    if link == "bursts":
        arrivals_s = in_bursts(arrivals_s, [0.56, 0.67])
    elif link == "stall":
        arrivals_s[(arrivals_s > 5.7) & (arrivals_s < 11)] = 11
    assert_in_place(on_axis(polled(name, numbers, arrivals_s)), sfreq)


@pytest.mark.parametrize(("name", "sfreq"), [("muse-2", 256), ("cyton", 250)])
def test_time_stays_true_when_a_board_is_reopened_and_counts_from_zero(polled, name, sfreq):
    numbers = np.r_[:1200, 4800:6600]
    stream = on_axis(polled(name, numbers, in_bursts((numbers + 1) / sfreq, [0.48]), restart=4800))
    assert_in_place(stream, sfreq)


@pytest.mark.parametrize(("speed", "n_warnings"), [(0.9, 1), (0.995, 0)])
def test_a_link_that_keeps_falling_behind_is_named(polled, caplog, speed, n_warnings):
    numbers = np.arange(70 * 250)
    polled("cyton", numbers, (numbers + 1) / 250 / speed)
    assert caplog.text.count("--sfreq") == n_warnings


@pytest.mark.parametrize("board", BOARDS)
@pytest.mark.parametrize("n_repeated", [132, 300, 396])
def test_a_repeat_that_is_longer_than_a_turn_of_the_counter_is_dropped(board, n_repeated):
    counter, values = traits_of(board).counter, np.arange(1200.0)[None]
    sequencer = Sequencer(counter, 250)
    parts = list(sequencer.take(counted(values, counter)[:, np.r_[:600, 600 - n_repeated : 1200]]))
    np.testing.assert_array_equal(np.hstack(parts)[1:], values)


def test_a_signal_that_recurs_with_the_counter_goes_on_after_a_repeat():
    values = np.arange(1200.0)[None] % 32
    parts = Sequencer(Counter(256), 250).take(counted(values, Counter(256))[:, np.r_[:600, 597:1200]])
    np.testing.assert_array_equal(np.hstack(list(parts))[1:], values)
