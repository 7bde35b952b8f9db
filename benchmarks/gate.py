"""What the gate catches and what it costs, on real recordings."""

import json
import tempfile
from dataclasses import replace
from datetime import datetime
from itertools import product
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from benchmarks.markdown import section
from edge.bundle import Bundle
from edge.features._bandpower import BandPower, last_window
from edge.features._front_end import DEFAULT_BANDS, FrontEnd
from edge.stages._gate import FRAME_MEASURES, frame_measures, outside, window_measures
from edge.stages._quality import clean_frames
from firmware_params.options import FirmwareOptions
from hil_sim.options import HilOptions
from hil_sim.patient import PatientOptions, simulate_patient
from hil_sim.scenarios.recorded import Playback
from hil_sim.suite import decoder_suite
from tests.support import DATA, patient_dataset, small_bundle
from trainer.features.clips import measure
from trainer.features.gate import ClipFrames
from trainer.readers import ReadOptions, read_recording
from trainer.validation.labels import ClassRule

CYTON_SECONDS = {  # model-labelled, from plots of the first four channels
    "blink": [4, 5, 6, 15, 16, 17, 76, 80],
    "jaw": [*range(8, 14), *range(82, 86)],
    "movement": [0, 1, 2, 86, 87, 88],
}
CYTON_CLEAN = np.arange(19, 76)
CLIP_S, ECG_SD = 5, 4
INTERFERENCE = ("mains", "ecg", "movement", "gain-drift", "stimulation", "clock-skew", "wrong-signal")
STUDY_SITES = ("leftacc", "leftofc", "rightacc", "rightofc")
STUDY_BANDS = ("delta", "theta", "alpha", "beta", "Lgamma", "Hgamma")


def front_end_for(n_channels, sfreq):
    bands = tuple(band for band in DEFAULT_BANDS if band.high_hz <= sfreq / 2)
    return FrontEnd(channels=tuple(map(str, range(n_channels))), sfreq=sfreq, bands=bands, window_frames=CLIP_S)


def seconds_of(signal_uv, sfreq):
    """(seconds, channels, measures), with NaN for an unusable second."""
    n_seconds = signal_uv.shape[1] // round(sfreq)
    front_end = front_end_for(len(signal_uv), sfreq).model_copy(update={"window_frames": n_seconds})
    frames = last_window(signal_uv[:, : front_end.window_samples].astype(float), front_end)
    measures = frame_measures(frames, BandPower(front_end)(frames), front_end)
    return np.where(clean_frames(frames, front_end.quality)[:, None, None], measures, np.nan)


def clips_of(seconds, sfreq):
    whole = seconds[: len(seconds) // CLIP_S * CLIP_S]
    return ClipFrames(front_end_for(seconds.shape[1], sfreq), whole.reshape(-1, CLIP_S, *seconds.shape[1:]))


def rejected(learned, seconds, sfreq):
    """Which seconds a gate from the `learned` ones rejects: alone, or as the end of a window of clean ones."""
    clips = clips_of(learned, sfreq)
    gate, front_end = clips.learn(), clips.front_end
    bad = outside(seconds, gate.frame_bounds(front_end)).any(axis=1)
    clean, strange = np.flatnonzero(~bad & ~np.isnan(seconds[:, 0, 0])), np.zeros_like(bad)
    for end in range(CLIP_S, len(clean) + 1):
        window = window_measures(seconds[clean[end - CLIP_S : end]].mean(axis=0), front_end)
        strange[clean[end - 1]] = outside(window, gate.window_bounds(front_end)).any()
    return bad, bad | strange


def cyton():
    """Which labelled seconds are caught, by kind; and which clean ones are lost, each half behind the other's gate."""
    recording = read_recording(DATA / "openbci" / "OpenBCI_GUI-v6-blinks-jawClench-alpha.txt")
    seconds = seconds_of(recording.data_uv[:4], recording.sfreq)
    bad = rejected(seconds[CYTON_CLEAN], seconds, recording.sfreq)[0]
    halves = np.array_split(seconds[CYTON_CLEAN], 2)
    lost = [rejected(*pair, recording.sfreq)[1] for pair in (halves, halves[::-1])]
    return {kind: bad[which] for kind, which in CYTON_SECONDS.items()}, np.concatenate(lost)


def halves(paths, group=None):
    """Each half of each recording behind a gate from the other half, on each `group` of channels in turn.

    Gives the seconds rejected as they are, with ECG added, and at three times the gain: (3, alone or not, seconds).
    """
    found, hearts = [], {}
    for path in paths:
        recording = read_recording(path)
        sfreq, signal = recording.sfreq, recording.data_uv
        if sfreq not in hearts:
            hearts[sfreq] = Playback(DATA / "formats" / "eegmat_Subject31_1.edf", "ECG ECG", 1, sfreq)
        ecg = ECG_SD * signal.std(axis=1, keepdims=True) * hearts[sfreq].by_peak(np.arange(signal.shape[1]) / sfreq)
        versions = [np.array_split(seconds_of(each, sfreq), 2) for each in (signal, signal + ecg, 3 * signal)]
        size = group or len(signal)
        for rows, half in product((slice(i, i + size) for i in range(0, len(signal) - size + 1, size)), (0, 1)):
            learned = versions[0][1 - half][:, rows]
            found.append([rejected(learned, version[half][:, rows], sfreq) for version in versions])
    return np.concatenate(found, axis=-1)


def wrong_signals(path, group=4):
    """The seconds of each half that a gate from the other half rejects, once they are made into each wrong signal."""
    recording, other = read_recording(path), read_recording(DATA / "formats" / "eegmat_Subject31_1.edf")
    sfreq, found = recording.sfreq, {}
    stranger = resample_poly(other.data_uv[:, : 60 * round(other.sfreq)], round(sfreq), round(other.sfreq), axis=1)
    for first in range(0, len(recording.channels) - group + 1, group):
        own = recording.data_uv[first : first + group].astype(float)
        size, theirs = own.std(axis=1, keepdims=True), np.roll(stranger, -first, axis=0)[:group]
        theirs = np.tile(theirs, own.shape[1] // theirs.shape[1] + 1)[:, : own.shape[1]]
        wrong = {
            "1.5 times the gain": 1.5 * own,
            "a third of the gain": own / 3,
            "one lead at 10 times": np.vstack([10 * own[:1], own[1:]]),
            "leads in reverse order": own[::-1],
            "another person at matched power": size * theirs / theirs.std(axis=1, keepdims=True),
        }
        learned = np.array_split(seconds_of(own, sfreq), 2)[::-1]
        for name, signal in wrong.items():
            pairs = zip(learned, np.array_split(seconds_of(signal, sfreq), 2), strict=True)
            found.setdefault(name, []).extend(rejected(*pair, sfreq)[1] for pair in pairs)
    return {name: np.concatenate(flags) for name, flags in found.items()}


def white_noise(paths, group=None):
    """Of the seconds that end a full window of white noise of matched power, those that a person's gate rejects."""
    found, rng = [], np.random.default_rng(0)
    for path in paths:
        recording = read_recording(path)
        sfreq, own = recording.sfreq, recording.data_uv
        noise = own.std(axis=1, keepdims=True) * rng.normal(size=own.shape)
        learned, judged = (np.array_split(seconds_of(each, sfreq), 2) for each in (own, noise))
        size = group or len(own)
        for rows, half in product((slice(i, i + size) for i in range(0, len(own) - size + 1, size)), (0, 1)):
            found.append(rejected(learned[1 - half][:, rows], judged[half][:, rows], sfreq)[1][CLIP_S - 1 :])
    return np.concatenate(found)


def flares():
    """Simulated patients: which windows are rejected when pain is twice as far from low as high pain was."""
    found = []
    for seed, effect in enumerate((1.0, 2.2, 4.0, 8.0)):
        patient = simulate_patient(PatientOptions(seed=seed, clips=80, effect=effect))
        front_end = FrontEnd(channels=patient.channels, sfreq=patient.sfreq)
        clips = measure(patient_dataset(patient), front_end, cache=False).frames
        low, high = classes = ClassRule().classes(patient.ratings)
        contrast = patient.log_gain[high].mean(axis=0) - patient.log_gain[low].mean(axis=0)
        flaring = replace(patient, log_gain=np.tile(patient.log_gain[high].mean(axis=0) + contrast, (80, 1, 1)))
        found.append(
            ~measure(patient_dataset(flaring), front_end, False).frames.behind(clips.learn(None, classes)).valid
        )
    return np.concatenate(found)


def interference(bundle, mcu):
    """The largest share of valid decisions that are wrong in any interference scenario, and whether all passed."""
    options = HilOptions(scenario=INTERFERENCE, mcu=mcu)
    report = decoder_suite(bundle, options, FirmwareOptions(), ReadOptions())
    shares = [(each.check("wrong_share_in_fault").value or 0, each.name) for each in report.timed]
    share, name = max(shares)
    return f"{share:.1%}" + f" ({name})" * (share > 0) + ("" if report.passed else "; a scenario FAILS")


def study(patient):
    """Which of the later half of the rows break window bounds from the earlier half."""
    rows = [r for r in json.loads((DATA / "study" / f"{patient}_bndpwrbl.json").read_text()) if r["nrs"] is not None]
    rows.sort(key=lambda row: datetime.strptime(row["righttimes"], "%d-%b-%Y %H:%M:%S"))
    sites = [site for site in STUDY_SITES if f"{site}delta" in rows[0]]
    power = np.array([[[row[site + band] for band in STUDY_BANDS] for site in sites] for row in rows], dtype=float)
    measures = np.pad(power, ((0, 0), (0, 0), (0, len(FRAME_MEASURES))))
    front_end, half = FrontEnd(channels=tuple(sites), sfreq=422), len(rows) // 2
    clips = ClipFrames(front_end, np.repeat(measures[:half, None], front_end.window_frames, axis=1))
    gate = clips.learn(classes=ClassRule().classes(np.array([row["nrs"] for row in rows[:half]], dtype=float)))
    return outside(window_measures(measures[half:], front_end), gate.window_bounds(front_end)).any(axis=1)


def amygdala():
    """As `study`, on five years of an implant's daily band power, with no classes."""
    table = np.genfromtxt(DATA / "other_implants" / "PR01-LTFU-Neural_MADRS.csv", delimiter=",", skip_header=3)[:, 1:11]
    power = np.log10(table[np.isfinite(table).all(axis=1)]).reshape(-1, 2, 5)[..., [4, 0, 1, 3, 2]]
    measures = np.pad(power, ((0, 0), (0, 0), (0, len(FRAME_MEASURES))))
    front_end, half = FrontEnd(channels=("0", "1"), sfreq=250, bands=DEFAULT_BANDS[1:]), len(power) // 2
    gate = ClipFrames(front_end, np.repeat(measures[:half, None], front_end.window_frames, axis=1)).learn()
    return outside(window_measures(measures[half:], front_end), gate.window_bounds(front_end)).any(axis=1)


def counted(flags):
    return f"{np.sum(flags)} of {len(flags)} ({np.mean(flags):.1%})"


def standing(figure):
    if figure.startswith("Simulated"):
        return "simulated"
    if figure.startswith("CP") or (figure.startswith("Task") and "white noise" in figure):
        return "in view"
    return "in-sample" if figure.startswith(("Cyton", "Rest")) else "held out"


def main() -> str:
    caught, cyton_lost = cyton()
    rows = [
        ["Cyton: artefact seconds caught", counted(np.concatenate(list(caught.values()))), "at least 90%"],
        *([f"Cyton: {kind} seconds caught", counted(flags), ""] for kind, flags in caught.items()),
        ["Cyton: clean seconds lost", counted(cyton_lost), "at most 2%"],
    ]
    rest = sorted((DATA / "rest_eegmat").glob("*.edf"))
    task = DATA / "erp_eeglab" / "eeglab_data.set"
    for name, paths, group in (("Rest, 4 channels", rest, 4), ("Rest, 19 channels", rest, None), ("Task", [task], 4)):
        (_, lost), (ecg_alone, ecg), (_, louder) = halves(paths, group)
        rows += [
            [f"{name}: seconds lost", counted(lost), "at most 2%"],
            [f"{name}: seconds with ECG caught", f"{ecg.mean():.1%}; {ecg_alone.mean():.1%} alone", "at least 75%"],
            [f"{name}: seconds at 3 times the gain caught", f"{louder.mean():.1%}", ""],
            [f"{name}: full windows of white noise caught", f"{white_noise(paths, group).mean():.1%}", ""],
        ]
    rows += [
        [f"Task: seconds caught, {name}", f"{flags.mean():.1%}", ""] for name, flags in wrong_signals(task).items()
    ]
    for name, path, group in (
        ("Second Cyton", "openbci/brainflow_cyton_baseline.csv", 4),
        ("Enobio", "artefacts/enobio_ecg.edf", None),
    ):
        rows.append([f"{name}: seconds lost", counted(halves([DATA / path], group)[0, 1]), "at most 2%"])
    rows.append(["Amygdala: later rows rejected", counted(amygdala()), ""])
    rows += [[f"{patient}: later rows rejected", counted(study(patient)), ""] for patient in ("CP1", "CP2", "CP4")]
    rows.append(["Simulated flares of twice the contrast: windows rejected", counted(flares()), "none"])
    with tempfile.TemporaryDirectory() as folder:
        for name, gate, mcu in (("runtime", True, None), ("Cortex-M4", True, "cortex-m4"), ("no gate", False, None)):
            out = Path(folder) / str(gate)
            bundle = Bundle.load(out) if out.exists() else small_bundle(out, clips=240, effect=2.2, gate=gate)
            label = f"Simulated interference, {name}: wrong valid decisions"
            rows.append([label, interference(bundle, mcu), "at most 5%" * gate])
    return section(
        "The gate",
        f"On real EEG, the gate is learned from one part of a person's recording and judges another, with {CLIP_S} s "
        "windows. A second counts as rejected if it, or the window of clean seconds that it ends, breaks a bound; "
        '"alone" leaves out the window. ECG is a real lead, added to every channel with a peak of '
        f"{ECG_SD} times that channel's standard deviation. White noise has each channel's power.",
        ["figure", "data", "measured", "target"],
        [[name, standing(name), *cells] for name, *cells in rows],
        "In-sample rows were used to choose the limits, so they flatter the gate. Rest is 60 s from each of 24 people "
        "(Zyma et al. 2019), and the limits were fitted to it. Cyton is the first four channels of OpenBCI's sample "
        "recording, with model-labelled seconds. It decided between two sets of limits that did equally well on Rest; "
        "the other caught 21 of 24. The CP tables and the simulated patients were in view, but were not fitted.",
        "Held-out rows chose nothing. Task is EEGLAB's sample, in groups of four channels. Second Cyton "
        "(from MidnightHermes) has mains, and Enobio (from ArnoBen) has ECG and lost packets. Each is one "
        "recording. Only Cyton has labels, so the others' real artefacts count as lost. Task's white noise prompted "
        "the measure of tilt, so that row is in view; the measure's form and limits were chosen on Rest.",
        "CP1, CP2 and CP4 are the patients of Shirvalkar et al. 2023. Their tables hold z-scored band power and no "
        "signal, so only a window's bounds on the bands, their level and their tilt are fitted, on the earlier "
        "half of the rows. Amygdala is treated alike: five years of one implant's daily band power (Sellers, "
        "Khambhati et al.). "
        f"Interference is the worst of the scenarios {', '.join(INTERFERENCE)}, on the default simulated patient.",
    )


if __name__ == "__main__":
    print(main())
