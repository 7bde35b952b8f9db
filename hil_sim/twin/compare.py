"""How closely the twin follows what the device logged."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from edge.arrays import Floats
from firmware_params.implants.program import Band, Sensing
from hil_sim.twin.replay import Replay

Pair = tuple[Floats, Floats]


def _known(pairs: Iterable[Pair]) -> Pair:
    """The twin's and the device's values wherever both are known."""
    both = np.hstack([np.empty((2, 0)), *(np.stack([ours.ravel(), theirs.ravel()]) for ours, theirs in pairs)])
    ours, theirs = both[:, np.isfinite(both).all(axis=0)]
    return ours, theirs


def _agreement(pairs: Iterable[Pair], tolerance: float = 0) -> tuple[float | None, int]:
    ours, theirs = _known(pairs)
    return float(np.mean(np.abs(ours - theirs) <= tolerance)) if len(ours) else None, len(ours)


def _describe(sensing: Sensing, band: Band) -> dict[str, Any]:
    low_hz, high_hz = sensing.edges_hz(band)
    return {
        "label": sensing.label(band),
        "channel": sensing.channels[band.channel].slot,
        "band": band.slot,
        "bins": (band.first_bin, band.last_bin),
        "low_hz": low_hz,
        "high_hz": high_hz,
        **sensing.model_dump(include={"sfreq", "fft_size", "shift", "taper"}),
    }


def _band_figures(members: Sequence[tuple[Replay, int]]) -> dict[str, Any]:
    """Over-range FFTs are judged by their flags: one count can move a wrapped value by the whole range."""
    pairs, from_fft = [], []
    for replay, index in members:
        twin, device = replay.replayed.twin, replay.logs.device
        scored = replay.settled & ~(device.over_range > 0)
        pairs.append((twin.power[scored, index], device.power[scored, index]))
        if replay.logs.power_source != "fft":
            from_fft.append((replay.logs.from_fft.power[:, index], device.power[:, index]))
    ours, theirs = _known(pairs)
    errors = np.abs(ours - theirs)[theirs > 0] / theirs[theirs > 0]
    varies = len(ours) > 2 and np.ptp(ours) > 0 and np.ptp(theirs) > 0
    fft_exact, n_fft = _agreement(from_fft)
    return {
        "n": len(ours),
        "r": float(np.corrcoef(ours, theirs)[0, 1]) if varies else None,
        "median_error": float(np.median(errors)) if len(errors) else None,
        "p95_error": float(np.percentile(errors, 95)) if len(errors) else None,
        "exact": _agreement(pairs)[0],
        "fft_exact": fft_exact,
        "n_fft": n_fft,
    }


def compare(replays: Sequence[Replay]) -> dict[str, Any]:
    """The figures of `painedge twin`. One with nothing to rest on is None. docs/devices.md describes each."""
    groups: dict[tuple[Any, ...], list[tuple[Replay, int]]] = {}
    for replay in replays:
        sensing = replay.replayed.program.sensing
        for index, band in enumerate(sensing.bands):
            groups.setdefault(tuple(_describe(sensing, band).items()), []).append((replay, index))
    lags_s = [lag for replay in replays for lag in replay.lags_s]
    sides = [(each.replayed.twin, each.logs.device) for each in replays]
    on_power = [(each.from_power, each.logs.device) for each in replays]
    logged = [each.logs for each in replays if each.logs.power_source != "fft"]
    flags = [(e.replayed.twin.over_range[e.settled], e.logs.device.over_range[e.settled]) for e in replays]
    state_agreement, n_states = _agreement((twin.state, device.state) for twin, device in sides)
    return {
        "bands": [dict(described) | _band_figures(members) for described, members in groups.items()],
        "state_agreement": state_agreement,
        "n_states": n_states,
        "n_switches": sum(device.n_switches for _, device in sides),
        # The log rounds amplitudes to 0.1 mA.
        "amplitude_agreement": _agreement(((t.amplitude_ma, d.amplitude_ma) for t, d in sides), 0.1 - 1e-9)[0],
        "state_agreement_from_power": _agreement((twin.state, device.state) for twin, device in on_power)[0],
        "output_exact_from_power": _agreement((twin.output, device.output) for twin, device in on_power)[0],
        "n_over_range": sum(int(np.nansum(device.over_range)) for _, device in sides),
        "n_over_range_scored": sum(int(np.nansum(theirs[~np.isnan(ours)])) for ours, theirs in flags),
        "over_range_agreement": _agreement(flags)[0],
        "fft_over_range_agreement": _agreement((e.from_fft.over_range, e.device.over_range) for e in logged)[0],
        "lag_ms": 1000 * float(np.median(lags_s)) if lags_s else None,
        "n_lags": len(lags_s),
        "n_segments": len(replays),
        "power_sources": sorted({replay.logs.power_source for replay in replays}),
        "simulated": any(replay.simulated for replay in replays),
    }
