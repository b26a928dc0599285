"""`sensitivity`: how the coverage and the cost of margin depend on its parameters."""
