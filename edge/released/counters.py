"""Now part of `edge.board_table`."""

from edge.board_table import traits_of
from edge.counters import Counter


def counter_of(board: str) -> Counter | None:
    return traits_of(board).counter
