"""A seeded virtual patient: pain that cycles and wanders, a diary, and clips whose band power follows the pain."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from pydantic import ConfigDict, Field

from edge.arrays import Floats
from edge.features._front_end import DEFAULT_BANDS, Band
from edge.schema import Options
from hil_sim._rhythm import DailyRhythm
from hil_sim.lfp import mains, synthesise
from trainer.recording import Recording

CHANNELS = ("leftacc", "leftofc", "rightacc", "rightofc")
SFREQ = 422.0
CLIP_S = 30
FIRST_DAY = datetime(2025, 4, 1)
CLIP_SD = 0.12  # of log10 band power from clip to clip, apart from pain
CLASS_GAP_SD = 1.5  # how far apart the halves of a median split lie, in standard deviations of the true pain

# How each band's power follows pain, (channels, bands). As in Shirvalkar et al. 2023, OFC delta falls.
SIGNATURE = np.array([[0, 0, 0, 2, 0, 0], [-3, 0, 1, 2, 0, 0], [0, 1, 0, 0, 0, 0], [0, 0, 0, 0, 1, 0]]) / np.sqrt(20)


class PatientOptions(Options):
    model_config = ConfigDict(title="Virtual patient")

    seed: int = Field(0, ge=0, description="The same seed gives the same patient.")
    clips: int = Field(240, ge=2, le=10_000, description="Number of clips, at about three a day.")
    effect: float = Field(2.2, ge=0, le=20, description="Distance d between high and low pain; 0 for no link.")
    outlier_fraction: float = Field(0.02, ge=0, le=0.5, description="Share of clips with a broadband artefact.")
    mains_hz: float = Field(60.0, gt=0, description="Frequency of the line noise.")
    changing: bool = Field(False, description="Pain changes within each clip, and is rated as it is at the end.")


@dataclass(frozen=True)
class Patient:
    """Simulated reports, and the log10 gain (clips, channels, bands) of the clip that goes with each.

    `early_log_gain`, if given, holds for the first two thirds of each clip.
    """

    times: tuple[datetime, ...]
    ratings: Floats
    log_gain: Floats
    early_log_gain: Floats | None = None
    channels: tuple[str, ...] = CHANNELS
    bands: tuple[Band, ...] = DEFAULT_BANDS
    sfreq: float = SFREQ
    mains_hz: float = 60.0
    seed: int = 0

    def __len__(self) -> int:
        return len(self.times)

    def clip(self, index: int) -> Recording:
        """Made on demand, and the same whenever it is asked for."""
        rng = np.random.default_rng([self.seed, 1, index])
        n_samples = round(CLIP_S * self.sfreq)
        data_uv = synthesise(rng, self.log_gain[index], n_samples, self.sfreq, self.bands)
        if self.early_log_gain is not None:
            change = n_samples * 2 // 3
            data_uv[:, :change] = synthesise(rng, self.early_log_gain[index], change, self.sfreq, self.bands)
        data_uv += mains(rng, (len(data_uv), n_samples), self.sfreq, self.mains_hz, peak_uv=1.0)
        return Recording(data_uv, self.sfreq, self.channels, "simulated", start=self.times[index], simulated=True)


def report_days(rng: np.random.Generator, n_reports: int) -> Floats:
    """Morning, afternoon and evening reports, one in ten missed, in days from the first midnight."""
    slots = np.cumsum(rng.geometric(0.9, n_reports)) - 1
    return slots // 3 + (9 + 5.5 * (slots % 3) + rng.uniform(-2, 2, n_reports)) / 24


def wander(rng: np.random.Generator, days: Floats, memory_days: float, n_series: int = 1) -> Floats:
    """Unit-variance noise that forgets over `memory_days`, sampled at uneven times: (times, series)."""
    values = rng.standard_normal((len(days), n_series))
    for row, kept in enumerate(np.exp(-np.diff(days) / memory_days), start=1):
        values[row] = kept * values[row - 1] + np.sqrt(1 - kept**2) * values[row]
    return values


def pain_course(rng: np.random.Generator, days: Floats, rhythm: DailyRhythm | None = None) -> Floats:
    """Pain of about unit variance: a daily peak, a three-day cycle, and flares that last some hours."""
    peak_hour, amplitude = rhythm or DailyRhythm()
    daily = np.cos(2 * np.pi * (days - peak_hour / 24))
    multi_day = np.sin(2 * np.pi * (days / 3.1 + rng.uniform()))
    rest = np.sqrt((2 - amplitude**2) / (2 - DailyRhythm().amplitude ** 2))  # keeps the variance
    return amplitude * daily + rest * 0.5 * multi_day + rest * 0.85 * wander(rng, days, 0.3)[:, 0]


def pain_log_gain(pain: Floats, effect: float) -> Floats:
    """What pain (...) adds to log10 band power: (..., channels, bands)."""
    return np.multiply.outer(pain, SIGNATURE) * effect * CLIP_SD / CLASS_GAP_SD


def simulate_patient(options: PatientOptions | None = None) -> Patient:
    options = options or PatientOptions()
    rng = np.random.default_rng([options.seed, 0])
    days = report_days(rng, options.clips)
    pain = pain_course(rng, days)
    ratings = np.clip(np.round(2 * (6 + 1.5 * pain + rng.normal(0, 0.4, options.clips))) / 2, 0, 10)
    unrelated = rng.normal(0, CLIP_SD, (options.clips, *SIGNATURE.shape))
    spoiled = np.flatnonzero(rng.uniform(size=options.clips) < options.outlier_fraction)
    unrelated[spoiled, rng.integers(len(CHANNELS), size=len(spoiled))] += 1.5
    early = unrelated + pain_log_gain(rng.standard_normal(options.clips), options.effect)
    return Patient(
        times=tuple(FIRST_DAY + timedelta(seconds=round(day * 86_400)) for day in days),
        ratings=ratings,
        log_gain=unrelated + pain_log_gain(pain, options.effect),
        early_log_gain=early if options.changing else None,
        mains_hz=options.mains_hz,
        seed=options.seed,
    )
