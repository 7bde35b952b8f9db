"""Training and judging the acute pain onset detector (Sun et al. 2021)."""
