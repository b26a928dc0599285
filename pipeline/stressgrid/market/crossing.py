"""Carrying positions from one day to a later one, across the ex-date of a split or a consolidation."""

from collections.abc import Sequence

import numpy as np

from stressgrid.base.arrow import places_in
from stressgrid.base.errors import Findings, Problem, did_you_mean
from stressgrid.market.adjustments import Adjustment, adjustments_in, simple_ratio, suspected
from stressgrid.market.day import Day
from stressgrid.market.market import Market
from stressgrid_engine.arrays import Flags, Floats

# An exchange rounds the new contract size and the new strike.
_ROUNDING = 0.005


def adjustments_between(days: Sequence[Day]) -> list[Adjustment]:
    """Those in any of the days' tables that go ex after the first day and by the last."""
    first = np.datetime64(days[0].settings.valuation_date)
    last = np.datetime64(days[-1].settings.valuation_date)
    return [row for row in adjustments_in(day.tables["adjustments"] for day in days) if first < row.ex_date <= last]


def _later(before: Market, after: Market, values: Floats) -> Floats:
    """A figure of each of `after`'s contracts, in the order of `before`'s; NaN for one that is no longer listed."""
    return np.asarray(np.append(values, np.nan)[places_in(before.contract_ids, after.contract_ids)])


def _growth(before: Market, after: Market, *, per_contract: bool = False) -> Floats:
    """Each future's later price, or value, as a multiple of its earlier one. NaN where that says nothing of a split."""
    contracts = before.contracts
    old = contracts.value if per_contract else contracts.price
    new = _later(before, after, after.contracts.value if per_contract else after.contracts.price)
    telling = (contracts.sign == 0) & ~contracts.yield_quoted & (old > 0) & (new > 0)
    return np.asarray(np.divide(new, old, out=np.full(len(old), np.nan), where=telling))


def _middle(growth: Floats) -> float | None:
    known = growth[~np.isnan(growth)]
    return float(np.median(known)) if len(known) else None


def growth_of(name: str, before: Market, after: Market) -> float | None:
    """What an underlying's futures prices were multiplied by, if they show it."""
    return _middle(_growth(before, after)[before.contracts.underlying == before.underlyings.index(name)])


def _ratios(before: Day, after: Day, adjustments: Sequence[Adjustment], findings: Findings) -> Floats:
    """New units for each old one, by contract. One that expired before the ex-date ended in the old units."""
    market = before.market
    ratios = np.ones(len(market.contracts))
    last_date = before.listing.last_date
    for name in dict.fromkeys(row.underlying for row in adjustments):
        rows = [row for row in adjustments if row.underlying == name]
        if name not in market.underlyings:
            findings.warn(
                f"{rows[0]} is not used: the day has no such underlying{did_you_mean(name, market.underlyings)}"
            )
            continue
        own = market.contracts.underlying == market.underlyings.index(name)
        together = rows[-1]._replace(ratio=float(np.prod([row.ratio for row in rows])))
        growth = _middle(_growth(market, after.market)[own & ~(last_date < together.ex_date)])
        if growth and together.is_unmistakable and not together.is_shown_by(growth):
            findings.warn(
                f"{together} is not applied: its futures moved by {100 * (growth - 1):+.1f}%, which shows no such "
                "change; check the date, and that the ratio is new units to old"
            )
            continue
        for row in rows:
            ratios[own & ~(last_date < row.ex_date)] *= row.ratio
    return ratios


def new_contracts_per_old(
    before: Day, after: Day, adjustments: Sequence[Adjustment], held: Flags, findings: Findings
) -> Floats:
    """For each of `before`'s contracts, how many of `after`'s it has become: ratio × old size ÷ new size.

    The exchange may multiply the positions or the contract size. Either way a strike is divided by the ratio.
    """
    old = before.market
    new = after.market
    ratios = _ratios(before, after, adjustments, findings)
    resized = np.nan_to_num(_later(old, new, new.contracts.quotes.size) / old.contracts.quotes.size, nan=1.0)
    by_size_alone = (resized != 1) & (np.abs(ratios / resized - 1) <= _ROUNDING)
    strike = old.contracts.strike
    wrong_strike = np.abs(_later(old, new, new.contracts.strike) * ratios - strike) > _ROUNDING * np.abs(strike)
    for faulty, cause in (
        (old.contracts.yield_quoted, "this is quoted as a yield, which a row of adjustments cannot apply to"),
        (wrong_strike, "after the adjustment, this option's strike must be the old one divided by the ratio"),
    ):
        for name in old.contract_ids.filter(held & (ratios != 1) & faulty).to_pylist():
            findings.problems.append(Problem("instruments", None, "contract_id", name, cause))
    return np.where((ratios == 1) | by_size_alone, 1.0, ratios / resized)


def suspected_splits(
    before: Market, after: Market, adjustments: Sequence[Adjustment], held: Flags, ex_date: object
) -> dict[str, str]:
    """A warning for each held underlying with no adjustment whose contracts' values moved by about a simple ratio."""
    listed = {row.underlying for row in adjustments}
    by_contract = _growth(before, after, per_contract=True)
    underlying = before.contracts.underlying
    jumped = np.abs(np.log(by_contract)) > np.log(1.5)
    found = {}
    for row in np.intersect1d(underlying[held], underlying[jumped]):
        name = before.underlyings[row]
        growth = _middle(by_contract[underlying == row])
        if name not in listed and growth and (ratio := simple_ratio(growth)):
            found[name] = suspected(name, ex_date, growth, ratio)
    return found
