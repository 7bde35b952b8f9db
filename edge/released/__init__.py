"""What earlier releases still need. Each top package imports this first, which makes their import paths work."""

from edge.released._finder import keep_released_paths

keep_released_paths()
