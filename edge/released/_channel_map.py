"""`edge.channels.choose_channels` has taken this function's place."""

from collections.abc import Sequence

from edge.channels import choose_channels, find_channel


def map_channels(
    wanted: Sequence[str], available: Sequence[str], mapping: Sequence[str], source: str, in_order: bool
) -> list[int] | None:
    """The source's row for each wanted channel; None if no name matches and the first rows may stand in."""
    fits = len(available) == len(wanted) or (in_order and len(available) > len(wanted))
    if fits and not mapping and all(find_channel(name, available) is None for name in wanted):
        return None
    return choose_channels(wanted, available, mapping, source)
