"""The virtual patient, emulated hardware, faults and scenarios."""

from edge.moved import keep_released_paths

keep_released_paths(__name__, __file__)
