"""CPMI-IOSCO item 6.5, which covers the last twelve months however long the backtest is."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.results.columns import figures, text
from stressgrid_engine.arrays import Cents


def disclosure(days: pa.Table, *, shortfall: Cents, peak: Cents) -> tuple[dict[str, Any], pa.Table]:
    """The year's figures for the summary, and as a table. `shortfall` and `peak` are by row of `days`."""
    end = days["end_date"].to_numpy().astype("datetime64[D]")
    year_before = np.datetime64((pd.Timestamp(end[-1]) - pd.DateOffset(years=1)).date())
    recent = end > year_before
    observations = int(days["accounts"].to_numpy()[recent].sum())
    breaches = int(days["breaches"].to_numpy()[recent].sum())
    coverage_pct = 100 - 100 * breaches / observations if observations else None
    mean = round(sum(shortfall[recent].tolist()) / breaches / 100, 2) if breaches else None
    items = [
        ("6.5.1", "Breaches of initial margin, at account level", breaches),
        ("6.5.2", "Observations", observations),
        ("6.5.3", "Achieved coverage, percent", coverage_pct),
        ("6.5.4", "Peak uncovered exposure", int(peak[recent].max()) / 100),
        ("6.5.5", "Average uncovered exposure", mean),
    ]
    reference, description, value = zip(*items, strict=True)
    year = {
        "first_date": str(end[recent][0]),
        "last_date": str(end[-1]),
        "windows": int(recent.sum()),
        "observations": observations,
        "breaches": breaches,
        "coverage_pct": coverage_pct,
    }
    return year, pa.table({"reference": text(reference), "item": text(description), "value": figures(value)})
