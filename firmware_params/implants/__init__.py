"""Sensing implants: their limits, their arithmetic, and the files that program them."""
