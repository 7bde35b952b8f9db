"""The two RC+S files, followed as OpenMind's research app follows them, against what the sheet says."""

import html
import itertools
import json
import re
from dataclasses import replace

import numpy as np
import pytest

from edge.errors import InputError
from edge.files._atomic import write_files
from firmware_params.implants.export import export_files, read_program
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.options import StimulationOptions
from firmware_params.implants.stream import load_twin
from firmware_params.implants.twin import Twin
from firmware_params.implants.wording import cautions
from tests.trainer.implant.patients import TWO_BANDS, patient, train, wiring

HOLD = 25.5
THERAPY = {"low_pain_ma": 0.5, "high_pain_ma": 2.3, "max_ma": 3, "ramp_up_s": 2, "ramp_down_s": 4}
SLOW = THERAPY | {"high_pain_ma": 0.6, "ramp_down_s": 2600}  # two and a half of the device's steps of rate
# Pain raises 18-26 Hz, and sleep raises it further, along with 2-5 Hz on the other channel.
SLEEPER = {"channels": ("rightacc", "rightofc"), "asleep": (0.6, 0.6)}
SLEEP_BANDS = (("rightacc", 18, 26, 0.25), ("rightofc", 2, 5, 0))


def load_as_the_app_does(sense_config, adaptive_config):
    """Written from the app's source, and sharing nothing with painedge's own reader."""
    sense, adaptive, streams = sense_config["Sense"], adaptive_config["Adaptive"], sense_config["StreamEnables"]
    fft, channels = sense["FFT"], sense["TimeDomains"]
    for slot, channel in enumerate(channels):  # any other value closes the app, even on a disabled channel
        assert channel["Hpf"] in (0.85, 1.2, 3.3, 8.6) and channel["Lpf1"] in (50, 100, 450)
        assert channel["Lpf2"] in (100, 160, 350, 1700) and {n // 8 for n in channel["Inputs"]} == {slot // 2}
    assert channels[fft["Channel"]]["IsEnabled"] and fft["WindowEnabled"] and sense_config["Mode"] == 4
    signal = 1000 // sense["Misc"]["StreamingRate"] * 14 + 2 * sense["TDSampleRate"] * sum(
        c["IsEnabled"] for c in channels
    )
    each_fft = 46 * streams["Power"] + 89 * streams["AdaptiveTherapy"] + (14 + fft["FftSize"]) * streams["FFT"]
    assert signal * streams["TimeDomain"] + each_fft * (1000 // fft["FftInterval"]) + 14 < 6000

    width = sense["TDSampleRate"] / fft["FftSize"]
    centres = np.arange(fft["FftSize"] // 2) * width
    edges = np.maximum(centres - width / 2, 0).round(2), (centres + width / 2).round(2)
    bins = {}
    for bit, band in enumerate(sense["PowerBands"]):
        first, last = (int(np.abs(own - hz).argmin()) for own, hz in zip(edges, band["ChannelPowerBand"], strict=True))
        if band["IsEnabled"] and channels[bit // 2]["IsEnabled"]:
            bins[bit] = first, max(first, last)

    inputs, thresholds = [], []
    for name, detector in adaptive_config["Detection"].items():
        if detector.get("IsEnabled", True) and sense_config["SenseOptions"][name]:
            bits = [bit for bit in range(8) if detector["Inputs"][f"Ch{bit // 2}Band{bit % 2}"]]
            inputs += [(*divmod(bit, 2), *bins[bit], w) for bit, w in zip(bits, detector["WeightVector"], strict=False)]
            assert type(detector["B0"]) is type(detector["B1"]) is int
            thresholds.append([detector["B0"], detector["B1"]][: 1 + detector["DualThreshold"]])

    is_old = "Program1" not in adaptive or "Rates" not in adaptive
    states = [
        [0 if is_old and n else adaptive[f"Program{n}"][f"State{state}AmpInMilliamps"] for n in range(4)]
        for state in range(9)
    ]
    rates = [adaptive["Program0"]] if is_old else [adaptive["Rates"][f"State{state}"] for state in range(9)]
    assert sense_config["SenseOptions"]["AdaptiveState"] and not any(each.get("SenseFriendly") for each in rates)
    return inputs, thresholds, states, {each.get("RateTargetInHz", 0) for each in rates}


def check_against_sheet(files):
    text = " ".join(html.unescape(re.sub("<[^>]+>", " ", files["sheet.html"])).split())
    sense, adaptive = (json.loads(files[f"{name}_config.json"]) for name in ("sense", "adaptive"))
    inputs, thresholds, states, rates = load_as_the_app_does(sense, adaptive)
    listed = re.findall(r"channel (\d), band (\d), bins (\d+) to (\d+), weight (-?\d+)", text)
    assert inputs == [tuple(map(int, each)) for each in listed]
    stated = re.findall(r"(?:Thresholds?|Veto's threshold) (-?\d+(?: and -?\d+)?)", text)
    assert stated == [" and ".join(map(str, each)) for each in thresholds]
    assert rates == {float(re.search(r"Rate ([\d.]+) Hz", text)[1])} and "TURNS THERAPY ON" in text
    program = int(re.search(r"Program (\d) of group D", text)[1])
    table = re.findall(r"(\d) (?:low|high|hold zone) (?:no |yes )?(holds|[\d.]+)", text.partition(" States ")[2])
    assert len(table) == (len(thresholds[0]) + 1) * len(thresholds)
    assert all(states[int(state)][program] == (HOLD if ma == "holds" else float(ma)) for state, ma in table)
    assert {ma for state in states for number, ma in enumerate(state) if number != program} == {HOLD}
    ramps = [adaptive["Adaptive"][f"Program{program}"][key] / 65536 for key in ("RiseTimes", "FallTimes")]
    assert [float(rate) for rate in re.findall(r"(\S+) mA/s, or", text)] == pytest.approx(ramps, rel=1e-3)
    amplitudes = [ma for state, ma in table if int(state) < 3]
    assert ("High pain lowers the current" in text) == (float(amplitudes[-1]) < float(amplitudes[0]))
    for own in list(adaptive["Detection"].values())[: len(thresholds)]:
        assert own["FractionalFixedPointValue"] == 0 and not any(own["NormalizationSubtractVector"])
        assert all(m == 1 for w, m in zip(own["WeightVector"], own["NormalizationMultiplyVector"], strict=True) if w)
        assert f"Update rate {own['UpdateRate']} FFTs" in text
        assert "termination {OnsetDuration}, {TerminationDuration} updates".format(**own) in text
        assert "blanking {HoldOffOnStartupTime} updates, {StateChangeBlankingUponStateChange} FFT".format(**own) in text
    fft = sense["Sense"]["FFT"]
    assert (
        f"Sampling rate {sense['Sense']['TDSampleRate']} Hz FFT {fft['FftSize']} points every {fft['FftInterval']}"
        in text
    )
    assert f"Bit shift {fft['WeightMultiplies']}" in text
    for slot, own in enumerate(sense["Sense"]["TimeDomains"]):
        line = "Channel {} contacts {Inputs[1]}-{Inputs[0]}, high pass {Hpf} Hz, low pass {Lpf1} and {Lpf2} Hz"
        assert (line.format(slot, **own) in text) == own["IsEnabled"]


@pytest.fixture(scope="module")
def sleeper():
    return patient(*SLEEP_BANDS, n=200, **SLEEPER)


@pytest.fixture(scope="module")
def vetoing(sleeper, tmp_path_factory):
    return train(sleeper, tmp_path_factory.mktemp("veto") / "b", veto="sleep", study_code="CP-07")


@pytest.fixture(scope="module")
def bundles(vetoing, tmp_path_factory):
    dataset = patient(*TWO_BANDS, n=30, seconds=3, channels=("rightacc", "rightofc"), sfreq=500.0, gain=30)
    others = (
        {"dual_threshold": True, "fft_size": 1024, "band": ("15-30",), "sense_channel": ("rightacc=3", "rightofc=1")},
        {"device_sfreq": 1000, "fft_size": 64, "fft_interval_ms": 50, "onset": 3, "blanking_s": 2, "holdoff_s": 9},
    )
    return [vetoing, *(train(dataset, tmp_path_factory.mktemp("rcs") / "b", **each) for each in others)]


def test_every_combination_of_options_does_what_the_sheet_says_or_is_refused(bundles):
    n_loaded = 0
    for bundle in bundles:
        wired = wiring(bundle)
        choices = (
            ({}, {"low_pain_ma": 0.5}, THERAPY, THERAPY | {"low_pain_ma": 3, "high_pain_ma": 0}, SLOW),
            ({}, {"stim_hz": 1000}),
            ({}, {"program": 2}),
            ({}, {"veto_ma": 0}),
            ({}, {"contacts": wired["contacts"]}, {"filters": wired["filters"]}, wired),
        )
        for parts in itertools.product(*choices):
            given = {key: value for part in parts for key, value in part.items()}
            is_whole = {"high_pain_ma", "stim_hz", "contacts", "filters"} <= given.keys()
            try:
                files = export_files(bundle, "rcs", StimulationOptions(**given))
            except InputError:
                assert parts[0] or parts[3]
                assert not is_whole or (parts[3] and bundle is not bundles[0])
                continue
            assert ("adaptive_config.json" in files) == is_whole == bool(parts[0])
            assert all(f"bundle {bundle.id}" in text or f'"{bundle.id}"' in text for text in files.values())
            if is_whole:
                check_against_sheet(files)
                n_loaded += 1
            elif "sense_config.json" in files:
                running = json.loads(files["sense_config.json"])["SenseOptions"]
                assert not (running["LD0"] or running["LD1"] or running["AdaptiveState"])
    assert n_loaded == 24


def test_a_sessions_own_contacts_and_filters_are_written_and_cannot_be_overruled(tmp_path):
    codes = {"plusInput": 8, "minusInput": 2, "hpf": 16, "lpf1": 18, "lpf2": 11}
    files = {"channel_index": {"a": 2}, "montage": {"a": codes}}
    bundle = train(patient(("a", 18, 26, 0.3), n=30, seconds=2, channels=("a",), device=files), tmp_path / "b")
    written = export_files(bundle, "rcs", StimulationOptions(**THERAPY, stim_hz=250))
    check_against_sheet(written)
    assert "contacts 11-9, high pass 1.2 Hz, low pass 100 and 160 Hz" in written["sheet.html"]
    with pytest.raises(InputError, match="was recorded with contacts 11-9"):
        export_files(bundle, "rcs", StimulationOptions(filters=("0.85,100,100",)))


def exported(bundle, out):
    write_files(out, export_files(bundle, "rcs", StimulationOptions(**THERAPY, stim_hz=250, **wiring(bundle))))
    return out


def test_two_bundles_files_cannot_be_read_together(bundles, tmp_path):
    one, other = exported(bundles[0], tmp_path / "one"), exported(bundles[1], tmp_path / "other")
    assert all("CP-07" in path.read_text() for path in one.glob("[!.]*"))
    (one / "sense_config.json").write_bytes((other / "sense_config.json").read_bytes())
    with pytest.raises(InputError, match="different bundles"):
        read_program(one / "adaptive_config.json")


def test_a_new_export_leaves_no_file_that_would_turn_therapy_on(cli, vetoing, tmp_path):
    wired = [word for key, values in wiring(vetoing).items() for value in values for word in (f"--{key}", value)]
    therapy = [word for key, value in THERAPY.items() for word in (f"--{key.replace('_', '-')}", str(value))]
    export = ("export", vetoing.path, "--to", "rcs", "--out", tmp_path, "--force")
    assert cli(*export, *wired, *therapy, "--stim-hz", "250").code == 0
    assert len(list(tmp_path.glob("*_config.json"))) == 2
    assert cli(*export).code == 0 and not list(tmp_path.glob("*_config.json"))


def test_the_veto_stops_stimulation_in_sleep_on_new_clips_and_the_files_give_the_same_states(vetoing, tmp_path):
    held_out = vetoing.document["veto"]
    assert held_out["auc"] > 0.95 and held_out["stimulated"][1] <= 0.2 * held_out["stimulated"][0]
    assert held_out["pain_sensitivity"][0] - held_out["pain_sensitivity"][1] <= 0.05

    awake = patient(*SLEEP_BANDS, n=240, seed=1, **SLEEPER)
    rows, stream = awake.labelled_by("sleep"), load_twin(vetoing)
    signals = [clip.load().pick(stream.channels).data_uv for clip in rows.clips]
    out = exported(vetoing, tmp_path)
    programs = (
        stream.manifest.program,
        *(read_program(out / f"{n}.json") for n in ("device_settings", "adaptive_config")),
    )
    states = np.array([[Twin(program).push(signal).state[-1] for signal in signals] for program in programs])
    assert (states == states[0]).all() and set(states[0]) >= {0, 1, 4}
    pain, stimulated = states[0] % 3 == 1, np.array(programs[2].therapy.state_ma)[states[0]] == 2.3
    asleep = rows.ratings == 1
    high = np.isin(rows.rows, awake.rows[awake.ratings >= vetoing.document["classes"]["high_from"]])
    assert pain[asleep].mean() > 0.8 and stimulated[asleep].mean() <= 0.2 * pain[asleep].mean()
    assert pain[high].mean() - stimulated[high].mean() <= 0.05
    for signal, on in zip(signals[:16], stimulated, strict=False):
        stream.reset()
        assert stream.push(signal)[-1].state == on


def test_a_veto_that_nothing_in_the_signal_supports_is_warned_of(tmp_path):
    dataset = patient(SLEEP_BANDS[0], n=80, seconds=2, channels=("rightacc",))
    dataset = replace(dataset, columns={"sleep": (np.random.default_rng(0).uniform(size=80) < 0.3).astype(float)})
    bundle = train(dataset, tmp_path / "b", veto="sleep")
    assert bundle.document["validation"]["n"] == 80 - dataset.columns["sleep"].sum()
    assert "Do not rely on the veto" in export_files(bundle, "rcs", StimulationOptions())["sheet.html"]


def test_a_costly_veto_is_warned_of(vetoing):
    manifest = vetoing.manifest(ImplantManifest)
    costly = manifest.model_copy(update={"veto": manifest.veto.model_copy(update={"pain_sensitivity": (0.8, 0.7)})})
    assert [heading for heading, _ in set(cautions(costly)) - set(cautions(manifest))] == [
        "The veto is weak or costly."
    ]
