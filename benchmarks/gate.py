"""What the gate catches and what it costs, on real recordings."""

import json
import logging
import tempfile
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from benchmarks.markdown import section
from edge.features._bandpower import BandPower, last_window
from edge.features._front_end import DEFAULT_BANDS, FrontEnd
from edge.stages._gate import FRAME_MEASURES, outside, window_measures
from edge.stages._quality import clean_frames
from firmware_params.options import FirmwareOptions
from hil_sim.options import HilOptions
from hil_sim.patient import PatientOptions, simulate_patient
from hil_sim.scenarios.recorded import Playback
from hil_sim.suite import decoder_suite
from tests.support import DATA, patient_dataset, small_bundle
from trainer.data.dataset import Clip, Dataset
from trainer.data.load import load_dataset
from trainer.data.options import DataOptions
from trainer.features._family import ClipWindow, feature_family
from trainer.features.clips import measure
from trainer.features.definition import choose_front_end
from trainer.features.gate import ClipFrames
from trainer.options import TrainOptions
from trainer.readers import ReadOptions, read_recording
from trainer.validation.labels import ClassRule

CYTON_SECONDS = {  # model-labelled, from plots of the first four channels
    "blink": [4, 5, 6, 15, 16, 17, 76, 80],
    "jaw": [*range(8, 14), *range(82, 86)],
    "movement": [0, 1, 2, 86, 87, 88],
}
CYTON_CLEAN = np.arange(19, 76)
CLIP_S, ECG_SD = 5, 4
FITTED_BANDS = ("1-4", "4-8", "8-12", "12-30")  # those of the resting EEG when the limits were set
INTERFERENCE = ("mains", "ecg", "movement", "gain-drift", "stimulation", "clock-skew", "wrong-signal")
STUDY_SITES = ("leftacc", "leftofc", "rightacc", "rightofc")
STUDY_BANDS = ("delta", "theta", "alpha", "beta", "Lgamma", "Hgamma")


def front_end_of(recording, band=()):
    """The one that training would choose: bands that suit the rate, with no mains."""
    starts = np.arange(0, recording.duration_s - CLIP_S, CLIP_S)
    clips = tuple(Clip("", "", partial(recording.cut, start, CLIP_S)) for start in starts)
    dataset = Dataset("", starts, starts, clips=clips, channels=recording.channels, sfreq=recording.sfreq)
    return choose_front_end(dataset, TrainOptions(window=CLIP_S, band=band))


def seconds_of(signal_uv, front_end):
    """(seconds, channels, all that training keeps of a frame), with NaN for an unusable second."""
    whole = front_end.model_copy(update={"window_frames": signal_uv.shape[1] // front_end.frame_samples})
    frames = last_window(signal_uv.astype(float), whole)
    places = np.flatnonzero(clean_frames(frames, front_end.quality))
    return feature_family(whole).of_clip(ClipWindow(frames[places], places, BandPower(whole).bin_power(frames[places])))


def rejected(learned, seconds, front_end):
    """Which seconds a gate from the `learned` ones rejects: alone, or as the end of a window of clean ones."""
    front_end = front_end.model_copy(update={"channels": tuple(map(str, range(learned.shape[1])))})
    by_clip = learned[: len(learned) // CLIP_S * CLIP_S].reshape(-1, CLIP_S, *learned.shape[1:])
    gate = feature_family(front_end).of_clips(by_clip)[1].learn()
    seconds = seconds[..., : len(front_end.bands) + len(FRAME_MEASURES)]
    bad = outside(seconds, gate.frame_bounds(front_end)).any(axis=1)
    clean, strange = np.flatnonzero(~bad & ~np.isnan(seconds[:, 0, 0])), np.zeros_like(bad)
    for end in range(CLIP_S, len(clean) + 1):
        window = window_measures(seconds[clean[end - CLIP_S : end]].mean(axis=0), front_end)
        strange[clean[end - 1]] = outside(window, gate.window_bounds(front_end)).any()
    return bad, bad | strange


def cyton():
    """Which labelled seconds are caught, by kind; and which clean ones are lost, each half behind the other's gate."""
    recording = read_recording(DATA / "openbci" / "OpenBCI_GUI-v6-blinks-jawClench-alpha.txt")
    front_end = front_end_of(recording)
    seconds = seconds_of(recording.data_uv[:4], front_end)
    bad = rejected(seconds[CYTON_CLEAN], seconds, front_end)[0]
    halves = np.array_split(seconds[CYTON_CLEAN], 2)
    lost = [rejected(*pair, front_end)[1] for pair in (halves, halves[::-1])]
    return {kind: bad[which] for kind, which in CYTON_SECONDS.items()}, np.concatenate(lost)


def halves(paths, group=None, band=()):
    """Each half of each recording behind a gate from the other half, on each `group` of channels in turn.

    Gives the seconds rejected as they are, with ECG added, and at three times the gain: (3, alone or not, seconds).
    """
    found, hearts = [], {}
    for path in paths:
        recording = read_recording(path)
        sfreq, signal, front_end = recording.sfreq, recording.data_uv, front_end_of(recording, band)
        if sfreq not in hearts:
            hearts[sfreq] = Playback(DATA / "formats" / "eegmat_Subject31_1.edf", "ECG ECG", 1, sfreq)
        ecg = ECG_SD * signal.std(axis=1, keepdims=True) * hearts[sfreq].by_peak(np.arange(signal.shape[1]) / sfreq)
        versions = [np.array_split(seconds_of(each, front_end), 2) for each in (signal, signal + ecg, 3 * signal)]
        size = group or len(signal)
        for rows, half in product((slice(i, i + size) for i in range(0, len(signal) - size + 1, size)), (0, 1)):
            learned = versions[0][1 - half][:, rows]
            found.append([rejected(learned, version[half][:, rows], front_end) for version in versions])
    return np.concatenate(found, axis=-1)


def wrong_signals(path, group=4):
    """The seconds of each half that a gate from the other half rejects, once they are made into each wrong signal."""
    recording, other = read_recording(path), read_recording(DATA / "formats" / "eegmat_Subject31_1.edf")
    sfreq, front_end, found = recording.sfreq, front_end_of(recording), {}
    stranger = resample_poly(other.data_uv[:, : 60 * round(other.sfreq)], round(sfreq), round(other.sfreq), axis=1)
    for first in range(0, len(recording.channels) - group + 1, group):
        own = recording.data_uv[first : first + group].astype(float)
        size, theirs = own.std(axis=1, keepdims=True), np.roll(stranger, -first, axis=0)[:group]
        theirs = np.tile(theirs, own.shape[1] // theirs.shape[1] + 1)[:, : own.shape[1]]
        wrong = {
            "1.5 times the gain": 1.5 * own,
            "a third of the gain": own / 3,
            "one lead at 10 times": np.vstack([10 * own[:1], own[1:]]),
            "swapped leads": own[::-1],
            "another person": size * theirs / theirs.std(axis=1, keepdims=True),
        }
        learned = np.array_split(seconds_of(own, front_end), 2)[::-1]
        for name, signal in wrong.items():
            pairs = zip(learned, np.array_split(seconds_of(signal, front_end), 2), strict=True)
            found.setdefault(name, []).extend(rejected(*pair, front_end)[1] for pair in pairs)
    return {name: np.concatenate(flags) for name, flags in found.items()}


def white_noise(paths, group=None, band=()):
    """Of the seconds that end a full window of white noise of matched power, those that a person's gate rejects."""
    found, rng = [], np.random.default_rng(0)
    for path in paths:
        recording = read_recording(path)
        front_end, own = front_end_of(recording, band), recording.data_uv
        noise = own.std(axis=1, keepdims=True) * rng.normal(size=own.shape)
        learned, judged = (np.array_split(seconds_of(each, front_end), 2) for each in (own, noise))
        size = group or len(own)
        for rows, half in product((slice(i, i + size) for i in range(0, len(own) - size + 1, size)), (0, 1)):
            found.append(rejected(learned[1 - half][:, rows], judged[half][:, rows], front_end)[1][CLIP_S - 1 :])
    return np.concatenate(found)


def second_day(**options):
    """Which clips of each person's second day a gate from the first day rejects."""
    found = []
    for folder in sorted((DATA / "states" / "eyes_two_days").iterdir()):
        first, second = (load_dataset(folder / f"day{day}.csv", DataOptions(target="closed")) for day in (1, 2))
        front_end = choose_front_end(first, TrainOptions(**options))
        learned, judged = (measure(each, front_end, cache=False) for each in (first, second))
        gate = learned.frames.learn(classes=ClassRule().classes(learned.dataset.ratings))
        found.append(~judged.frames.behind(gate).valid)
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


def share(flags):
    return f"{np.mean(flags):.1%}"


def _recordings():
    rest, task = sorted((DATA / "rest_eegmat").glob("*.edf")), [DATA / "erp_eeglab" / "eeglab_data.set"]
    for name, standing, *how in (
        ("Rest, 4 channels, to 30 Hz", "in-sample", rest, 4, FITTED_BANDS),
        ("Rest, 4 channels", "in-sample", rest, 4),
        ("Rest, 19 channels", "in-sample", rest, None),
        ("Task", "held out", task, 4),
        ("Second Cyton", "held out", [DATA / "openbci" / "brainflow_cyton_baseline.csv"], 4),
        ("Enobio", "held out", [DATA / "artefacts" / "enobio_ecg.edf"], None),
    ):
        (_, lost), (ecg_alone, ecg), (_, louder) = halves(*how)
        yield [
            name,
            standing,
            share(lost),
            f"{share(ecg)} ({share(ecg_alone)})",
            share(louder),
            share(white_noise(*how)),
        ]


def _simulated():
    with tempfile.TemporaryDirectory() as folder:
        gated, plain = (small_bundle(Path(folder) / str(on), clips=240, effect=2.2, gate=on) for on in (True, False))
        wrong = interference(gated, None), interference(gated, "cortex-m4"), interference(plain, None)
    return (
        f"On simulated patients, {share(flares())} of flares of twice the training contrast are rejected. In the worst "
        "interference scenario of `hil`, where at most 5% of valid decisions may be wrong, the runtime gives {} and "
        "the Cortex-M4 {}. With no gate it is {}.".format(*wrong)
    )


def main() -> str:
    logging.disable(logging.WARNING)  # of each recording's bands
    by_kind, cyton_lost = cyton()
    caught = np.concatenate(list(by_kind.values()))
    kinds = ", ".join(f"{flags.sum()} of {len(flags)} {kind}" for kind, flags in by_kind.items())
    wrong = wrong_signals(DATA / "erp_eeglab" / "eeglab_data.set")
    later = ", ".join(f"{share(study(patient))} of {patient}'s" for patient in ("CP1", "CP2", "CP4"))
    return section(
        "The gate",
        f"Each half of a real EEG recording is judged by a gate from the other, with {CLIP_S} s windows and the bands "
        "that training would choose. A second is rejected if it, or the clean window that it ends, breaks a bound. "
        f"Real artefacts count as lost. ECG is a real lead, added at {ECG_SD} times each channel's SD. White noise has "
        "each channel's power, and fills the window.",
        ["recording", "data", "seconds lost", "ECG caught (by frames alone)", "3 times the gain", "white noise"],
        [["target", "", "at most 2%", "at least 75%", "", ""], *_recordings()],
        "The limits were fitted to the first row: 60 s from each of 24 people (Zyma et al. 2019). The others include "
        "gamma, where muscle shows. Task is EEGLAB's sample; its white noise prompted the measure of tilt. Second "
        "Cyton (MidnightHermes) has mains, and Enobio (ArnoBen) has ECG and lost packets. On Task the gate catches "
        + ", ".join(f"{share(flags)} of {name}" for name, flags in wrong.items())
        + ".",
        f"On OpenBCI's sample, with model-labelled seconds, it catches {share(caught)} of artefact (target 90%: "
        f"{kinds}) and loses {share(cyton_lost)} of clean signal. That recording chose between two sets of limits; "
        "the other caught 87.5%.",
        "With strong mains on a Cyton (Innopolis University, 11 people), a gate from one day rejects "
        f"{share(second_day())} of a later day's clips, and {share(second_day(keep_mains=True))} "
        "with `--keep-mains`.",
        f"From implants there is only band power, so only window bounds are fitted, on the earlier half. They reject "
        f"{later} later rows (Shirvalkar et al. 2023, in view), and {share(amygdala())} of five years from an amygdala "
        "(Sellers, Khambhati et al., held out).",
        _simulated(),
    )


if __name__ == "__main__":
    print(main())
