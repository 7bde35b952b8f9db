"""What a decoder's features are, and how they are computed."""
