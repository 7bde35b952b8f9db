"""Markers of one person's resting EEG: peak alpha frequency, band power and envelope correlation."""
