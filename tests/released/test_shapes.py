"""What a program unpacks or loops over keeps the shape that a release gave it."""

import pickle
from pathlib import Path

from edge import Decoder, Signal
from edge.files._stream_file import StreamFile
from edge.sources._stream import Stamp
from trainer.readers.stimulation import Lead

FIXTURES = Path(__file__).parents[1] / "fixtures" / "core"


def test_a_lead_is_a_tuple_of_four_whose_further_fields_still_count():
    plain, grouped = Lead("left", 1.5, 125.0), Lead("left", 1.5, 125.0, group="A")
    place, ma, rate_hz, contacts = grouped
    assert (place, ma, rate_hz, contacts) == ("left", 1.5, 125.0, "") == plain
    assert plain != grouped and len({plain, grouped, grouped._replace(group="")}) == 2
    assert pickle.loads(pickle.dumps(grouped))._asdict()["group"] == "A"  # as on its way to a worker


def test_a_loop_that_knows_only_signal_and_silence_plays_a_dated_stream():
    def decisions(pieces):
        decoder = Decoder.load(FIXTURES / "bundle_v2", start=stream.start)
        return [
            decision
            for piece in pieces
            for decision in (
                decoder.push(piece.data_uv)
                if isinstance(piece, Signal)
                else decoder.skip(piece.n_samples, piece.reason)
            )
        ]

    stream = StreamFile(FIXTURES / "stream_v3.csv")
    undated = [piece for piece in stream if not isinstance(piece, Stamp)]
    assert len(undated) < len(list(stream)) and decisions(stream) == decisions(undated) != []
