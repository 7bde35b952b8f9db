"""Small programs for the tests."""

from firmware_params.implants.profile import load_profile
from firmware_params.implants.program import Band, Channel, Detector, Input, Program, Sensing


def sensing(device="rcs", fft_size=None, bins=((10, 12),), **settings):
    profile = load_profile(device)
    defaults = {
        "sfreq": profile.sfreqs[0],
        "interval_ms": 200,
        "shift": profile.max_shift,
        "channels": (Channel(name="a", slot=0, trim=profile.default_trim),),
        "bands": tuple(Band(channel=0, first_bin=a, last_bin=b, slot=slot) for slot, (a, b) in enumerate(bins)),
    }
    return Sensing.on(profile, fft_size or profile.fft_sizes[0], **(defaults | settings))


def detector(band=0, **settings):
    return Detector(**({"inputs": (Input(band=band, weight=1),), "thresholds": (100,)} | settings))


def program(*detectors, therapy=None, **settings):
    return Program(sensing=sensing(**settings), detectors=detectors or (detector(),), therapy=therapy)
