"""Reading the default fund's columns of a result, for the studies and the reports alike."""

import pandas as pd

# The column of the `scenarios` table that holds each cover standard's requirement.
COVER_COLUMNS = {"cover1": "cover1", "cover2": "cover2", "emir": "cover_emir"}


def shortfalls(days: pd.DataFrame, statistic: str) -> pd.Series:
    """By how much each day's fund was under the requirement or failed the verdict's test, whichever is more."""
    shortfall = days[f"shortfall_by_{statistic}"]
    headroom = f"headroom_by_{statistic}"
    return shortfall.clip(lower=-days[headroom]) if headroom in days else shortfall
