"""From a bundle, a run's options and a signal to a streaming decoder."""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from pydantic import ConfigDict, Field

from edge.bundle import Bundle
from edge.decision import StreamDecoder
from edge.errors import InputError
from edge.manifest import Manifest
from edge.stages._policy import PolicyOptions


class RunOptions(PolicyOptions):
    model_config = ConfigDict(title="Decoding")

    channel_map: tuple[str, ...] = Field(
        (), title="LIST", description="The source of each of the decoder's channels, by name or number: 3,1,C4."
    )
    hop: float = Field(1.0, gt=0, title="SECONDS", description="Time from one decision to the next.")
    duration: float | None = Field(None, gt=0, title="SECONDS", description="Stop after this much stream.")
    stimulating: bool = Field(False, description="Stimulation is on by intent, so the gate should expect its artefact.")
    recording: int | None = Field(
        None, ge=1, title="N", description="Which recording of a file, or which run of a folder, if it holds several."
    )
    start: datetime | None = Field(
        None, description="Local time of the first sample, for a decoder that uses the hour."
    )
    wait: bool = Field(False, description="Wait for a board or a trigger port that is absent at the start.")
    history_file: Path | None = Field(
        None, title="JSON", description="Where a --history decoder keeps its past. Default: in --record-dir."
    )


@dataclass(frozen=True)
class Feed:
    """The signal that a decoder is opened for. A board's channel names are only its maker's defaults."""

    name: str
    sfreq: float | None  # None, and no channels, stand for those of training
    channels: tuple[str, ...]
    start: datetime | None = None
    is_board: bool = False
    rail_uv: float | None = None


def chronic_decoder(bundle: Bundle, options: RunOptions, feed: Feed) -> StreamDecoder:
    from edge.decoder import Decoder, require_front_end

    manifest, quality = bundle.manifest(Manifest), require_front_end(bundle).quality
    if manifest.context.hour and feed.start is None:
        raise InputError(
            f"{feed.name} has no start time, and this decoder takes the hour of day. Give it with --start."
        )
    if rail_uv := options.rail_uv or manifest.options.get("rail_uv") or feed.rail_uv:
        quality = quality.model_copy(update={"rail_uv": rail_uv})
    policy = options.policy(manifest.policy)
    decoder = Decoder(bundle, options.hop, sfreq=feed.sfreq, start=feed.start, policy=policy, quality=quality)
    decoder.stimulating = options.stimulating
    return decoder


def onset_decoder(bundle: Bundle, options: RunOptions, feed: Feed) -> StreamDecoder:
    from edge.onset.decoder import OnsetDecoder

    if unused := options.model_fields_set & {"hop", *PolicyOptions.model_fields} - {"rail_uv"}:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in sorted(unused))
        raise InputError(f"{bundle.path} is an onset detector, which keeps its own timing. Leave out {flags}.")
    rail_uv = options.rail_uv or feed.rail_uv
    if not options.channel_map:
        # It can do without some channels, and watch the source's own eye leads.
        with suppress(InputError) if feed.is_board else nullcontext():
            return OnsetDecoder.load(bundle, feed.sfreq, feed.channels or None, rail_uv)
    return OnsetDecoder.load(bundle, feed.sfreq, rail_uv=rail_uv)


Opener = Callable[[Bundle, RunOptions, Feed], StreamDecoder]
DECODERS: dict[str, Opener] = {"decoder": chronic_decoder, "onset": onset_decoder}
