"""Released names that have moved or been retired; `edge.moved` serves them at their old paths."""
