"""Code that only released names still need. `edge.released` serves it at its old paths."""
