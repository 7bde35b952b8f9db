"""A visit's survey and impedance test: what each pair of contacts senses, and whether it could drive therapy."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from firmware_params.implants._rules import contact_words, needed_cathodes
from firmware_params.implants._setup import LEVELS
from firmware_params.implants.profile import Profile, load_profile
from trainer.readers.percept.report import Report, Section, inner, positive, records, side_in

_CONTACTS_A_LEAD = 8  # the second lead's contacts may count from 8
_OUT_OF_RANGE_OHM = {"HIGH": math.inf, "LOW": 0.0}  # the tablet writes a word beyond what it can measure
_CONTACT = re.compile(rf"({'|'.join(LEVELS)})(?:_([ABC])(?![A-Z]))?")
# Each version of the tablet spells a spectrum in its own way.
_SPELLINGS = (
    ("LFPFrequency", "LFPMagnitude"),
    ("LFPFrequencyinHertz", "LFPMagnitudeinMicroVoltPeak"),
    ("SignalFrequencies", "SignalPsdValues"),
)


def contact_of(text: str) -> str | None:
    """A contact's level on its lead, from 0 at the tip, and any segment: `1a` for `SenSight_1a` or `9A`."""
    found = re.search(r"(\d{1,2})([a-cA-C]?)$", text)
    return f"{int(found[1]) % _CONTACTS_A_LEAD}{found[2].lower()}" if found else None


def bipolar_tests(report: Report) -> Iterator[tuple[str, str, str, float]]:
    """The side, the two contacts and their ohms, from the session's last test."""
    for test in records(report.document.get("Impedance"))[-1:]:
        for hemisphere in records(test.get("Hemisphere")):
            side = (side_in(hemisphere.get("Hemisphere")) or "").lower()
            for entry in records(inner(hemisphere, "SessionImpedance").get("Bipolar")):
                one, other = (contact_of(str(entry.get(key))) for key in ("Electrode1", "Electrode2"))
                stated = entry.get("ResultValue")
                ohms = positive(stated) or _OUT_OF_RANGE_OHM.get(str(stated).upper())
                if one and other and ohms is not None:
                    yield side, min(one, other), max(one, other), ohms


def survey_of(report: Report) -> list[dict[str, Any]]:
    """One entry for each pair. A pair that was surveyed twice has its last, and a signal check adds any others."""
    document = report.document
    surveys = [each.get("ElectrodeSurvey") for each in records(document.get("BrainSenseSurveys"))]
    found: dict[tuple[str, tuple[str, ...]], Section] = {}
    for entry in records([document.get("MostRecentInSessionSignalCheck"), document.get("LFPMontage"), surveys]):
        label = str(entry.get("SensingElectrodes") or entry.get("Channel")).upper()
        contacts = tuple(sorted(f"{LEVELS.index(level)}{part.lower()}" for level, part in _CONTACT.findall(label)))
        if (side := side_in(entry.get("Hemisphere") or label)) and len(contacts) == 2:
            found[side.lower(), contacts] = entry
    if not found:
        return []
    tests, profile = list(bipolar_tests(report)), load_profile("percept")
    pairs = [_pair(side, contacts, entry, tests, profile) for (side, contacts), entry in found.items()]
    return sorted(pairs, key=lambda pair: (pair["side"], not pair["stimulate"], len(pair["pair"]), pair["pair"]))


def _pair(
    side: str, contacts: tuple[str, ...], entry: Section, tests: list[tuple[str, str, str, float]], profile: Profile
) -> dict[str, Any]:
    """A ring of three segments has an impedance for each, of which the least is given."""
    ohms = [
        x
        for own, one, other, x in tests
        if own == side and one.startswith(contacts[0]) and other.startswith(contacts[1])
    ]
    is_rings = all(map(str.isdigit, contacts))
    cathodes = needed_cathodes("_".join(LEVELS[int(each)] for each in contacts), profile) if is_rings else ()
    status = str(entry.get("ArtifactStatus") or "").upper()
    artefact = None if "ARTIFACT" not in status.rpartition(".")[2] else not status.endswith("NOT_PRESENT")
    least, most = profile.impedance_range_ohm or (0, math.inf)
    therapy = f"with {contact_words(cathodes)}" if cathodes else "senses only"
    if cathodes and ohms and not least <= min(ohms) <= most:
        cathodes, therapy = (), "no: impedance"
    elif cathodes and artefact:
        therapy += ", but has artefact"
    hz, magnitude_uv = _spectrum(entry)
    return {
        "side": side,
        "pair": "-".join(contacts),
        "peak_hz": positive(entry.get("PeakFrequencyInHertz")),
        "artefact": artefact,
        "ohms": min(ohms, default=None),
        "stimulate": list(cathodes),
        "therapy": therapy,
        "hz": hz,
        "magnitude_uv": magnitude_uv,
    }


def _spectrum(entry: Section) -> tuple[list[float], list[float]]:
    for keys in _SPELLINGS:
        try:
            hz, magnitude_uv = np.array([entry[key] for key in keys], dtype=float).reshape(2, -1)
        except (KeyError, TypeError, ValueError, OverflowError):
            continue
        known = np.isfinite(hz) & np.isfinite(magnitude_uv)
        return hz[known].tolist(), magnitude_uv[known].round(4).tolist()
    return [], []
