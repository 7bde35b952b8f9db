"""From a user's words to BrainFlow's board numbers and parameters."""

import difflib
import re

from brainflow.board_shim import BoardIds, BrainFlowInputParams

from edge.board_options import BoardOptions
from edge.errors import InputError


def _folded(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower()).removesuffix("board")


def find_board(name: str) -> BoardIds:
    """`cyton-daisy`, `CYTON_DAISY_BOARD` and `2` are one board."""
    boards = {board.name.lower().removesuffix("_board").replace("_", "-"): board for board in BoardIds}
    boards["playback"] = BoardIds.PLAYBACK_FILE_BOARD
    del boards["no"]
    for spelling, board in boards.items():
        if name.strip() == str(board.value) or _folded(name) == _folded(spelling):
            return board
    close = difflib.get_close_matches(name.lower(), boards) or sorted(boards)
    raise InputError(f"--board: BrainFlow has no board '{name}'. Try one of: {', '.join(close)}.")


def input_params(options: BoardOptions) -> BrainFlowInputParams:
    params = BrainFlowInputParams()
    params.serial_port, params.mac_address = options.serial_port or "", options.mac_address or ""
    for text in options.board_param:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not equals or key not in vars(params):
            raise InputError(f"--board-param: write '{text}' as KEY=VALUE, with one of {', '.join(vars(params))}.")
        try:
            setattr(params, key, type(getattr(params, key))(value))
        except ValueError:
            raise InputError(f"--board-param: {key} takes a whole number; got '{value}'.") from None
    return params
