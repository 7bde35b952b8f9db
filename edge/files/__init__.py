"""Reading and writing files, under the one rule for outputs."""
