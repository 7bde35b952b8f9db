"""The steps from samples to a state. Each keeps its own state, and can be tested alone."""
