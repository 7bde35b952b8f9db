"""In version 0.2.0 an `Implant` had five flags. Each now stands for the answers of the device that had it."""

import pkgutil


class _Flag:
    """Reads True on a device that answers as `donor` does."""

    def __init__(self, donor: str, *answers: str) -> None:
        self._donor, self._answers = donor, answers

    def _source(self, is_set: bool) -> type:
        source: type = pkgutil.resolve_name(
            f"firmware_params.implants.devices.{self._donor if is_set else 'base:Implant'}"
        )
        return source

    def __get__(self, _: object, device: type) -> bool:
        return all(getattr(device, name) == getattr(self._source(True), name) for name in self._answers)

    def lend(self, device: type, is_set: bool) -> None:
        for name in self._answers:
            if name not in vars(device):
                setattr(device, name, getattr(self._source(is_set), name))


class _DeviceFlags:
    """A subclass that sets a flag is lent its answers."""

    integer_fft = _Flag("rcs:Summit", "arithmetic")
    numbers_channels = _Flag("rcs:Summit", "stated_wiring")
    chosen_word_bits = _Flag("pcs:Activa", "word_bits_refusal")
    rises_only = _Flag("percept:Percept", "detector_problems", "therapy_problems")
    logs_power = _Flag("percept:Percept", "own_logs")

    def __init_subclass__(cls) -> None:
        for name, flag in vars(_DeviceFlags).items():
            if isinstance(flag, _Flag) and name in vars(cls):
                flag.lend(cls, vars(cls)[name])
