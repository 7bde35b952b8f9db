"""What BrainFlow does not say of its boards: each one's packet counter, unit and rail, read from its drivers' source.

Live boards and their files both use this table. None of it is verified on a physical board.
"""

import re
from dataclasses import dataclass

from edge.sources._counters import Counter


@dataclass(frozen=True)
class Traits:
    """None stands for what is not known. A rail lies just inside the converter's range, at the default gain.

    The channel names of a board that `is_wired_freely` are only its maker's suggestion.
    """

    counter: Counter | None = None
    uv_per_unit: float = 1.0
    rail_uv: float | None = None
    is_wired_freely: bool = False


_BOARDS = {
    "SYNTHETIC_BOARD": Traits(Counter(256), is_wired_freely=True),
    "CYTON_BOARD": Traits(Counter(256), rail_uv=187_000, is_wired_freely=True),
    "CYTON_DAISY_BOARD": Traits(Counter(256, step=2), rail_uv=187_000, is_wired_freely=True),
    "CYTON(_DAISY)?_WIFI_BOARD": Traits(rail_uv=187_000),
    "GANGLION(_NATIVE)?_BOARD": Traits(Counter(100, samples=2), rail_uv=15_650),
    "GANGLION_WIFI_BOARD": Traits(rail_uv=15_650),
    "MUSE_(2|S|2016)(_BLED)?_BOARD": Traits(Counter(65_536, samples=12), rail_uv=999),
    "(FREEEEG32|FREEEEG128|IRONBCI_32)_BOARD": Traits(Counter(256), rail_uv=312_000),
    "NEUROPAWN_KNIGHT_BOARD(_IMU)?": Traits(Counter(256)),
    "(PIEEG|NTL_WIFI)_BOARD": Traits(is_wired_freely=True),
    "UNICORN_BOARD": Traits(Counter(None), rail_uv=749_000),
    "CROWN_BOARD": Traits(Counter(None)),
    "ANT_NEURO_.*": Traits(Counter(None), uv_per_unit=1e6),
}


def traits_of(board: str) -> Traits:
    """`board` is BrainFlow's name, such as `CYTON_BOARD`."""
    return next((traits for pattern, traits in _BOARDS.items() if re.fullmatch(pattern, board)), Traits())
