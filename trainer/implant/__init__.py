"""Training under an implant's limits, on the implant's own arithmetic."""
