"""From a feature table, a clip list or a folder with a diary to the rows that a model learns from."""
