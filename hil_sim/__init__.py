"""The virtual patient, emulated hardware, faults and scenarios."""

import edge.released  # noqa: F401
