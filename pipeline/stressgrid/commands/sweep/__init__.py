"""`sweep`: margin against fund size over a range of settings."""
