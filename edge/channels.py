"""The one answer to "which channel is this?", and to "which side is it on?"."""

import logging
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

from edge.errors import InputError

Side = Literal["left", "right"]

_REGION = "(?:acc|ofc|stn|gpi|vim)"
_SIDE_WORD = re.compile(
    rf"(?i:(?<![a-z])(?:left|right)(?!over|s\b|eous)|(?<={_REGION})(?:left|right)(?![a-z]))|(?<=[a-z])(?:Left|Right)"
)
_SIDE_LETTER = re.compile(rf"(?i:(?<![^\W_])[lr](?={_REGION}?(?![^\W_])))|(?<=\d)[LR](?![^\W_])")
_IMPLANT = re.compile(r"(?i)(left|right|implant\d)_(.+)")  # how training tells apart two implants' channels

_ELECTRODE = re.compile(
    r"(?:fp|afp?|aff|ff[ct]|f[ct]?|fcc|ftt|tp?|ttp|tpp|cp?|ccp|cpp|po?|ppo|poo|oi?|i|n)(?:z|[1-9]|10)h?|[am][12]"
)
_RENAMED = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}  # the 10-20 system's old names
_PREFIX = re.compile(r"eeg\d*|exg\d*|raw|pol|ch(an(nel)?)?\d*|\d+")
_SUFFIX = re.compile(r"ref\d?|[lr][em]|ar|av[egr]?|average|car|cle|cms|gnd|[am][12]|a1?a?2|m1m2|eeg|raw|[umµμ]?v|\d+")
_JOINED = re.compile(r"^eeg(?=[a-z])|(?<=[\dz])(?=ref$|[am][12]$)")
# BioSemi's large caps and depth electrodes count their contacts in lettered banks, where C3 is merely the third of C.
_BANKED = re.compile(r"c([7-9]|\d\d)")
_NUMBERED = re.compile(
    r"(?:(?:eeg|exg|lfp|raw|td|ch|chan|channel|col|column|signal|input|key|electrode|unnamed)[\W_]*)*\d*"
)
# The OpenBCI GUI and Unicorn Recorder number a board's inputs, which BrainFlow names by the maker's usual montage.
_INPUT = re.compile(r"EXG Channel (\d\d?)|EEG (\d\d?)")
_CYTON = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2", "F7", "F8", "F3", "F4", "T7", "T8", "P3", "P4")
_UNICORN = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")

log = logging.getLogger(__name__)


def split_side(name: str) -> tuple[Side | None, str]:
    """The side that a name states, and the rest of it: `leftacc`, `L acc` and `acc_Left` give left and `acc`.

    A word outranks a letter, and a name that states both sides has none.
    """
    for pattern in (_SIDE_WORD, _SIDE_LETTER):
        if letters := {found[0].lower() for found in pattern.findall(name)}:
            if len(letters) > 1:
                break
            return "left" if letters == {"l"} else "right", pattern.sub("", name).strip(" _.-")
    return None, name.strip()


def side_of(name: str) -> Side | None:
    """The side that a channel's name or a file's path states. In a path, the deepest mention counts."""
    return next((side for part in reversed(re.split(r"[/\\]", name)) if (side := split_side(part)[0])), None)


@lru_cache(maxsize=4096)
def channel_key(name: str) -> str:
    """What two spellings of one name share: `EEG C3-REF` and `c3`, or `Left ACC` and `acc_L`."""
    side, rest = split_side(name)
    return (side or "") + re.sub(r"^eeg[ _-]+(?=.)|-(ref|le)$|\.+$|[\s_]|\(\)|\[\]", "", rest.casefold())


def _words(label: str) -> list[str]:
    """What is left of a label without prefixes, units and references that are not on the scalp."""
    words = re.findall(r"[^\W_]+'?", _JOINED.sub(" ", label.strip().lower()))
    while words and _PREFIX.fullmatch(words[0]):
        del words[0]
    return words[:1] + [word for word in words[1:] if not _SUFFIX.fullmatch(word)]


@lru_cache(maxsize=256)
def _electrodes(labels: tuple[str, ...]) -> tuple[str | None, ...]:
    parsed = [_words(label) for label in labels]
    if any(len(words) == 1 and _BANKED.fullmatch(words[0]) for words in parsed):
        return (None,) * len(labels)
    parsed = [words if words and _ELECTRODE.fullmatch(words[0]) else [] for words in parsed]
    references = [words[1:] for words in parsed if len(words) > 1]
    shared = references[0] if len(references) > 1 and references.count(references[0]) == len(references) else []
    return tuple(_RENAMED.get(words[0], words[0]) if words and words[1:] in ([], shared) else None for words in parsed)


def electrodes(labels: Sequence[str]) -> tuple[str | None, ...]:
    """Each label's 10-05 electrode in lower case, or None: `EEG C3-Ref`, `c3..` and `C3:A2` give `c3`, and T3 `t7`.

    `C3-Fz` counts if every pair has that same reference. A bipolar chain, or a lettered bank, has no electrodes.
    """
    return _electrodes(tuple(labels))


def find_channel(name: str, channels: Sequence[str], side: str | None = None) -> int | None:
    """A channel's position by its exact name, or else by the only one spelled like it, or on the same electrode.

    `side` is the implant that `channels` come from: with `left`, the name `left_ch0` finds `ch0`.
    """
    if name in channels:
        return channels.index(name)
    alike = [row for row, channel in enumerate(channels) if channel_key(channel) == channel_key(name)]
    if not alike and (electrode := electrodes([name])[0]):
        alike = [row for row, other in enumerate(electrodes(channels)) if other == electrode]
    if not alike and (match := _INPUT.fullmatch(name)):
        row, other = (int(match[1]), numbered(4)) if match[1] else (int(match[2]) - 1, _UNICORN)  # 4: a Ganglion's
        alike = [row] if tuple(channels) in (_CYTON[:8], _CYTON, other) and 0 <= row < len(channels) else []
    if not alike and (match := _IMPLANT.fullmatch(name)) and match[1].lower() == side:
        return find_channel(match[2], channels)
    return alike[0] if len(alike) == 1 else None


def numbered(n_channels: int) -> tuple[str, ...]:
    return tuple(f"ch{number}" for number in range(1, n_channels + 1))


def means_nothing(name: str) -> bool:
    """Whether a name only numbers its channel, as `ch1`, `EEG 2` and `3` do."""
    return len(name) < 64 and bool(_NUMBERED.fullmatch(name.strip().casefold()))


def choose_channels(
    wanted: Sequence[str],
    available: Sequence[str],
    mapping: Sequence[str] = (),
    source: str = "The signal",
    *,
    side: str | None = None,
    spare: bool = False,
    flag: str = "--channel-map",
) -> list[int]:
    """The row of `available` for each channel that a decoder wants. Raises InputError where that would be a guess.

    `mapping` is the user's word, given with `flag`: names or numbers from 1, in order or as WANTED=SOURCE.
    Without it, names are matched. Channels are taken in order, with a warning, only if no name matches, the source's
    names mean nothing, and it has as many as are wanted; with `spare`, as for a live board, it may have more.
    `side` is the implant that the source's path names, if any.
    """
    listing = f"{source} has {_listed(available)}; the decoder needs {_listed(wanted)}."
    if entries := [entry.strip() for text in mapping for entry in text.split(",")]:
        return _mapped(wanted, available, entries, flag, listing)
    rows = [find_channel(name, available, side) for name in wanted]
    implants = {match[1].lower() if (match := _IMPLANT.fullmatch(name)) else None for name in wanted}
    if set(rows) == {None} and len(implants) == 1 and (implant := implants.pop()):
        if {side, implant} == {"left", "right"}:
            raise InputError(f"{listing} Its path names the {side} side. Give the {implant} one's.")
        if None not in (rows := [find_channel(name, available, implant) for name in wanted]):
            log.warning("%s is taken as %s. Check that it is from that implant.", source, _listed(wanted))
    found = [row for row in rows if row is not None]
    if len(set(found)) == len(wanted):
        return found
    fits = len(available) == len(wanted) or (spare and len(available) > len(wanted))
    if found or not fits or not all(map(means_nothing, available)):
        raise InputError(f"{listing} Say which is which with {flag}, by name or by number from 1.")
    ours, theirs = _numbers(wanted), _numbers(available)
    by_number = all(map(means_nothing, wanted)) and len(set(ours)) == len(ours) and sorted(ours) == sorted(theirs)
    found = [theirs.index(number) for number in ours] if by_number else list(range(len(wanted)))
    pairs = _listed([f"{name}={available[row]}" for name, row in zip(wanted, found, strict=True)])
    log.warning("No channel names match, so they are taken in order: %s. Change this with %s.", pairs, flag)
    return found


def _numbers(names: Sequence[str]) -> list[str]:
    """`ch2` and `Channel 02` are both the second channel, wherever they stand."""
    return [re.sub(r"\D", "", name).lstrip("0") for name in names]


def _mapped(wanted: Sequence[str], available: Sequence[str], entries: list[str], flag: str, listing: str) -> list[int]:
    if all("=" in entry for entry in entries):
        pairs = {find_channel(key.strip(), wanted): own.strip() for key, _, own in (e.partition("=") for e in entries)}
        entries = [pairs[position] for position in range(len(wanted)) if position in pairs]
    if len(entries) != len(wanted):
        raise InputError(f"{flag} must give a source for each of the {len(wanted)} channels. {listing}")
    rows = []
    for entry in entries:
        if (row := named_or_numbered(entry, available)) is None:
            raise InputError(f"{flag}: '{entry}' is no channel, nor a number from 1 to {len(available)}. {listing}")
        rows.append(row)
    return rows


def named_or_numbered(entry: str, channels: Sequence[str]) -> int | None:
    """The position of a channel that a user gave by name, or by number from 1."""
    if entry.isdecimal() and entry not in channels:
        return int(entry) - 1 if len(entry) < 9 and 1 <= int(entry) <= len(channels) else None
    return find_channel(entry, channels)


def _listed(names: Sequence[str], most: int = 40) -> str:
    return ", ".join(name[:40] for name in names[:most]) + (f" and {len(names) - most} more" * (len(names) > most))
