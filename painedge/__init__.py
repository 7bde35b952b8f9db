"""The command line: parse, call, print."""

from edge.moved import keep_released_paths

keep_released_paths(__name__, __file__)
