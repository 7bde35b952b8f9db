"""Each format now lists its own suffixes, in `trainer.readers.formats.FORMATS`."""

from trainer.readers.formats import walk

RECORDING_SUFFIXES = (".edf", ".bdf", ".vhdr", ".eeg", ".vmrk", ".set", ".fdt", ".fif", ".npz", ".npy", ".mat")
