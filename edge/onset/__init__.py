"""The acute pain onset detector of Sun et al. 2021, as it runs on a stream."""
