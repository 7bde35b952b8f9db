"""The options, turned into a device's settings before any band is chosen."""

import logging
import math

from edge.errors import InputError
from firmware_params.implants._rules import ramp_problems, rate_problems, refuse
from firmware_params.implants.devices import DEVICES, implant
from firmware_params.implants.limits import check_program
from firmware_params.implants.profile import Evidence, Profile, load_profile
from firmware_params.implants.program import Channel, Detector, Program, Sensing
from trainer.data.dataset import Dataset
from trainer.implant.options import DeviceOptions
from trainer.options import TrainOptions

log = logging.getLogger(__name__)


def choose_profile(options: TrainOptions, device: DeviceOptions) -> Profile:
    """The device's profile. Options that it cannot honour are refused, never ignored."""
    if device.device is None:
        raise InputError(f"Name the implant with --device: {', '.join(DEVICES)}.")
    profile = load_profile(device.device, device.profile)
    mode = profile.mode(is_dual(profile, device))
    fixed = "its threshold mode fixes the FFT"
    words = implant(profile.device).word_bits_refusal
    rules = (
        (f"--model {options.model}", options.model != "lda", "its detector is a linear discriminant"),
        ("--preset study", options.is_study, "it computes neither multitaper spectra nor z-scores"),
        ("--hour", options.hour, "its detector has no clock input"),
        ("--history", options.history, "its detector keeps no past clips"),
        ("--tune", options.tune, "the search already chooses its inputs inside each fold"),
        ("--word-bits", device.word_bits and words, words),
        ("--veto", device.veto and min(profile.detectors, profile.bands_per_channel) < 2, "it has one detector"),
        ("--max-channels", options.max_channels, "the search chooses its inputs, up to --max-inputs"),
        ("--gain-trim", device.gain_trim and not profile.default_trim, "it has no gain trims"),
        ("--adaptive-only", device.adaptive_only and not profile.adaptive_range_hz, "it can stimulate on any band"),
        ("--fft-size", profile.fixed_modes and device.fft_size not in (None, mode.fft_size), fixed),
        ("--fft-interval-ms", profile.fixed_modes and device.fft_interval_ms not in (None, mode.interval_ms), fixed),
        (f"--fft-size {device.fft_size}", device.fft_size not in (None, *profile.fft_sizes), _sizes(profile)),
        ("--max-inputs", (device.max_inputs or 0) > profile.max_inputs, f"it takes at most {profile.max_inputs}"),
    )
    broken = [
        f"{flag} does not apply to the {profile.name}: {why}. Leave it out." for flag, given, why in rules if given
    ]
    ramps_s = device.model_dump(include={"ramp_up_s", "ramp_down_s"}, exclude_none=True)
    for name, seconds in ramps_s.items():
        broken += ramp_problems(f"--{name.replace('_', '-')}", seconds, 0, profile)
    refuse([*broken, *rate_problems(device.stim_hz, profile)])
    chosen = {"dual" if is_dual(profile, device) else "single": mode.model_copy(update=ramps_s)}
    return profile.model_copy(update=chosen | {"weight_bits": device.word_bits or profile.weight_bits})


def with_own_scale(profile: Profile, dataset: Dataset, device: DeviceOptions) -> Profile:
    """A Percept's profile with this patient's own scale of power, if the reports measure it."""
    home = implant(profile.device).own_logs(dataset.device_logs)
    if not (home and is_dual(profile, device) and not device.profile and (scale := home.logs.scale)):
        return profile
    note = (
        f"Power is {scale.power_per_uv2:g} units for each squared peak microvolt, as measured in this patient on "
        f"{scale.seconds:g} s of signal and power streamed together at {', '.join(f'{hz:g}' for hz in scale.freqs_hz)} "
        f"Hz, with a typical error of {scale.fold_error - 1:.0%}. It is taken to hold at other frequencies."
    )
    log.info("%s", note)
    evidence = profile.evidence | {"power_per_uv2": Evidence(status="assumed", note=note)}
    return profile.model_copy(
        update={"power_per_uv2": scale.power_per_uv2, "scale_statistic": "mean", "evidence": evidence}
    )


def _sizes(profile: Profile) -> str:
    return f"its FFT sizes are {', '.join(map(str, sorted(profile.fft_sizes)))}"


def is_dual(profile: Profile, device: DeviceOptions) -> bool:
    return profile.dual_by_default if device.dual_threshold is None else device.dual_threshold


def blank_program(
    profile: Profile,
    channels: tuple[Channel, ...],
    source_sfreq: float | None,
    window_s: float,
    options: TrainOptions,
    device: DeviceOptions,
) -> Program:
    """A program with no bands yet. It averages the FFTs that fit in `window_s`, so one clip is one update."""
    dual = is_dual(profile, device)
    mode = profile.mode(dual)
    own_rate = next((rate for rate in profile.sfreqs if math.isclose(rate, source_sfreq or 0, rel_tol=1e-4)), None)
    sensing = Sensing.on(
        profile,
        device.fft_size or mode.fft_size,
        sfreq=device.device_sfreq or own_rate or profile.sfreqs[0],
        interval_ms=device.fft_interval_ms or mode.interval_ms,
        shift=profile.max_shift,
        channels=channels,
    )
    check_program(Program(sensing=sensing, detectors=()), profile)
    spare_samples = math.floor(window_s * sensing.sfreq) - sensing.window_samples
    if spare_samples < 0:
        raise InputError(
            f"One FFT covers {sensing.window_samples / sensing.sfreq:.3g} s, more than the window of {window_s:g} s. "
            "Use longer clips, a longer --window or a smaller --fft-size."
        )
    update_rate = math.floor(spare_samples / sensing.hop_samples + 1e-9) + 1
    blanking_ms = mode.blanking_ms if device.blanking_s is None else 1000 * device.blanking_s
    detector = Detector(
        inputs=(),
        thresholds=(0, 0) if dual else (0,),
        output_bits=profile.output_bits,
        update_rate=update_rate,
        onset=options.onset or 1,
        termination=options.termination or 1,
        holdoff=math.ceil(1000 * device.holdoff_s / (update_rate * sensing.interval_ms) - 1e-9),
        blanking=math.ceil(blanking_ms / sensing.interval_ms - 1e-9),
    )
    program = Program(sensing=sensing, detectors=(detector,))
    check_program(program, profile)
    return program
