"""A simulated patient's clips, written as each recorder would write them. Every file says that it is simulated."""

from typing import Literal

Format = Literal["edf", "npz", "percept", "rcs", "pcs"]
