"""Now part of `edge.sources._board_table`."""

from edge.sources._board_table import traits_of
from edge.sources._counters import Counter


def counter_of(board: str) -> Counter | None:
    return traits_of(board).counter
