"""Moving a decoder to a new sitting or person, from a few rated clips and what its bundle keeps."""
