"""CPMI-IOSCO item 6.5, which covers the last twelve months however long the backtest is."""

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.commands.backtest.statistics import coverage_pct, mean_shortfall
from stressgrid.commands.backtest.totals import Shortfalls
from stressgrid.reading.dates import Dates
from stressgrid.results.columns import figures, text
from stressgrid.results.summaries import BacktestYear
from stressgrid_engine.arrays import Ints


def disclosure(end: Dates, accounts: Ints, shortfalls: Shortfalls) -> tuple[BacktestYear, pa.Table]:
    """The year's figures for the summary, and as a table. Each argument has an entry for each window."""
    year_before = np.datetime64((pd.Timestamp(end[-1]) - pd.DateOffset(years=1)).date())
    recent = end > year_before
    observations = int(accounts[recent].sum())
    breaches = int(shortfalls.breaches[recent].sum())
    coverage = coverage_pct(breaches, observations)
    items = [
        ("6.5.1", "Breaches of initial margin, at account level", breaches),
        ("6.5.2", "Observations", observations),
        ("6.5.3", "Achieved coverage, percent", coverage),
        ("6.5.4", "Peak uncovered exposure", int(shortfalls.peak[recent].max()) / 100),
        ("6.5.5", "Average uncovered exposure", mean_shortfall(shortfalls.total[recent], breaches)),
    ]
    reference, description, value = zip(*items, strict=True)
    year: BacktestYear = {
        "first_date": str(end[recent][0]),
        "last_date": str(end[-1]),
        "windows": int(recent.sum()),
        "observations": observations,
        "breaches": breaches,
        "coverage_pct": coverage,
    }
    return year, pa.table({"reference": text(reference), "item": text(description), "value": figures(value)})
