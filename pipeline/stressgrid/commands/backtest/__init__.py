"""Margin backtests: one book against a price history, or a series of days against what followed each."""
