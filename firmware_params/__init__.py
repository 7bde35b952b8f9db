"""Quantisation, integer reference arithmetic, C sources, and each implant's limits and parameter files."""

from edge.moved import keep_released_paths

keep_released_paths(__name__, __file__)
