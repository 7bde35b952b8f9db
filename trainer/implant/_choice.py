"""The trend that a user's options, or a trained detector, ask for."""

from edge._log_setup import LogSetup
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.profile import Profile
from trainer.data._trend_choice import TrendChoice
from trainer.data.options import DataOptions
from trainer.features.definition import parse_range_hz
from trainer.implant.options import DeviceOptions
from trainer.implant.setup import is_dual
from trainer.options import TrainOptions


def asked_for(data: DataOptions, options: TrainOptions, device: DeviceOptions, profile: Profile) -> TrendChoice:
    """`--trend-hz` also says that trends are what to train on."""
    return TrendChoice.of(
        data,
        percept_data="trends" if device.trend_hz and data.percept_data == "auto" else data.percept_data,
        centre_hz=device.trend_hz,
        ranges_hz=tuple(parse_range_hz(spec.rpartition("=")[2], "--band") for spec in options.band),
        side=device.implant,
        single_mode=profile.fixed_modes and not is_dual(profile, device),
    )


def trained_on(data: DataOptions, manifest: ImplantManifest) -> TrendChoice:
    sensing, single_mode = manifest.program.sensing, len(manifest.program.detectors[0].thresholds) == 1
    choice = TrendChoice.of(data, centre_hz=sensing.centre_hz(sensing.bands[0]), single_mode=single_mode)
    if (high_pass_hz := manifest.setup.high_pass_hz) is None:
        return choice
    setup = LogSetup(channel=sensing.channels[0].name, single_mode=single_mode, high_pass_hz=high_pass_hz)
    return TrendChoice.of(choice, setups=(setup,))
