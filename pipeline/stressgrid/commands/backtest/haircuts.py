"""Each security's haircut against its falls over every overlapping window of a history."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stressgrid.base.errors import some
from stressgrid.market.day import Day
from stressgrid.market.day_history import history_for
from stressgrid.market.history import History, HistoryLike, Underlyings
from stressgrid.market.history_in_rands import in_rands
from stressgrid.market.history_units import warn_of_units, warn_of_unlisted_splits
from stressgrid.reading.dates import Dates
from stressgrid.results.summaries import BacktestHaircuts
from stressgrid_engine.arrays import Flags, Floats
from stressgrid_engine.securities import Securities

_MOST_LISTED = 10_000
# Falls are compared at this many decimals of a percent, so that binary error cannot break a haircut that just holds.
_DECIMALS = 9
_BY_SECURITY = pa.schema(
    {
        "security": pa.string(),
        "haircut_pct": pa.float64(),
        "observations": pa.int64(),
        "proxied_observations": pa.int64(),
        "breaches": pa.int64(),
        "coverage_pct": pa.float64(),
        "worst_fall_pct": pa.float64(),
        "date": pa.date32(),
        "note": pa.string(),
    }
)


@dataclass(frozen=True)
class HaircutBacktest:
    """`digests` are those of the history. A day with no securities has no figures and no tables."""

    figures: BacktestHaircuts | None = None
    tables: dict[str, pa.Table] = field(default_factory=dict)
    digests: dict[str, str] = field(default_factory=dict)


class _Falls(NamedTuple):
    """One security's windows. A fall is in percent of today's value, and a rise is negative."""

    start: Dates
    end: Dates
    pct: Floats
    proxied: Flags


def _history_of_securities(
    day: Day, prices: HistoryLike | None, history: History | None, prepared: list[str]
) -> History | None:
    """The securities' underlyings are converted to rands and checked, as the `prepared` ones already have been."""
    market = day.market
    pledged = [market.underlyings[row] for row in np.unique(market.securities.underlying)]
    if history is None:
        return None if prices is None else history_for(day, prices, pledged)
    others = [name for name in pledged if name not in prepared]
    underlyings = Underlyings.of(market)
    warn_of_unlisted_splits(history, underlyings, day.findings, others)
    history = in_rands(history, day, day.findings, others)
    warn_of_units(history, underlyings, market, day.findings, others)
    return history


def _alone(securities: Securities, row: int) -> Securities:
    """One security, as if its underlying were the only one."""
    return Securities(
        ids=[securities.ids[row]],
        underlying=np.zeros(1, dtype=np.int64),
        yield_quoted=securities.yield_quoted[[row]],
        price=securities.price[[row]],
        haircut_pct=securities.haircut_pct[[row]],
        bond=securities.bond[[row]],
    )


def _falls(security: Securities, underlying: Underlyings, history: History | None, horizon: int) -> _Falls | str:
    """The falls of one security on its own underlying's trading days, or else why the history cannot test it."""
    (name,) = underlying.names
    if history is None:
        return "No price history was given."
    if not history.sources_for(name, underlying):
        return f"The history has no series for {name}; name one in history.columns or history.proxies."
    if history.is_yield(name, underlying) and not security.yield_quoted[0]:
        return f"The history of {name} is a yield, which cannot move a security that is quoted as a price."
    today = security.value[0]
    if not today > 0:
        return "It has no value today; check its price and, for a bond, its row in the bonds table."

    calendar = history.calendar(underlying, [name])
    start = calendar[:-horizon]
    end = calendar[horizon:]
    moves = history.moves(underlying, start, end)
    values = security.value_at(security.stressed_prices(moves.shocks))[0]
    known = moves.known[0] & ~np.isnan(values)
    if not known.any():
        return f"The history of {name} has no {horizon}-day window that is clear of holes."
    pct = np.round(100 * (today - values[known]) / today, _DECIMALS)
    if not pct.any():
        return f"The history of {name} never moves it."
    return _Falls(start=start[known], end=end[known], pct=pct, proxied=moves.proxied[0, known])


def _scores(falls: _Falls, breached: Flags) -> dict[str, object]:
    worst = int(falls.pct.argmax())
    return {
        "observations": len(breached),
        "proxied_observations": int(falls.proxied.sum()),
        "breaches": int(breached.sum()),
        "coverage_pct": 100 - 100 * float(breached.mean()),
        "worst_fall_pct": max(0.0, float(falls.pct[worst])),
        "date": falls.start[worst].item() if falls.pct[worst] > 0 else None,
    }


def _breach_rows(security: str, haircut_pct: float, falls: _Falls, breached: Flags) -> pa.Table:
    count = int(breached.sum())
    return pa.table(
        {
            "date": falls.start[breached],
            "end_date": falls.end[breached],
            "security": pa.repeat(security, count),
            "haircut_pct": np.full(count, haircut_pct),
            "fall_pct": falls.pct[breached],
        }
    )


def _listed(breaches: pa.Table) -> pa.Table:
    """In order of date. Past the limit, those that exceed their haircuts by most are kept."""
    spare_pct = breaches["haircut_pct"].to_numpy() - breaches["fall_pct"].to_numpy()
    largest = breaches.take(np.argsort(spare_pct, kind="stable")[:_MOST_LISTED])
    return largest.sort_by([("date", "ascending"), ("security", "ascending")])


def backtest_haircuts(
    day: Day, prices: HistoryLike | None, history: History | None, prepared: list[str], horizon: int
) -> HaircutBacktest:
    """`history` is `prices` as read for the `prepared` underlyings, or None if the margin had no use for them."""
    securities = day.market.securities
    if not len(securities):
        return HaircutBacktest()
    history = _history_of_securities(day, prices, history, prepared)
    underlyings = Underlyings.of(day.market)
    rows = []
    breaches = []
    untested = []
    proxied = []
    for row, name in enumerate(securities.ids):
        haircut_pct = float(securities.haircut_pct[row])
        underlying = replace(underlyings, names=[underlyings.names[securities.underlying[row]]])
        falls = _falls(_alone(securities, row), underlying, history, horizon)
        if isinstance(falls, str):
            untested.append(name)
            scores: dict[str, object] = {"observations": 0, "proxied_observations": 0, "note": falls}
        else:
            breached = falls.pct > haircut_pct
            scores = _scores(falls, breached)
            breaches.append(_breach_rows(name, haircut_pct, falls, breached))
            if falls.proxied.any():
                proxied.append(name)
        rows.append({"security": name, "haircut_pct": haircut_pct, **scores})
    if proxied:
        day.findings.warn(
            f"the haircuts of {some(proxied, 20)} are backtested on a proxy in some windows, so their breaches may be "
            "too few; give their underlyings' own prices"
        )

    by_security = pa.Table.from_pylist(rows, _BY_SECURITY)
    tables = {"haircut_coverage": by_security}
    if breaches:
        tables["haircut_breaches"] = _listed(pa.concat_tables(breaches))
    observations = int(by_security["observations"].to_numpy().sum())
    count = sum(map(len, breaches))
    figures: BacktestHaircuts = {
        "securities": len(securities),
        "observations": observations,
        "breaches": count,
        "breaches_not_listed": max(count - _MOST_LISTED, 0),
        "coverage_pct": 100 - 100 * count / observations if observations else None,
        "untested_securities": untested,
    }
    return HaircutBacktest(figures=figures, tables=tables, digests={} if history is None else history.digests)
