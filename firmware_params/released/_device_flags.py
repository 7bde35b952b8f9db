"""In version 0.2.0 a subclass of `Implant` set flags. Each now lends it the answers of the device that had it."""

import pkgutil

_ANSWERS = {
    "integer_fft": ("rcs:Summit", ("arithmetic",)),
    "numbers_channels": ("rcs:Summit", ("stated_wiring",)),
    "chosen_word_bits": ("pcs:Activa", ("word_bits_refusal",)),
    "rises_only": ("percept:Percept", ("detector_problems", "therapy_problems")),
    "logs_power": ("percept:Percept", ("own_logs",)),
}


def answer_by_flags(device: type) -> None:
    for flag, (donor, names) in _ANSWERS.items():
        if flag in vars(device):
            source = pkgutil.resolve_name(
                f"firmware_params.implants.devices.{donor if vars(device)[flag] else 'base:Implant'}"
            )
            for name in names:
                setattr(device, name, getattr(source, name))
