"""Quantisation, integer reference arithmetic, C sources, and each implant's limits and parameter files."""

import edge.released  # noqa: F401
