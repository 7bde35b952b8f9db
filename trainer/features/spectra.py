"""Each report's spectrum, which the report shows. No model is trained on it."""

from dataclasses import dataclass

from edge.arrays import Floats


@dataclass(frozen=True)
class Spectra:
    """`log_power` is (rows, channels, frequencies): log10 of power in `unit`, and NaN where nothing was measured.

    `usable_hz` is the range that the decoder or device can use. `lines_hz` is where stimulation shows.
    """

    channels: tuple[str, ...]
    hz: Floats
    log_power: Floats
    unit: str = "µV²/Hz"
    usable_hz: tuple[float, float] | None = None
    lines_hz: tuple[float, ...] = ()
