"""`size`: the size of the default fund, and members' shares of it."""
