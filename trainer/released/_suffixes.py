"""Each format now lists its own suffixes, in `trainer.readers.formats.FORMATS`."""

RECORDING_SUFFIXES = (".edf", ".bdf", ".vhdr", ".eeg", ".vmrk", ".set", ".fdt", ".fif", ".npz", ".npy", ".mat")
