"""Released constants that no code reads any longer."""

PROGRESS_EVERY = 500
GAIN_SHIFTS = 199
HORIZONS_DAYS = {"_7d": 7.0, "_30d": 30.0}
N_BLOCKS = 30
N_RESAMPLES = 1000
