"""`run` and `check`: the daily run, and its stages."""
