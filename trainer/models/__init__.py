"""Estimators, and the batched scorers that validate them."""
