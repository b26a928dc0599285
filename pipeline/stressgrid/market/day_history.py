"""A price history made ready for a day: adjusted for its splits, in rands, and checked against its marks."""

from collections.abc import Collection

from stressgrid.base.errors import Findings
from stressgrid.market.adjustments import adjustments_in
from stressgrid.market.contract_history import curves_in, with_chained
from stressgrid.market.day import Day
from stressgrid.market.history import History, HistoryLike, Underlyings, read_history
from stressgrid.market.history_in_rands import in_rands
from stressgrid.market.history_units import warn_of_units, warn_of_unlisted_splits


def history_for(day: Day, prices: HistoryLike, wanted: Collection[str], doubts: Findings | None = None) -> History:
    """`doubts` takes the warnings about units and currencies, if they are to be kept apart from the day's."""
    doubts = day.findings if doubts is None else doubts
    underlyings = Underlyings.of(day.market)
    adjustments = adjustments_in([day.tables["adjustments"]])
    as_quoted = read_history(
        prices,
        day.settings,
        day.findings,
        wanted,
        adjustments=adjustments,
        underlyings=underlyings.names,
        yields=underlyings.yields,
    )
    warn_of_unlisted_splits(as_quoted, underlyings, doubts, wanted)
    history = in_rands(as_quoted, day, doubts, wanted)
    history = with_chained(history, curves_in(history, day.market), underlyings)
    warn_of_units(history, underlyings, day.market, doubts, wanted)
    return history
