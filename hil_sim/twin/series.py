"""What a device, or its twin, did at each FFT."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from edge.arrays import Floats, Ints
from firmware_params.implants.detector import NO_SIGNAL
from firmware_params.implants.program import Program
from firmware_params.implants.twin import Trace


@dataclass(frozen=True)
class Series:
    """One row for each FFT, with NaN where a value is unknown. power: (FFTs, bands). output: (FFTs, detectors)."""

    power: Floats
    over_range: Floats
    output: Floats
    state: Floats
    amplitude_ma: Floats

    @classmethod
    def unknown(cls, program: Program, n_ffts: int) -> Self:
        widths = ((len(program.sensing.bands),), (), (len(program.detectors),), (), ())
        return cls(*(np.full((n_ffts, *width), np.nan) for width in widths))

    @classmethod
    def of_trace(cls, trace: Trace) -> Self:
        """A detector is unknown until its first update, and after any update that lacked signal."""
        known = np.maximum.accumulate(trace.updated) & ~(trace.status & NO_SIGNAL > 0)
        decided = known.all(axis=1)
        return cls(
            np.where(trace.has_signal[:, None], trace.power, np.nan),
            np.where(trace.has_signal, trace.over_range.any(axis=1), np.nan),
            np.where(known, trace.output, np.nan),
            np.where(decided, trace.state, np.nan),
            np.where(decided, trace.amplitude_ma, np.nan),
        )

    @property
    def n_switches(self) -> int:
        return int(np.count_nonzero(np.diff(self.state[~np.isnan(self.state)])))

    def put(self, rows: slice | Ints, other: "Series") -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)


@dataclass(frozen=True)
class Replayed:
    """A stretch under one program. `t` is in seconds; `device` is None if there is no log to compare with."""

    program: Program
    t: Floats
    twin: Series
    device: Series | None = None
