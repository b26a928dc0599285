"""`scenarios`: stress scenarios from history and from rules."""
