"""One folder for each family: arrays in, a fitted model out, and its diagnostics."""
