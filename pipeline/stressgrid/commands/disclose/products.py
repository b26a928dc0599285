"""Items 23: a row for the futures on each underlying, and one for the options."""

from collections.abc import Iterator

import pandas as pd
import pyarrow as pa

from stressgrid.commands.disclose.cells import Cell, Row
from stressgrid.commands.disclose.daily_figures import NEWER_RUN, PRICES, total_cents
from stressgrid.commands.disclose.quarter_end import QuarterEnd
from stressgrid.commands.disclose.sources import Sources
from stressgrid.commands.disclose.template import EXCHANGE_TRADED, PRODUCTS
from stressgrid.commands.size.disclosure import mean_of
from stressgrid.results.columns import from_frame
from stressgrid_engine.money import to_cents

_TRADES = "a run with a trades table whose contracts are all in instruments, and priced"
_ONE_SIDE = "The larger of each contract's two sides counts, and a notional is the future's value at the close."


def product_days(sources: Sources) -> pa.Table:
    """The `products` of each of the quarter's runs. There must be at least one."""
    rows = pd.concat(sources.products, names=["date", None]).reset_index(level="date")
    return from_frame(rows)


def _mean_traded(sources: Sources, item: str, column: str, rows: pd.DataFrame, row: Row) -> Cell:
    """A product that is not listed on a day traded nothing, provided that the day has its trades."""
    quarter = sources.quarter.quarter
    unknown = set(rows["date"][rows[column].isna()])
    dates = [
        date
        for date, products in sources.products.items()
        if date not in unknown and products["contracts_traded"].notna().all()
    ]
    if not dates:
        return Cell.needing(item, _TRADES, row, quarter)
    traded = rows.set_index("date")[column].reindex(dates, fill_value=0)
    mean = mean_of(to_cents(traded).tolist()) if column == "notional_traded" else float(traded.mean())
    missing = {date: _TRADES for date in quarter.due if date not in dates}
    note = f"The daily mean of trades, without exercises and assignments. {_ONE_SIDE}"
    return Cell(item, mean, note, row, quarter, dates, missing, source=f"product_days.{column}")


def product_cells(sources: Sources) -> Iterator[Cell]:
    report_date = sources.days[-1].date
    if report_date not in sources.products:
        yield from (Cell.needing(item, NEWER_RUN, Row(EXCHANGE_TRADED)) for item in PRODUCTS.items)
        return
    end = QuarterEnd(sources)
    for (underlying, kind), rows in product_days(sources).to_pandas().groupby(["underlying", "kind"]):
        row = Row(EXCHANGE_TRADED, product=f"{underlying} {kind}s".strip())
        yield _mean_traded(sources, "23.1.1", "contracts_traded", rows, row)
        yield _mean_traded(sources, "23.1.2", "notional_traded", rows, row)
        still_open = rows["open_notional"][rows["date"] == report_date]
        notional = None if still_open.isna().any() else total_cents(still_open)
        yield end.cell("23.2.1", notional, f"Open positions. {_ONE_SIDE}", need=PRICES, row=row)
        asset_class = rows["asset_class"].iloc[-1] or None
        yield end.cell("23.2.2", asset_class, "The asset class.", need="asset_class in underlyings", row=row)
        yield end.cell("23.2.3", f"{kind.capitalize()}s", "Futures or options.", row=row)
        yield end.cell("23.2.4", underlying or None, "The underlying.", need="underlying in instruments", row=row)
