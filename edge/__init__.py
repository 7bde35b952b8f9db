"""The edge runtime: bundles, streaming band power, inference, the decision policy and boards."""

from edge.bundle import Bundle
from edge.decision import Decision
from edge.decoder import Decoder
from edge.errors import InputError
from edge.version import __version__

__all__ = ["Bundle", "Decision", "Decoder", "InputError", "__version__"]
