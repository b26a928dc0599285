"""The quarterly CPMI-IOSCO public quantitative disclosure, from stored runs, a backtest and calls."""
