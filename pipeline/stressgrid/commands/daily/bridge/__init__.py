"""The bridge: the change between two days, split by the inputs that made it."""
