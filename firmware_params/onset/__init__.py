"""The onset detector in integers: its constants, the reference that defines its result, and its C."""
