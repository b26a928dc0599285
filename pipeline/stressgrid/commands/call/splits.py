"""What a call checks when it crosses a split: intraday prices, and pledged shares."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stressgrid.base.errors import Findings, refusal
from stressgrid.grid.book import Book
from stressgrid.grid.intake import LoadedDay
from stressgrid.market.adjustments import Adjustment, adjustments_in
from stressgrid.market.crossing import growth_of, suspected_splits
from stressgrid.market.market import Market
from stressgrid_engine.calendar import Calendar


def check_intraday_splits(today: LoadedDay, moved: Market) -> None:
    """The close's positions, strikes and margin parameters are in the old units, so new units cannot be called."""
    day = today.day
    market = day.market
    assert day.settings.valuation_date is not None
    calendar = Calendar.of_country(day.settings.holiday_country, day.settings.holidays)
    next_day = calendar.next_business_day(day.settings.valuation_date)
    held = {market.underlyings[row] for row in np.unique(market.contracts.underlying[today.held.any])}
    for row in adjustments_in([day.tables["adjustments"]]):
        if row.underlying in held and np.datetime64(day.settings.valuation_date) < row.ex_date <= np.datetime64(
            next_day
        ):
            growth = growth_of(row.underlying, market, moved)
            if growth and row.is_shown_by(growth):
                raise refusal(
                    "prices",
                    f"an intraday call cannot cross an adjustment ({row}); restate the close in the new units, or "
                    "call at the close with --previous",
                )
    for warning in suspected_splits(market, moved, [], today.held.any, next_day).values():
        day.findings.warn(warning)


class SplitSecurity(NamedTuple):
    """A security's row on each of the two days."""

    previous: int
    today: int


def split_securities(
    before: Market, today: Market, adjustments: Sequence[Adjustment], findings: Findings
) -> list[SplitSecurity]:
    """The securities on the adjusted underlyings. One whose price is still in the old units is warned of."""
    old_rows = {name: at for at, name in enumerate(before.securities.ids)}
    securities = today.securities
    found = []
    for row in adjustments:
        for at, name in enumerate(securities.ids):
            if name not in old_rows or today.underlyings[securities.underlying[at]] != row.underlying:
                continue
            found.append(SplitSecurity(previous=old_rows[name], today=at))
            old = before.securities.price[old_rows[name]]
            price = securities.price[at]
            if min(old, price) > 0 and row.is_unmistakable and not row.is_shown_by(price / old):
                findings.warn(
                    f"{row} does not show in the price of the security {name} ({old:g}, then {price:g}), so it may "
                    f"count for {row.ratio:g} times its worth as collateral; give its price in the new units"
                )
    return found


def _pledges(book: Book, security: int) -> set[tuple[str, int]]:
    holdings = book.holdings
    rows = holdings.contract == security
    accounts = book.text("account").take(holdings.account[rows]).to_pylist()
    return set(zip(accounts, holdings.quantity[rows].tolist(), strict=True))


def unchanged_pledges(today: Book, previous: Book, securities: Sequence[SplitSecurity]) -> list[str]:
    """The accounts that pledge as many units of one of the `securities` as they did before it was split."""
    unchanged = [_pledges(today, rows.today) & _pledges(previous, rows.previous) for rows in securities]
    return sorted({account for pledges in unchanged for account, _ in pledges})
