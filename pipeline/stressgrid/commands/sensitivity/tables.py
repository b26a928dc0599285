"""The cases' figures, for the whole book and by clearing member, over all their windows or those that they share."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.commands.backtest.statistics import coverage_pct
from stressgrid.commands.backtest.windows import Windows
from stressgrid.commands.sensitivity.cases import Case
from stressgrid.commands.sensitivity.outcomes import CaseOutcome
from stressgrid.reading.dates import Dates
from stressgrid_engine import coverage_tests
from stressgrid_engine.arrays import Flags

_RISE_DAYS = (1, 20)


def shared_starts(of_cases: Sequence[Windows]) -> Dates:
    """The days on which every case starts a window."""
    return reduce(np.intersect1d, [windows.start for windows in of_cases])


def _figures(outcome: CaseOutcome, members: slice, windows: Flags) -> dict[str, Any]:
    days = outcome.days
    margin = days.margin[members, windows].sum(axis=0)
    observations = int(days.accounts[members, windows].sum())
    breached = int(days.breaches[members, windows].sum())
    # Python's integers cannot overflow, and adding half of the divisor rounds half a cent up.
    mean_cents = (2 * sum(margin.tolist()) + len(margin)) // (2 * len(margin))
    return {
        "mean_margin": mean_cents / 100,
        "observations": observations,
        "breaches": breached,
        "coverage_pct": coverage_pct(breached, observations),
        "largest_shortfall": int(days.largest_shortfall[members, windows].max()) / 100,
        "peak_to_trough": coverage_tests.peak_to_trough(margin / 100),
        **{f"largest_{span}_day_rise_pct": coverage_tests.largest_rise_pct(margin / 100, span) for span in _RISE_DAYS},
    }


def case_tables(
    cases: Sequence[Case], outcomes: Sequence[CaseOutcome], members: Sequence[str], starts: Dates | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each case, and one for each case and member that has positions. `starts` picks out some windows."""
    of_book = []
    of_members = []
    for case, outcome in zip(cases, outcomes, strict=True):
        windows = outcome.windows
        chosen = np.isin(windows.start, windows.start if starts is None else starts)
        names = {"parameter": case.parameter, "value": case.value}
        period = {
            "windows": int(chosen.sum()),
            "first_date": windows.start[chosen][0].item(),
            "last_date": windows.end[chosen][-1].item(),
        }
        of_book.append(names | _figures(outcome, slice(None), chosen) | period)
        for row, member in enumerate(members):
            if outcome.days.accounts[row].any():
                of_members.append(names | {"clearing_member": member} | _figures(outcome, slice(row, row + 1), chosen))
    return pd.DataFrame(of_book), pd.DataFrame(of_members)
