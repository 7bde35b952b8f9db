"""What the simulator needs to know about the decoder under test, whether it is a bundle's own or an implant's twin."""

import math
from abc import ABC, abstractmethod
from datetime import datetime
from typing import NamedTuple

import numpy as np

from edge.arrays import Floats
from edge.bundle import Bundle
from edge.decision import StreamDecoder
from edge.decoder import Decoder, require_front_end
from edge.features._bandpower import BandPower
from edge.features._front_end import QualityLimits
from edge.manifest import Manifest
from edge.stages._gate import FRAME_MEASURES, Gate, frame_measures
from edge.stages._inference import score_features
from firmware_params.implants.findings import Response
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.stream import load_twin
from firmware_params.implants.twin import Twin
from firmware_params.loss import training_rows
from hil_sim.loop._likeness import Likeness
from trainer.features._background import read_background

NOON = datetime(2025, 4, 1, 12)


class Region(NamedTuple):
    """A band of one channel that the decoder reads."""

    channel: int
    low_hz: float
    high_hz: float


class Subject(ABC):
    """`window_s` is the time that the decoder takes to follow a change: its window, and its policy's count."""

    bundle: Bundle
    channels: tuple[str, ...]
    sfreq: float
    hop_s: float
    window_s: float
    regions: list[Region]
    rail_uv: float = QualityLimits().rail_uv
    judges_quality: bool
    has_gate: bool = False
    onset: int = 1  # valid decisions in a row that state 1 needs
    warms_up: bool = False  # whether its first decisions are invalid

    @abstractmethod
    def decoder(self, start: datetime = NOON, sfreq: float | None = None) -> StreamDecoder: ...

    @abstractmethod
    def measure(self, signal_uv: Floats) -> Floats:
        """The mean feature of each region."""

    @abstractmethod
    def training(self) -> tuple[Floats, Floats]:
        """The same features for each training row, and its class: 1, 0 or NaN."""

    @abstractmethod
    def margins(self, scores: Floats) -> tuple[Floats, Floats]:
        """How far each score is into the low state, and into the high state."""

    def _scores(self, departures: Floats) -> Floats:
        """The scores of windows whose features (windows, regions) lie this far from midway between the classes."""
        raise NotImplementedError

    def _window_sd(self, signal_uv: Floats) -> Floats | None:
        """How much each region's feature scatters between windows of this steady signal, where that is known."""
        return None

    def _likeness(self) -> Likeness | None:
        """What the training signal looked like, if the bundle says."""
        return None

    def _spikiness(self, signal_uv: Floats) -> Floats:
        """The gate's measure, for each channel."""
        raise NotImplementedError

    def _responses(self) -> dict[int, Response]:
        """How each region's power went with the stimulation current, where that was measured."""
        return {}


class DecoderSubject(Subject):
    judges_quality = True

    def __init__(self, bundle: Bundle) -> None:
        self.bundle, self._manifest = bundle, bundle.manifest(Manifest)
        self._front_end = front_end = require_front_end(bundle)
        policy = self._manifest.policy
        self.channels, self.sfreq, self.rail_uv = front_end.channels, front_end.sfreq, front_end.quality.rail_uv
        self.hop_s = front_end.frame_samples / front_end.sfreq
        self.window_s = self.hop_s * (front_end.window_frames + max(policy.onset, policy.termination))
        self.warms_up = front_end.window_frames > 1
        self.has_gate, self.onset = self._manifest.gate is not None, policy.onset
        # An LSSM has a feature for each second of a region.
        in_frame = np.array(self._manifest.brain_columns()) % len(front_end.frame_features)
        self._used, self._region_of = np.unique(in_frame, return_inverse=True)
        # The gate also watches bands that the model does not read. They stay in the middle of its bounds.
        bounds = (self._manifest.gate or Gate(channels=())).window_bounds(front_end)[..., : len(front_end.bands)]
        watched = np.setdiff1d(np.flatnonzero(np.isfinite(bounds[0])), self._used)
        self._watched_level = bounds.reshape(2, -1)[:, watched].mean(axis=0)
        self._used = np.append(self._used, watched)
        places = (divmod(index, len(front_end.bands)) for index in self._used.tolist())
        self.regions = [Region(row, front_end.bands[i].low_hz, front_end.bands[i].high_hz) for row, i in places]

    def decoder(self, start: datetime = NOON, sfreq: float | None = None) -> Decoder:
        return Decoder.load(self.bundle, start=start, sfreq=sfreq)

    def measure(self, signal_uv: Floats) -> Floats:
        frames = signal_uv.reshape(len(signal_uv), -1, self._front_end.frame_samples)
        if self._front_end.by_frame:
            return BandPower(self._front_end)(frames).mean(axis=1).ravel()[self._used]
        length = self._front_end.window_samples
        decoder, found = Decoder.load(self.bundle, self._front_end.window_frames, start=NOON), []
        for begin in range(0, signal_uv.shape[1] - length + 1, length):
            decoder.push(signal_uv[:, begin : begin + length])
            found.append(decoder.features.astype(np.float64))
        return self._by_region(np.array(found)).mean(axis=0)

    def training(self) -> tuple[Floats, Floats]:
        rows, spread = training_rows(self.bundle), self._manifest.training_range
        outside = np.maximum(spread.low - rows.features, rows.features - spread.high) > 1e-6  # the outliers
        return self._by_region(rows.features), np.where(outside.any(axis=1), np.nan, rows.high)

    def margins(self, scores: Floats) -> tuple[Floats, Floats]:
        model, policy = self._manifest.model, self._manifest.policy
        off, on = (math.log(p / (1 - p)) for p in (policy.off_probability, policy.on_probability))
        log_odds = model.probability_slope * scores + model.probability_offset
        return off - log_odds, log_odds - on

    def _scores(self, departures: Floats) -> Floats:
        rows = training_rows(self.bundle)
        middle = np.mean([rows.features[rows.high == label].mean(axis=0) for label in (0, 1)], axis=0)
        regions = np.tile(self._region_of, 2 if self._manifest.context.history_clips else 1)
        features = np.tile(middle, (len(departures), 1))
        features[:, : len(regions)] += departures[:, regions]
        return score_features(self.bundle, features)[0]

    def _window_sd(self, signal_uv: Floats) -> Floats | None:
        front_end = self._front_end
        if not front_end.by_frame:
            return None
        log_power = BandPower(front_end)(signal_uv.reshape(len(signal_uv), -1, front_end.frame_samples))
        return log_power.std(axis=1).ravel()[self._used] / math.sqrt(front_end.window_frames)

    def _likeness(self) -> Likeness | None:
        background = read_background(self.bundle, self.channels)
        return Likeness.of(background, self.channels, self._front_end.exclude_hz) if background else None

    def _spikiness(self, signal_uv: Floats) -> Floats:
        frames = signal_uv.reshape(len(signal_uv), -1, self._front_end.frame_samples)
        measures = frame_measures(frames, np.empty((*frames.shape[:2], 0)), self._front_end)
        return measures[..., FRAME_MEASURES.index("spikiness")].mean(axis=1)

    def _by_region(self, features: Floats) -> Floats:
        brain = features[:, : len(self._region_of)]
        read = [brain[:, self._region_of == index].mean(axis=1) for index in range(self._region_of.max() + 1)]
        return np.column_stack([*read, np.tile(self._watched_level, (len(features), 1))])


class TwinSubject(Subject):
    judges_quality = False

    def __init__(self, bundle: Bundle) -> None:
        self.bundle, self._manifest = bundle, bundle.manifest(ImplantManifest)
        program = self._manifest.program
        sensing, detector = program.sensing, program.detectors[0]
        self.channels, self.sfreq = tuple(channel.name for channel in sensing.channels), sensing.sfreq
        self.hop_s = program.update_s
        n_updates = 1 + max(detector.onset, detector.termination) + detector.holdoff
        waits_s = sensing.window_samples / sensing.sfreq + detector.blanking * sensing.interval_ms / 1000
        self.window_s = math.ceil(n_updates * self.hop_s + waits_s)
        self.regions = [Region(band.channel, *sensing.edges_hz(band)) for band in sensing.bands]

    def decoder(self, start: datetime = NOON, sfreq: float | None = None) -> StreamDecoder:
        return load_twin(self.bundle)

    def measure(self, signal_uv: Floats) -> Floats:
        return np.log10(1 + Twin(self._manifest.program).push(signal_uv).power.mean(axis=0))

    def training(self) -> tuple[Floats, Floats]:
        rows = training_rows(self.bundle)
        return np.log10(1 + rows.features), rows.high

    def margins(self, scores: Floats) -> tuple[Floats, Floats]:
        lowest, _ = self._manifest.score(np.array(self._manifest.program.detectors[0].thresholds[0]))
        return lowest - scores, scores

    def _scores(self, departures: Floats) -> Floats:
        features, classes = self.training()
        middle = np.mean([features[classes == label].mean(axis=0) for label in (0, 1)], axis=0)
        power, inputs = 10 ** (middle + departures), self._manifest.program.detectors[0].inputs
        return np.sum([float(term.weight * term.multiply) * power[:, term.band] for term in inputs], axis=0)

    def _responses(self) -> dict[int, Response]:
        sensing = self._manifest.program.sensing
        regions = {sensing.label(band): index for index, band in enumerate(sensing.bands)}
        return {regions[each.band]: each for each in self._manifest.responses if each.band in regions}


def subject_of(bundle: Bundle) -> Subject:
    return TwinSubject(bundle) if bundle.kind == "implant" else DecoderSubject(bundle)
