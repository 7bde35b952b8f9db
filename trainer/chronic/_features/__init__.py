"""The families of features: each says how a clip is measured, and how its graph is built."""
