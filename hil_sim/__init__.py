"""The virtual patient, emulated hardware, faults and scenarios."""
