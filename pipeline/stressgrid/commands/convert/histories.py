"""Price histories from the reports of several dates."""

from collections.abc import Mapping, Sequence
from datetime import date
from itertools import pairwise

import pandas as pd

from stressgrid.base.errors import Findings
from stressgrid.reading.jse.report import Contract

Days = Mapping[date, Sequence[Contract]]
_COLUMNS = ["date", "underlying", "price"]
# One underlying's futures on one day: each expiry's quote.
_Curve = dict[date, float]


def contract_history(days: Days) -> pd.DataFrame:
    """A series for each future, named by its contract_id, from which spread margins are calibrated."""
    rows = [
        (day, contract.contract_id, contract.price)
        for day, contracts in days.items()
        for contract in contracts
        if contract.kind == "future"
    ]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _chained(name: str, curves: Mapping[date, _Curve], is_yield: bool, findings: Findings) -> dict[date, float]:
    """Back from the last day's nearest future. Each move is one contract's, so a roll is not taken for a move."""
    days = sorted(curves, reverse=True)
    last = curves[days[0]]
    levels = {days[0]: last[min(last)]}
    for later, earlier in pairwise(days):
        shared = curves[later].keys() & curves[earlier].keys()
        if not shared:
            findings.warn(f"{name}: no future is in both {earlier} and {later}, so its history starts on {later}")
            break
        before = curves[earlier][min(shared)]
        after = curves[later][min(shared)]
        levels[earlier] = levels[later] - (after - before) if is_yield else levels[later] * before / after
    return levels


def underlying_history(days: Days, findings: Findings) -> pd.DataFrame:
    curves: dict[str, dict[date, _Curve]] = {}
    yields = set()
    for day, contracts in days.items():
        for contract in contracts:
            if contract.kind == "future" and contract.price is not None:
                curves.setdefault(contract.underlying, {}).setdefault(day, {})[contract.expiry] = contract.price
                if contract.quote != "price":
                    yields.add(contract.underlying)
    rows = [
        (day, name, round(level, 10))
        for name, own in curves.items()
        for day, level in _chained(name, own, name in yields, findings).items()
    ]
    return pd.DataFrame(sorted(rows), columns=_COLUMNS)
