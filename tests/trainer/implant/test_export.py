"""From a trained bundle to files on disk, and back into the twin."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.bundle import Bundle
from edge.errors import InputError
from edge.files._atomic import write_files
from firmware_params.implants.export import export_files, read_program
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.options import StimulationOptions
from firmware_params.implants.sheet import forecast_rows
from firmware_params.implants.stream import load_twin
from firmware_params.implants.twin import Twin
from tests.support import small_bundle
from tests.trainer.implant.homes import timeless
from tests.trainer.implant.patients import TWO_BANDS, patient, train, wiring
from trainer.implant.clips import resampled

FIXTURES = Path(__file__).parents[2] / "fixtures" / "implants"
FILES = {
    "rcs": ("device_settings.json", "adaptive_config.json"),
    "pcs": ("pcs_detector.json",),
    "percept": ("percept_settings.json",),
}
THERAPY = {"low_pain_ma": 0.5, "high_pain_ma": 2.3, "max_ma": 3, "ramp_up_s": 2, "ramp_down_s": 4}


@pytest.fixture(scope="module")
def dataset():
    return timeless(patient(*TWO_BANDS, n=160, channels=("rightacc", "rightofc")))


@pytest.fixture(scope="module")
def bundles(dataset, tmp_path_factory):
    return {
        device: train(dataset, tmp_path_factory.mktemp(device) / "bundle", device, adaptive_only=device == "percept")
        for device in FILES
    }


def export(bundle, out, **options):
    device = bundle.document["profile"]["device"]
    if device == "rcs" and options:
        options = {"stim_hz": 250} | wiring(bundle) | options
    files = export_files(bundle, device, StimulationOptions(**options))
    write_files(out, files, force=True)
    return [out / name for name in FILES[device] if name in files]


def signal_of(clip, sensing):
    recording = clip.load().pick([channel.name for channel in sensing.channels])
    return resampled(recording.data_uv, recording.sfreq, sensing.sfreq)


def check_reproduces(path, bundle, dataset):
    """A fresh twin of the file, on each clip's signal, against what the trainer recorded. Returns the states."""
    program, trained = read_program(path), json.loads(bundle.file("search.json"))
    traces = [Twin(program).push(signal_of(clip, program.sensing)) for clip in dataset.clips]
    assert not any(trace.over_range.any() or (trace.status >= 16).any() for trace in traces)
    assert [trace.output[-1, 0] for trace in traces] == trained["output"]
    assert [trace.state[-1] == len(program.detectors[0].thresholds) for trace in traces] == trained["state"]
    return trained["state"]


@pytest.mark.parametrize("device", FILES)
def test_a_file_read_back_reproduces_every_decision(bundles, dataset, tmp_path, device):
    assert len(bundles[device].document["features"]) == (1 if device == "percept" else 2)
    for path in export(bundles[device], tmp_path, **THERAPY):
        assert 0.3 < np.mean(check_reproduces(path, bundles[device], dataset)) < 0.7


def words_in_range(document, device, word_bits):
    """The published limits, written out apart from the profiles."""
    if device == "percept":
        durations = [value for key, value in document.items() if key.endswith("InMilliSeconds")]
        thresholds = document["LowerLfpThreshold"], document["UpperLfpThreshold"]
        return (
            1 <= document["FrequencyInHertz"] <= 96
            and 0 <= thresholds[0] <= thresholds[1] < 2**32
            and max(durations) <= 30_000
        )
    if device == "pcs":
        weights = [abs(entry["weight"]) for entry in document["inputs"]]
        return (
            len(weights) <= 4 and max(weights) < 2 ** (word_bits - 1) and max(map(abs, document["thresholds"])) < 2**31
        )
    fft, first = document["SensingConfig"]["fftConfig"], document["DetectionConfig"]["Ld0"]
    words = [*first["biasTerm"], *(word for feature in first["features"] for word in feature.values())]
    rates = [channel["sampleRate"] for channel in document["SensingConfig"]["timeDomainChannels"]]
    return (
        8 <= fft["bandFormationConfig"] <= 15
        and 50 <= fft["interval"] <= 10_000
        and rates.count(2) <= 2
        and first["detectionInputs"] == document["SensingConfig"]["bandEnable"]
        and 1 <= first["detectionInputs"].bit_count() <= 4
        and all(type(word) is int and 0 <= word < 2**32 for word in words)
    )


@settings(max_examples=30)
@given(
    device=st.sampled_from(["rcs", "rcs", "pcs", "percept"]),
    seed=st.integers(0, 99),
    gain=st.sampled_from([0.1, 1, 10, 30]),
    slopes=st.lists(st.sampled_from([-0.5, -0.2, 0.2, 0.5]), min_size=3, max_size=3),
    dual=st.booleans(),
    rule=st.sampled_from([{}, {"duty_cycle": 0.05}, {"target_sensitivity": 0.99}]),
    sfreq=st.sampled_from([250, 500, 1000]),
    fft_size=st.sampled_from([64, 256]),
    word_bits=st.sampled_from([4, 8, 32]),
)
def test_no_export_leaves_the_devices_ranges_and_no_training_clip_overflows(
    tmp_path_factory, device, seed, gain, slopes, dual, rule, sfreq, fft_size, word_bits
):
    planted = [(name, low, 2 * low, slope) for name, low, slope in zip("abc", (3, 15, 40), slopes, strict=True)]
    own = {"rcs": {"device_sfreq": sfreq, "fft_size": fft_size}, "pcs": {"word_bits": word_bits}, "percept": {}}[device]
    gain = gain if device == "rcs" else min(gain, 1 + 2 * (device == "percept"))  # each device's input range
    dataset = patient(*planted, n=30, seed=seed, seconds=2, channels=("a", "b", "c"), gain=gain)
    dataset, out = timeless(dataset), tmp_path_factory.mktemp("export")
    bundle = train(dataset, out / "bundle", device, dual_threshold=dual, **rule, **own)
    paths = export(bundle, out)
    assert words_in_range(json.loads(paths[0].read_text()), device, word_bits)
    check_reproduces(paths[-1], bundle, dataset)


def test_rcs_keys_are_those_of_a_real_device(bundles, tmp_path, data):
    def keys(value, prefix=""):
        if isinstance(value, list):
            return set().union(*(keys(item, prefix) for item in value))
        pairs = value.items() if isinstance(value, dict) else ()
        return {prefix}.union(*(keys(item, f"{prefix}.{key}") for key, item in pairs))

    ours = json.loads(export(bundles["rcs"], tmp_path, **THERAPY, stim_hz=250)[0].read_text())
    del ours["painedge"]
    assert keys(ours) <= keys(json.loads((data / "rcs/powercalc_500hz/DeviceSettings.json").read_text())[0])


@pytest.mark.parametrize("device", FILES)
def test_amplitudes_are_copied_and_never_chosen(bundles, tmp_path, device):
    for path in export(bundles[device], tmp_path):
        assert read_program(path).therapy is None
    for path in export(bundles[device], tmp_path, **THERAPY):
        therapy = read_program(path).therapy
        assert [ma for ma in therapy.state_ma if ma is not None] == [0.5, 2.3]
        assert (therapy.rise_ma_per_s, therapy.fall_ma_per_s) == pytest.approx((0.9, 0.45), rel=1e-4)


@pytest.mark.parametrize(
    ("device", "change", "message"),
    [
        ("rcs", {"max_ma": None}, "Add --max-ma"),
        ("rcs", {"ramp_up_s": None}, "Add --ramp-up-s"),
        ("rcs", {"high_pain_ma": 3.1}, "outside the limits that you gave"),
        ("rcs", {"min_ma": 1}, "outside the limits that you gave"),
        ("rcs", {"high_pain_ma": 2.25}, "multiple of 0.1"),
        ("rcs", {"high_pain_ma": 25.5, "max_ma": 30}, "up to 25.4"),
        ("rcs", {"ramp_up_s": 0.001}, "beyond"),
        ("rcs", {"stim_hz": 22}, "--stim-hz 22"),
        ("rcs", {"stim_hz": None}, "Add --stim-hz"),
        ("rcs", {"contacts": ()}, "Add --contacts rightacc=PLUS-MINUS --contacts rightofc"),
        ("rcs", {"contacts": ("rightacc=9-8",)}, "two contacts from 0 to 7"),
        ("rcs", {"filters": ("1,100,100",)}, "0.85/1.2/3.3/8.6"),
        ("rcs", {"veto_ma": 0}, "needs a second detector"),
        ("pcs", {"program": 1}, "--program does not apply"),
        ("percept", {"ramp_up_s": 1.9}, "--ramp-up-s 2 to 1800 s"),
        ("percept", {"ramp_down_s": 1801}, "--ramp-down-s 2 to 1800 s"),
        ("percept", {"low_pain_ma": 2.5}, "only raises stimulation"),
    ],
)
def test_unsafe_stimulation_is_refused(bundles, tmp_path, device, change, message):
    with pytest.raises(InputError, match=message):
        export(bundles[device], tmp_path, **(THERAPY | change))


def test_a_falling_percept_band_exports_for_sensing_only(tmp_path):
    dataset = patient(("<b>a", 20, 25, -0.4), n=40, channels=("<b>a",))
    bundle = train(dataset, tmp_path / "bundle", "percept")
    with pytest.raises(InputError, match="sensing-only"):
        export(bundle, tmp_path, **THERAPY)
    check_reproduces(export(bundle, tmp_path)[0], bundle, dataset)
    sheet = (tmp_path / "sheet.html").read_text()
    assert "Sensing-only" in sheet and "<b>" not in sheet


@pytest.mark.parametrize("device", FILES)
def test_the_sheet_and_the_file_repeat_the_verdict_and_assumptions(bundles, tmp_path, device):
    manifest = bundles[device].manifest(ImplantManifest)
    header = json.loads(export(bundles[device], tmp_path)[0].read_text())["painedge"]
    assert header["simulated"] and set(manifest.profile.assumptions()) < set(header["assumptions"])
    sheet = (tmp_path / "sheet.html").read_text().replace("&#39;", "'")
    assert header["bundle"] == bundles[device].id and f"bundle {header['bundle']}" in sheet
    wanted = ["simulated", "duty cycle", "Switches per hour", manifest.verdict, *header["assumptions"]]
    assert all(text in sheet for text in wanted)
    assert ("Unverified" in sheet) == (device != "rcs")


@pytest.mark.parametrize("field", ["power_headroom", "output_headroom"])
def test_the_sheet_states_headroom_that_is_short(bundles, field):
    manifest = bundles["rcs"].manifest(ImplantManifest)
    ample = manifest.forecast.model_copy(update={"power_headroom": 1e4, "output_headroom": 1e4})
    for ratio, said in ((10, "10 times (10 dB)"), (0.5, "none: training rows overflow"), (1e4, None)):
        changed = manifest.model_copy(update={"forecast": ample.model_copy(update={field: ratio})})
        assert dict(forecast_rows(changed)).get("Headroom before overflow") == said


def test_another_bundle_is_refused_with_the_command_that_would_work(bundles, tmp_path):
    for bundle, why in ((small_bundle(tmp_path / "b", clips=16), "log power.*24 inputs"), (bundles["pcs"], "PC\\+S")):
        with pytest.raises(InputError, match=f"(?s){why}.*painedge train CLIPS --target nrs --device rcs"):
            export_files(bundle, "rcs", StimulationOptions())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 3', '"version": 4', "version 4, newer"),
        ('"interval": 500', '"interval": 5', "cannot run these settings"),
        ('"biasTerm"', '"bias"', "'biasTerm' is missing"),
        ('"size": 1', '"size": 2', "unknown code"),
        ("{", "[", "not valid JSON"),
    ],
)
def test_a_damaged_file_is_refused(bundles, tmp_path, old, new, message):
    path = export(bundles["rcs"], tmp_path)[0]
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        read_program(path)


@pytest.mark.parametrize("name", [name for names in FILES.values() for name in names])
@pytest.mark.parametrize("folder", ["export_v1", "export_v2", "export_v3"])
def test_stored_files_keep_their_meaning(folder, name):
    program = read_program(FIXTURES / folder / name)
    t = np.arange(round(15 * program.sensing.sfreq)) / program.sensing.sfreq
    signal_uv = np.zeros((len(program.sensing.channels), len(t)))
    signal_uv[0] = 20 * np.sin(2 * np.pi * 22.5 * t)
    assert Twin(program).push(signal_uv).amplitude_ma[[0, -1]].tolist() == [0.5, 2.3]


def test_a_version_1_bundle_still_exports_its_settings(tmp_path):
    path = export(Bundle.load(FIXTURES / "bundle_v1"), tmp_path, **THERAPY | {"ramp_up_s": 1, "ramp_down_s": 2})[0]
    now, then = read_program(path), read_program(FIXTURES / "export_v1" / path.name)
    assert now == then.model_copy(update={"therapy": then.therapy.model_copy(update={"rate_hz": 250})})


@pytest.mark.parametrize("device", FILES)
def test_the_streaming_twin_gives_the_trainers_decisions_and_fails_safe(bundles, dataset, device):
    twin, states = load_twin(bundles[device].path), json.loads(bundles[device].file("search.json"))["state"]
    for clip, state in zip(dataset.clips[:12], states, strict=False):
        twin.reset()
        chunks = np.array_split(signal_of(clip, twin.manifest.program.sensing), 7, axis=1)
        (decision,) = [decision for chunk in chunks for decision in twin.push(chunk)]
        assert decision.valid and decision.state == state == (decision.score > 0)
    lost = twin.skip(round(2 * twin.hop_s * twin.sfreq))
    assert {(decision.valid, decision.state, decision.reason) for decision in lost} == {(False, 0, "lost-packets")}
