"""Training many patients at once."""
