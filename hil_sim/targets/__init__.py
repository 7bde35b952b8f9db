"""The forms of a decoder that a scenario can be played to."""
