"""From a user's words to BrainFlow's boards, their layouts and their parameters."""

import difflib
import platform
import re
from dataclasses import dataclass
from importlib.resources import files

from brainflow import board_shim
from brainflow.board_shim import BoardIds, BoardShim, BrainFlowInputParams
from brainflow.exit_codes import BrainFlowError

from edge.channels import numbered
from edge.errors import InputError
from edge.sources._board_options import BoardOptions
from edge.sources._board_table import Traits, traits_of

# BrainFlow looks for its library beside a module. Python 3.11 can look only in a package, and BrainFlow then falls back
# on pkg_resources, which setuptools no longer has.
vars(board_shim)["files"] = lambda _module: files("brainflow")


@dataclass(frozen=True)
class Layout:
    """Where a board's values stand among BrainFlow's rows. `channels` are the maker's defaults, or else `ch1`..."""

    board: BoardIds
    sfreq: float
    n_rows: int
    eeg_rows: tuple[int, ...]
    counter_row: int
    timestamp_row: int
    channels: tuple[str, ...]
    traits: Traits


def _load_library() -> None:
    try:
        BoardShim.disable_board_logger()
    except OSError as error:
        machine = platform.machine()
        is_foreign = platform.system() == "Linux" and machine != "x86_64"
        cause = f"its wheel has no board library for {machine}, only for x86-64" if is_foreign else str(error)
        raise InputError(
            f"BrainFlow cannot open boards here: {cause}. Build the library on this machine: in BrainFlow's source of "
            f"the installed version, with CMake and a C++ compiler, run `python3 tools/build.py`. Then copy "
            f"python_package/brainflow/lib/*.so into {files('brainflow') / 'lib'}."
        ) from None


def layout_of(board: BoardIds) -> Layout | None:
    """None for a board that has no EEG channels, or that only relays another."""
    _load_library()
    try:
        described = BoardShim.get_board_descr(board.value)
    except BrainFlowError:
        return None
    rows, names = described.get("eeg_channels") or described.get("exg_channels"), described.get("eeg_names", "")
    if not rows:
        return None
    names = names.split(",")
    return Layout(
        board,
        float(described["sampling_rate"]),
        described["num_rows"],
        tuple(rows),
        described.get("package_num_channel", 0),
        described["timestamp_channel"],
        tuple(names) if len(names) == len(rows) and all(names) else numbered(len(rows)),
        traits_of(board.name),
    )


def spelling(board: BoardIds) -> str:
    return board.name.lower().removesuffix("_board").replace("_", "-")


def _folded(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower()).removesuffix("board")


def find_board(name: str, flag: str = "--board") -> BoardIds:
    """`cyton-daisy`, `CYTON_DAISY_BOARD` and `2` are one board."""
    boards = {spelling(board): board for board in BoardIds}
    boards["playback"] = BoardIds.PLAYBACK_FILE_BOARD
    del boards["no"]
    for known, board in boards.items():
        if name.strip() == str(board.value) or _folded(name) == _folded(known):
            return board
    close = difflib.get_close_matches(name.lower(), boards) or sorted(boards)
    raise InputError(f"{flag}: BrainFlow has no board '{name}'. Try one of: {', '.join(close)}.")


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
