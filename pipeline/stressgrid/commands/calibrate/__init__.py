"""`calibrate`: margin parameters from history."""
