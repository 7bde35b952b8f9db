"""The chronic pain decoder: its problem, final fit, scoring, check and report."""
