"""The search for the scenario that nobody listed."""
