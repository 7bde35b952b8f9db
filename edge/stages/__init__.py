"""The steps from samples to a state: frame, quality, features, gate, model, policy.

Each keeps its own state, and can be tested alone. At these sizes NumPy's calls cost more than their arithmetic, so a
stage allocates nothing in a usual update: what it returns is its own array, and holds until its next call.
"""
