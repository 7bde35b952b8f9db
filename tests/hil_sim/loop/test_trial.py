"""The closed loop against other ways to stimulate, in a patient who is as hard to decode as held-out reports were."""

import copy
import json
import logging
import math
from dataclasses import replace
from operator import attrgetter

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from edge.bundle import Bundle
from firmware_params.implants.manifest import ImplantManifest
from hil_sim import _pace
from hil_sim.loop._arms import Dose, all_arms
from hil_sim.loop._direct_effect import at_patients_amplitude, direct_effect
from hil_sim.loop._evidence import diary_rhythm, held_out_link
from hil_sim.loop._trial import Trial
from hil_sim.loop.brain import Brain
from hil_sim.loop.play import _Run, play
from hil_sim.loop.signals import SimulatedSignal
from hil_sim.loop.subject import NOON, subject_of
from hil_sim.results.outcome import Arm
from hil_sim.scenarios.files import find_scenarios
from hil_sim.scenarios.schema import StimulatorSettings
from hil_sim.suite import own_rig
from tests.firmware_support import FIXTURES, brain, trained


def _with(patient, **document):
    """The same patient, whose bundle says something else of it."""
    patient, subject = copy.copy(patient), copy.copy(patient.subject)
    patient.subject = subject
    subject.bundle = replace(subject.bundle, document=subject.bundle.document | document)
    return patient


def _linked(auc=0.98, verdict="adds-to-clock", **figures):
    brain().contrast  # noqa: B018  (found once, and shared by the copies)
    held_out = {"auc_brain": 1.0, "auc_brain_forward": auc, "intervals": {"auc_brain_forward": [auc - 0.05, 1]}}
    return _with(brain(), verdict=verdict, validation=held_out | figures)


def _scenario(patient, stimulator, **changes):
    (scenario,) = find_scenarios(["closed-loop"], patient.subject)
    return scenario.model_copy(update={"stimulator": scenario.stimulator.model_copy(update=stimulator)} | changes)


def _short(patient, seed=0, **stimulator):
    scenario = _scenario(patient, stimulator, seeds=1, duration=40.0, pain=((20.0, 40.0),))
    return play(own_rig(patient.subject), scenario, patient, seed)


def test_a_true_link_beats_its_own_stimulation_out_of_step():
    outcome = play(own_rig(brain().subject), _scenario(brain(), {"biomarker_shift": 0.0}, seeds=3), _linked())
    (closed, none, constant, timer), (yoked, schedule) = outcome.arms, outcome.further_arms
    assert outcome.passed and constant.mean_pain < closed.mean_pain < timer.mean_pain < none.mean_pain
    assert (timer.duty_cycle, schedule.duty_cycle) == pytest.approx([closed.duty_cycle] * 2, abs=0.005)
    dose = attrgetter("duty_cycle", "charge_mc_per_hour", "switches_per_hour")
    assert dose(yoked) == dose(closed)
    low, high = outcome.comparison.interval
    assert 0 < low < yoked.mean_pain - closed.mean_pain < high and "Timing helps" in outcome.comparison.text


def test_with_no_evidence_the_same_decoder_gains_nothing_and_says_so():
    patient = _linked(verdict="no-better-than-clock")
    _, found = Trial(patient, _scenario(patient, {}, seeds=3), 0, NOON).compare()
    assert abs(found.benefit) < 0.025 and "No benefit of timing can be shown" in found.text
    assert not found.benefit_shown and not replace(found, interval=(0.01, 0.03)).benefit_shown


def test_the_patient_is_as_hard_to_decode_as_the_held_out_reports():
    patient = _linked(auc=0.75)
    link, decoder, scores = held_out_link(patient), patient.subject.decoder(), []
    source, high = SimulatedSignal(patient, 422.0, 0, link.contrast, wander=True, wander_s=15), np.arange(200) % 2
    for pain in high:
        scores.append(decoder.push(np.hstack([source.block(pain) for _ in range(6)]))[-1].score)
    assert link.auc == 0.75 and roc_auc_score(high, scores) == pytest.approx(0.75, abs=0.07)


def test_a_decoder_that_locks_on_to_its_artefact_is_caught():
    artefact = {"hz": 20, "artefact_uv_per_ma": 7}  # beta rises with pain, and the gate lets this much pass
    scenario = _scenario(brain(), artefact | {"biomarker_shift": 0.0}, seeds=1, duration=120.0, pain=((15.0, 75.0),))
    outcome = play(own_rig(brain().subject), scenario, _linked())
    assert not outcome.check("lock_on").passed and "locks on" in outcome.warnings[0]
    assert outcome.arms[0].duty_cycle > 0.65  # pain is high for half the time


def test_a_gate_that_refuses_full_stimulation_hides_no_lock_on():
    outcome = _short(_linked(), hz=20, artefact_uv_per_ma=56, biomarker_shift=0)  # 8 times the last test's
    assert outcome.check("refused_under_stimulation").value > 0.9 and not outcome.check("lock_on").passed
    assert "cuts itself off" in outcome.warnings[1]


def test_a_pass_says_what_it_left_untested():
    slight = _short(_linked(), biomarker_shift=0.05)
    assert slight.passed and "drives the bands toward high pain" in slight.warnings[0]
    recording = brain().synth(np.random.default_rng(0)).blocks(brain().log_gain(np.zeros(30)))
    scenario = _scenario(brain(), {"biomarker_shift": 1}, duration=20.0, pain=())
    assert "the artefact alone" in play(own_rig(brain().subject), scenario, recording).warnings[-1]


@pytest.mark.parametrize(("schedule_from", "n_warnings"), [(-0.01, 1), (0.01, 0)])
def test_a_benefit_that_a_blind_schedule_matches_is_called_so(schedule_from, n_warnings):
    run = _Run(own_rig(brain().subject), _scenario(brain(), {"biomarker_shift": 0}), _linked(), 0)
    lowest = {"yoked": 0.02, "timer": 0.01, "schedule": schedule_from}
    arms = tuple(Arm(name, 0.4, 0.4, 0.5, 1, extra_pain_interval=(low, 0.05)) for name, low in lowest.items())
    warnings = run.loop_warnings({"lock_on": 0.0, "refused_under_stimulation": 0.0}, arms)
    assert ["not shown to beat the schedule" in each for each in warnings] == [True] * n_warnings


def test_an_unknown_effect_is_tried_both_ways_and_a_seed_repeats():
    outcome = _short(_linked())
    assert outcome.passed and outcome.check("lock_on_if_driven_low").value <= 0 == outcome.check("lock_on").value
    assert outcome.check("lock_on_if_driven_high").value > 0.25 and "would lock on" in outcome.warnings[0]
    assert outcome == _short(_linked()) != _short(_linked(), seed=1)


def test_a_decoder_that_cannot_switch_fails():
    assert _short(_linked(can_switch=False), biomarker_shift=0).failures == ["cannot_switch is 1, and the limit is 0"]


@pytest.fixture(scope="module")
def implant():
    patient = Brain(subject_of(Bundle.load(FIXTURES.parent / "implants" / "bundle_v1")))
    patient.contrast  # noqa: B018
    return patient


def _responding(implant, shift, **changes):
    """The implant's patient, in whom 3 mA was measured to move each band by `shift` of its class gap."""
    sensing, responses = implant.subject.bundle.manifest(ImplantManifest).program.sensing, []
    levels = [{"low_ma": ma, "high_ma": ma, "n": 50, "ratio": 1 + ma} for ma in (0, 3)]
    for label, gap in zip(map(sensing.label, sensing.bands), implant.high - implant.low, strict=True):
        found = {"effect": "raises" if shift * gap > 0 else "lowers", "per_ma": 10 ** (shift * gap / 3) - 1}
        responses.append({"band": label, "rises_with_pain": bool(gap > 0), "levels": levels} | found | changes)
    patient = _with(implant, responses=responses)
    patient.subject = subject_of(patient.subject.bundle)
    return patient


@pytest.mark.parametrize(("shift", "passes"), [(1, False), (-1, True)])
def test_a_band_that_stimulation_drives_toward_high_pain_locks_on(implant, shift, passes):
    outcome = _short(_responding(implant, shift))
    assert outcome.check("lock_on").passed == passes and "As measured, 3 mA" in outcome.comparison.text
    assert outcome.check("lock_on_if_driven_high").value is None


def test_the_direct_effect_is_the_measured_one(implant):
    gap, settings = implant.high - implant.low, at_patients_amplitude(StimulatorSettings(), _responding(implant, 1))
    for max_ma, share in ((settings.max_ma, 1), (1.5, 0.5), (9, 1)):
        (gain,) = direct_effect(_responding(implant, 1), StimulatorSettings(max_ma=max_ma)).cases
        assert gain == pytest.approx(share * gap)
    unclear = direct_effect(_responding(implant, 1, effect="unclear"), settings)
    assert not unclear.known.any() and unclear.toward_high == pytest.approx(gap / 2) == -unclear.toward_low
    (worst,) = direct_effect(_responding(implant, 1, effect="mixed"), settings).cases
    assert worst == pytest.approx(np.where(gap > 0, math.log10(4), 0))


def _arms(commands, untreated, first_hour_from_peak=None, **settings):
    settings = StimulatorSettings(relief=0.5, relief_time=1, ramp_up=1, ramp_down=1, **settings)
    arms = all_arms(Dose.open_loop(settings, 60.0, commands), untreated, first_hour_from_peak)
    return {arm.name: arm for arm in arms}


def test_the_arms_match_arithmetic_by_hand():
    evening = np.arange(2880) % 1440 >= 1080  # two days by the minute, with pain from 18:00 to midnight
    arms = _arms(evening, evening * 1.0, first_hour_from_peak=-21, max_ma=2, hz=100, pulse_us=50)
    pains = {"closed loop": 1 / 8, "no stimulation": 1 / 4, "constant": 1 / 8, "schedule": 1 / 8}
    pains |= dict.fromkeys(("timer", "yoked"), 1 / 4 - 1 / 32)
    assert {name: arm.mean_pain for name, arm in arms.items()} == pytest.approx(pains, abs=1e-3)
    assert arms["constant"].charge_mc_per_hour == pytest.approx(2e-3 * 50e-6 * 100 * 3600 * 1e3)
    assert arms["yoked"].switches_per_hour == arms["closed loop"].switches_per_hour == 3 / 48


def test_tolerance_costs_constant_stimulation_most():
    often = np.arange(2880) % 120 < 30
    arms = _arms(often, often * 1.0, tolerance=1, tolerance_time=4 * 3600)
    assert arms["constant"].mean_pain == pytest.approx(1 / 4 - 1 / 8 * 4 / 48, abs=3e-3)
    assert arms["closed loop"].mean_pain < 0.7 * arms["constant"].mean_pain


def test_the_daily_rhythm_is_the_diarys():
    days = np.arange(0, 30, 0.21)
    record = {"days": days, "hours": days % 1 * 24, "ratings": 5 + np.cos(2 * np.pi * (days - 7 / 24))}
    record["ratings"] += np.random.default_rng(0).normal(0, 1, len(days))
    files = {"training.json": json.dumps({key: values.tolist() for key, values in record.items()}).encode()}
    assert diary_rhythm(replace(trained(), files=files)) == pytest.approx((7, 1 / math.sqrt(1.5)), rel=0.15)


def test_natural_pain_is_followed_imperfectly_and_its_timeline_stays_small(monkeypatch):
    monkeypatch.setattr("hil_sim.loop.trace.MAX_POINTS", 500)
    (day,) = find_scenarios(["day"], brain().subject)
    outcome = play(own_rig(brain().subject), day.model_copy(update={"duration": 1500.0, "seeds": 1}), _linked())
    series = outcome.timeline.series
    assert outcome.passed and outcome.decisions == 1500 and len(outcome.timeline.t) <= 500
    assert 0.1 < np.corrcoef(series["pain"][5:], series["probability"][5:])[0, 1] < 0.99


def test_a_slow_run_says_how_far_it_is(monkeypatch, caplog):
    clock = iter(np.arange(0, 1000, 8.0))
    monkeypatch.setattr(_pace, "monotonic", lambda: next(clock))
    monkeypatch.setattr(_pace, "_spoke_s", 0.0)
    with caplog.at_level(logging.INFO, "hil_sim"):
        assert list(_pace.paced(range(6), "Playing")) == list(range(6))
    assert caplog.messages == ["Playing: 50%, about 0:24 left.", "Playing: 100%, about 0:00 left."]
    with caplog.at_level(logging.INFO, "hil_sim"):
        list(_pace.paced(range(3), "Seed 1 of 3", 2))
    assert caplog.messages[-1] == "Seed 1 of 3: 100%, about 0:48 left."
