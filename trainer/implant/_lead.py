"""What a Percept's reports say of the lead that a detector would use."""

import re
from collections.abc import Sequence

import numpy as np

from edge.channels import side_of
from edge.errors import InputError
from firmware_params.implants._rules import pair_problems
from firmware_params.implants._setup import LeadChange, Setup, sensing_pair
from firmware_params.implants.devices import implant
from firmware_params.implants.profile import Profile
from firmware_params.implants.program import Band, Sensing
from trainer.data._nearest import nearest
from trainer.data.dataset import Dataset
from trainer.data.logged import HomeRecord
from trainer.data.stimulation import current_ma
from trainer.implant._hold_zone import RatedTrend
from trainer.implant.home import Trend
from trainer.readers.percept._visits import level_of
from trainer.readers.percept.clock import DAY_S
from trainer.readers.percept.logs import Sensing as LogSensing

_MOST_OHMS = 1e6  # stands for an open circuit, which JSON cannot hold


def home_of(dataset: Dataset, profile: Profile) -> HomeRecord | None:
    """The home record, if it is this device's."""
    home: HomeRecord | None = implant(profile.device).own_logs(dataset.device_logs)
    return home


def stated_rates_hz(dataset: Dataset) -> tuple[float, ...]:
    """The rates that the patient is programmed with, which signal recorded with stimulation off does not show."""
    return dataset.device_logs.logs.visits.rates_hz if dataset.device_logs else ()


def log_of(dataset: Dataset, channel: str) -> LogSensing | None:
    """The log that this channel's rows came from."""
    return next((key for key in getattr(dataset.device_logs, "paired", ()) if key.channel == channel), None)


def setup_of(dataset: Dataset, profile: Profile, channel: str, rates_hz: Sequence[float] = ()) -> Setup:
    side, log = side_of(channel) or "", log_of(dataset, channel)
    currents = [ma for setting in set(dataset.stimulation) if np.isfinite(ma := current_ma(setting, side))]
    setup = Setup(rates_hz=tuple(rates_hz), most_ma=max(currents, default=None))
    if (home := home_of(dataset, profile)) is None:
        return setup
    visits = home.logs.visits
    contacts = "".join(lead.contacts for lead in visits.now if lead.place == side)
    tests = visits.of_pair(side, sensing_pair(channel))
    known = {
        "high_pass_hz": log and log.high_pass_hz,
        "cathodes": tuple(sorted({level_of(name) or 0 for name in re.findall(r"(\d+[a-cA-C]?)-", contacts)})),
        "ohms": min(*tests[-1].ohms, _MOST_OHMS) if tests else None,
    }
    return setup.model_copy(update=known)


def on_therapy_pairs(bands: Sequence[Band], sensing: Sensing, dataset: Dataset, profile: Profile) -> list[Band]:
    """The bands whose contacts can drive therapy as the patient is programmed now."""
    names = {band.channel: sensing.channels[band.channel].name for band in bands}
    problems = {at: list(pair_problems(name, profile, setup_of(dataset, profile, name))) for at, name in names.items()}
    if bands and all(problems.values()):
        reasons = " ".join(dict.fromkeys(text for texts in problems.values() for text in texts))
        raise InputError(
            f"{dataset.source}: no channel can drive therapy. {reasons} Leave out --adaptive-only to sense on one."
        )
    return [band for band in bands if not problems[band.channel]]


def rated_trend(dataset: Dataset, log: LogSensing) -> RatedTrend | None:
    """The log's trend, less what lies beyond a step in gain on whose far side no report falls."""
    home = dataset.device_logs
    if (trend := Trend._of_logs(home, log.channel, [home.logs.logs[log]])) is None:
        return None
    rated_s = np.array([home.paired[log][row].timestamp() for row in dataset.rows.tolist()])
    steps_s = [step.time_s for step in trend.steps if step.power_ratio]
    epochs = np.searchsorted(steps_s, trend.times_s, side="right"), np.searchsorted(steps_s, rated_s, side="right")
    trend = trend._at(np.isin(*epochs))
    return RatedTrend(trend, nearest(trend.times_s, rated_s))


def lead_changes(record: RatedTrend) -> tuple[LeadChange, ...]:
    """The steps since the first report. One within a day of it has too few reports before it to matter."""
    first_s = record.trend.times_s[record.points.min()]
    return tuple(
        LeadChange(day=round(day, 1), impedance_ratio=step.impedance_ratio, power_ratio=step.power_ratio)
        for step in record.trend.steps
        if (day := float(step.time_s - first_s) / DAY_S) > 1
    )
