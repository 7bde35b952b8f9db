"""Each lead's quality, second by second. `flat` and `railed` are training's own rules; the rest is advice."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge._clips._seconds import Second
from edge.features._front_end import QualityLimits
from edge.stages._quality import FLAT, NON_FINITE, RAILED, frame_fault

GOOD, NOISY, MAINS = "good", "noisy", "mains"
NOISY_UV = 150.0  # RMS from 2 to 40 Hz; waking EEG has a tenth of this, and a blink less than all of it
MAINS_UV = 100.0  # RMS within 2 Hz of 50 or 60 Hz; so much hum means a high or unequal impedance
PERSIST_S = 3  # before a change is spoken of, so that a movement is not

REMEDIES = {
    FLAT: "Check its wire, and that the channel is switched on.",
    RAILED: "Its electrode, or the reference, has no contact. If it is not in use, leave it out with --channels.",
    NON_FINITE: "The board gives no number for it.",
    NOISY: "Press its electrode down or add gel, and keep still.",
    MAINS: "Improve its contact and the ground's, and move away from power cables.",
}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Lead:
    channel: str
    quality: str
    rms_uv: float
    mains_uv: float


def leads_in(second: Second, channels: Sequence[str], limits: QualityLimits) -> list[Lead]:
    """Nothing if samples were lost, since the jump would pass for noise."""
    if not second.received.all():
        return []
    data_uv = np.nan_to_num(second.data_uv, posinf=0, neginf=0)
    taper = np.hanning(data_uv.shape[1])
    spectrum = np.fft.rfft((data_uv - data_uv.mean(axis=1, keepdims=True)) * taper)  # bins are 1 Hz apart
    power_uv2 = 2 * abs(spectrum) ** 2 / (len(taper) * taper @ taper)
    rms_uv = np.sqrt(power_uv2[:, 2:41].sum(axis=1))
    mains_uv = np.sqrt(np.maximum(power_uv2[:, 48:53].sum(axis=1), power_uv2[:, 58:63].sum(axis=1)))
    leads = []
    for row, channel in enumerate(channels):
        advice = NOISY if rms_uv[row] > NOISY_UV else MAINS if mains_uv[row] > MAINS_UV else GOOD
        quality = frame_fault(second.data_uv[row : row + 1], limits) or advice
        leads.append(Lead(channel, quality, float(rms_uv[row]), float(mains_uv[row])))
    return leads


class LeadWatch:
    """Names each bad lead at the first look, and after that whenever one goes bad or comes good."""

    def __init__(self) -> None:
        self._said: dict[str, str] = {}
        self._n_differing: dict[str, int] = {}

    def update(self, leads: Sequence[Lead]) -> None:
        for lead in leads:
            said = self._said.get(lead.channel)
            n_differing = self._n_differing.get(lead.channel, 0) + 1 if lead.quality != said else 0
            if said is None or n_differing >= PERSIST_S:
                self._said[lead.channel], n_differing = lead.quality, 0
                if lead.quality != GOOD:
                    log.warning("Lead %s: %s. %s", lead.channel, lead.quality, REMEDIES[lead.quality])
                elif said:
                    log.info("Lead %s is good now.", lead.channel)
            self._n_differing[lead.channel] = n_differing
