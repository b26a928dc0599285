"""Questions about a day: what if prices move, accounts trade or members fail."""
