"""The contacts and filters of each RC+S channel: those of the training sessions, or else the user's."""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence

from edge.channels import find_channel
from edge.errors import InputError
from firmware_params.implants.manifest import ImplantManifest
from firmware_params.implants.options import StimulationOptions
from firmware_params.implants.program import Channel, Montage

CONTACTS_PER_LEAD = 8

# Hz by the device's code: high pass, then the two low-pass stages.
_FILTERS: dict[str, dict[int, float]] = {
    "hpf": {0: 0.85, 16: 1.2, 32: 3.3, 96: 8.6},
    "lpf1": {9: 450, 18: 100, 36: 50},
    "lpf2": {9: 100, 11: 160, 12: 350, 14: 1700},
}
_PAIR = r"E?(\d{1,2}) ?- ?E?(\d{1,2})"


def montage_of(codes: Mapping[str, int], slot: int) -> Montage | None:
    """From a session's contact masks and filter codes. None if one is not a single contact or a known filter."""
    masks = codes["plusInput"], codes["minusInput"]
    if any(mask.bit_count() != 1 for mask in masks) or any(codes[key] not in _FILTERS[key] for key in _FILTERS):
        return None
    plus, minus = (mask.bit_length() - 1 + CONTACTS_PER_LEAD * (slot // 2) for mask in masks)
    high, first, second = (_FILTERS[key][codes[key]] for key in _FILTERS)
    return Montage(contacts=(plus, minus), filters_hz=(high, first, second))


def _by_channel(specs: Sequence[str], names: Sequence[str], flag: str) -> dict[str, str]:
    """`CHANNEL=VALUE`, or a bare value for every other channel."""
    found: dict[str, str] = {}
    for spec in sorted(specs, key=lambda spec: "=" in spec):
        name, _, value = (part.strip() for part in spec.rpartition("="))
        if name and (index := find_channel(name, names)) is None:
            raise InputError(f"{flag}: the detector reads no channel '{name}'. It reads: {', '.join(names)}.")
        found |= dict.fromkeys([names[index or 0]] if name else names, value)
    return found


def _contacts(text: str, channel: Channel) -> tuple[int, int]:
    first = CONTACTS_PER_LEAD * (channel.slot // 2)
    match = re.fullmatch(_PAIR, text, re.IGNORECASE)
    plus, minus = map(int, match.groups()) if match else (-1, -1)
    if plus == minus or not {plus, minus} <= set(range(first, first + CONTACTS_PER_LEAD)):
        raise InputError(
            f"--contacts: cannot use '{text}' for {channel.name}. It is channel {channel.slot}, which takes two "
            f"contacts from {first} to {first + CONTACTS_PER_LEAD - 1}, as in {first + 2}-{first}. If it is on the "
            "other lead, train again with --sense-channel."
        )
    return plus, minus


def _filters(text: str) -> tuple[float, float, float]:
    allowed = [{f"{hz:g}": hz for hz in sorted(codes.values())} for codes in _FILTERS.values()]
    parts = [part.strip() for part in text.split(",")]
    if len(parts) != len(allowed) or any(part not in own for part, own in zip(parts, allowed, strict=True)):
        choices = ["/".join(own) for own in allowed]
        raise InputError(
            f"--filters: cannot use '{text}'. Give the high pass ({choices[0]}), the first low pass ({choices[1]}) and "
            f"the second ({choices[2]}) in Hz, as in 0.85,100,100."
        )
    high, first, second = (own[part] for part, own in zip(parts, allowed, strict=True))
    return high, first, second


def _known(
    manifest: ImplantManifest, options: StimulationOptions
) -> Iterator[tuple[str, tuple[int, int] | None, tuple[float, float, float] | None]]:
    channels = manifest.program.sensing.channels
    names = [channel.name for channel in channels]
    if len(names) > 1 and any("=" not in spec for spec in options.contacts):
        raise InputError(f"--contacts: write CHANNEL=PLUS-MINUS for each of {', '.join(names)}.")
    contacts, filters = (
        _by_channel(options.contacts, names, "--contacts"),
        _by_channel(options.filters, names, "--filters"),
    )
    for channel in channels:
        name, trained = channel.name, manifest.montages.get(channel.name)
        named = re.search(rf"ch{channel.slot}_E(\d+)-E(\d+)$", name)  # as the reader of sessions names a channel
        sensed = trained.contacts if trained else (int(named[1]), int(named[2])) if named else None
        pair = _contacts(contacts[name], channel) if name in contacts else sensed
        own_hz = _filters(filters[name]) if name in filters else trained.filters_hz if trained else None
        if (sensed and set(pair or ()) != set(sensed)) or (trained and own_hz != trained.filters_hz):
            raise InputError(
                f"{name} was recorded with {trained.text if trained else 'the contacts in its name'}, and the "
                "thresholds hold only for those. Leave out --contacts and --filters."
            )
        yield name, pair, own_hz


def montages_for(manifest: ImplantManifest, options: StimulationOptions) -> dict[str, Montage]:
    """By channel, for those whose contacts and filters are both known."""
    return {name: Montage(contacts=pair, filters_hz=hz) for name, pair, hz in _known(manifest, options) if pair and hz}


def lacking_flags(manifest: ImplantManifest, options: StimulationOptions) -> list[str]:
    """The options that would supply what is unknown."""
    known = list(_known(manifest, options))
    flags = [f"--contacts {shlex.quote(f'{name}=PLUS-MINUS')}" for name, pair, _ in known if not pair]
    return flags + ["--filters HIGH,LOW1,LOW2"] * any(not hz for *_, hz in known)
