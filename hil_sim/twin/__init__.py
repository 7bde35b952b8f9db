"""Replaying a real implant's recording through its twin."""
