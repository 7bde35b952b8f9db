"""Folds, labels, figures, nulls and the verdict."""
