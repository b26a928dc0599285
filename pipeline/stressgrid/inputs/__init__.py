"""Private. From users' files and DataFrames to a checked, typed market."""
