"""The host's end of the serial link to the example firmware, on an emulated chip or a physical board."""
