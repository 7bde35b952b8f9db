"""The options of `run` that say how to decode."""

from edge._decoders import RunOptions as RunOptions  # a released name
