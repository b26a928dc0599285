"""The mathematics of stressgrid: arrays in, arrays out. Private; the public API is `stressgrid`.

Money is whole cents in int64 from the risk array or stressed P&L onward. P&L is positive for a gain;
margins, add-ons and uncovered losses are never negative.
"""
