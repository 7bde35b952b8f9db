"""An emulated microcontroller: cross-compile any freestanding C, and run its machine code."""
