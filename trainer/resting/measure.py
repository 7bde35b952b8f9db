"""From recordings to their markers: choosing the stretch and the channels, and naming the file in errors."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from edge.arrays import Floats
from edge.errors import InputError
from trainer.readers import ReadOptions, read_recording
from trainer.recording import Recording
from trainer.resting.connectivity import connectivity_features
from trainer.resting.electrodes import SENSORIMOTOR, chosen_rows, scalp_rows, sensorimotor_rows
from trainer.resting.epochs import runs_of
from trainer.resting.ica import MIN_ELECTRODES, central_component
from trainer.resting.options import DEFAULT_BAND, RestingOptions
from trainer.resting.paf import Paf, cut_rest, estimate_paf, shift

MAX_MENDED_S = 0.05  # half a cycle of alpha, and one packet of a Muse
_WIRELESS = ("brainflow", "openbci", "stream")  # in other formats, a short gap may stand for a cut of unknown length


@contextmanager
def naming(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


@dataclass(frozen=True)
class Rest:
    """A stretch of rest, and what to call it in messages."""

    source: str
    recording: Recording

    @classmethod
    def of(cls, source: str, recording: Recording, options: RestingOptions) -> Self:
        if options.skip >= recording.duration_s:
            raise InputError(f"{source} lasts {recording.duration_s:.1f} s. Give a smaller --skip.")
        if options.reject:
            recording = recording.without_bad_spans()
        if options.skip or options.duration:
            recording = recording.cut(options.skip, options.duration or recording.duration_s)
        return cls(source, recording)

    @classmethod
    def read(cls, path: Path, options: RestingOptions, reading: ReadOptions | None = None) -> Self:
        return cls.of(str(path), read_recording(path, reading, options.recording), options)

    def signal_uv(self, rows: Sequence[int]) -> Floats:
        """These rows on the time axis. A lost packet or two is drawn in as a straight line; longer gaps are NaN."""
        recording = self.recording
        data = replace(recording, data_uv=recording.data_uv[list(rows)].astype(np.float64)).on_time_axis()
        if recording.format in _WIRELESS:
            for start, stop in runs_of(np.isnan(data).all(axis=0)):
                if start > 0 and stop < data.shape[1] and stop - start <= MAX_MENDED_S * recording.sfreq:
                    data[:, start:stop] = np.linspace(data[:, start - 1], data[:, stop], stop - start + 2).T[:, 1:-1]
        return data

    def epochs_uv(self, rows: Sequence[int]) -> Floats:
        with naming(self.source):
            return cut_rest(self.signal_uv(rows), self.recording.sfreq)

    @property
    def notes(self) -> list[str]:
        gaps = self.recording.gaps
        if not gaps or "epochs" in self.recording.device:
            return []
        return [f"{sum(gap.n_missing for gap in gaps)} samples are missing, in {len(gaps)} gap(s)."]


def paf_rows(labels: Sequence[str], options: RestingOptions, source: str) -> dict[str, int]:
    """The channels from which PAF is taken, or among which ICA looks."""
    with naming(source):
        if not options.ica:
            return chosen_rows(labels, options.channels) if options.channels else sensorimotor_rows(labels)
        rows = scalp_rows(labels)
        if options.channels:
            rows = {name: row for name, row in chosen_rows(labels, options.channels).items() if name in rows}
        if len(rows) < MIN_ELECTRODES:
            raise InputError(
                f"ICA needs {MIN_ELECTRODES} channels with 10-20 names, and it has {len(rows)}. Leave out --ica."
            )
        return rows


def measure_paf(rests: Sequence[Rest], options: RestingOptions) -> list[Paf]:
    """The PAF of each of one person's recordings. With ICA they share one component, fitted to them together."""
    rows = [paf_rows(rest.recording.channels, options, rest.source) for rest in rests]
    if options.ica:
        return _component_pafs(rests, rows, options)
    results = []
    for rest, own in zip(rests, rows, strict=True):
        absent = [] if options.channels else [name for name in SENSORIMOTOR if name not in own]
        notes = [f"it has no {' or '.join(absent)}, and was measured without."] if absent else []
        results.append(_estimate(rest, rest.epochs_uv(list(own.values())), list(own), options, notes))
    return results


def paf_figures(pafs: Sequence[Paf]) -> dict[str, Any]:
    """The keys of `paf --json`, for one recording or for two."""
    return pafs[0].summary() | ({"second": pafs[1].summary(), **shift(*pafs)} if len(pafs) == 2 else {})


def _estimate(rest: Rest, epochs_uv: Floats, channels: list[str], options: RestingOptions, notes: list[str]) -> Paf:
    with naming(rest.source):
        paf = estimate_paf(epochs_uv, rest.recording.sfreq, channels, options.band or DEFAULT_BAND, options.limit_uv)
    return replace(paf, notes=(*rest.notes, *notes), simulated=rest.recording.simulated)


def _component_pafs(rests: Sequence[Rest], rows: Sequence[dict[str, int]], options: RestingOptions) -> list[Paf]:
    shared = [name for name in rows[0] if all(name in own for own in rows)]
    sfreq = rests[0].recording.sfreq
    with naming(" and ".join(rest.source for rest in rests)):
        if len(shared) < MIN_ELECTRODES or any(rest.recording.sfreq != sfreq for rest in rests):
            raise InputError(f"a shared ICA needs one rate and {MIN_ELECTRODES} electrodes in common. Leave out --ica.")
    epochs = [rest.epochs_uv([own[name] for name in shared]) for rest, own in zip(rests, rows, strict=True)]
    with naming(" and ".join(rest.source for rest in rests)):
        component = central_component(np.concatenate(epochs, axis=1), sfreq, shared, options.limit_uv, options.seed)
    used = [shared.index(name) for name in component.weights]
    notes = [f"{name} is flat or noisy, and was left out." for name in shared if name not in component.weights]
    if not component.is_central:
        notes.append(
            f"the best component is not clearly central: it is strongest at {component.strongest}, and matches the "
            f"template by {component.match:.2f}. See it with --plot, or leave out --ica."
        )
    weights = np.array(list(component.weights.values()))
    return [
        replace(
            _estimate(rest, np.tensordot(weights, own[used], 1)[None], ["ICA"], options, notes), component=component
        )
        for rest, own in zip(rests, epochs, strict=True)
    ]


def measure_connectivity(rest: Rest, options: RestingOptions) -> tuple[dict[str, float], list[str]]:
    """Hsiao's features, and notes. Electrodes go by their 10-05 names, so that caps and spellings can be mixed."""
    labels = rest.recording.channels
    with naming(rest.source):
        rows = chosen_rows(labels, options.channels) if options.channels else scalp_rows(labels)
        if not options.channels and 2 * len(rows) < len(labels):
            rows = {label: row for row, label in enumerate(labels)}
        names = sorted(rows)
        data_uv = rest.signal_uv([rows[name] for name in names])
        features, notes = connectivity_features(data_uv, rest.recording.sfreq, names, options.limit_uv)
    return features, rest.notes + notes
