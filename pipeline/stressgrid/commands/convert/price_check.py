"""Our values of a converted day against the JSE's, which shows up a wrong coupon, size or volatility."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
import pandas as pd

from stressgrid.base.errors import Findings
from stressgrid.base.settings import Settings
from stressgrid.market.day import DayFiles, read_day
from stressgrid.reading.folder import frame_tables
from stressgrid.reading.jse.report import Contract

_COLUMNS = ["contract_id", "kind", "jse_value", "our_value"]


def price_check(contracts: Sequence[Contract], tables: Mapping[str, pd.DataFrame], today: date) -> pd.DataFrame:
    """Rands per contract: bond futures from their yields, and options from their volatilities.

    The tables are read as a run reads them, so any fault in them is raised here.
    """
    findings = Findings()
    files = DayFiles(str(today), Settings(valuation_date=today), frame_tables(tables, findings), findings)
    market = read_day(files).market
    findings.raise_problems()
    model = market.contracts
    options = model.options
    values = model.future_value.copy()
    values[options] = model.option_value(values[options, None], model.volatility_pct[options, None], model.days)[:, 0]
    places = {name: place for place, name in enumerate(market.contract_ids.to_pylist())}
    rows = []
    for contract in contracts:
        place = places[contract.contract_id]
        if contract.all_in_price is not None:
            published = contract.all_in_price * model.quotes.size[place] / 100
        elif contract.kind != "future" and contract.volatility_pct is not None and contract.price is not None:
            published = contract.price
        else:
            continue
        if not np.isnan(values[place]):
            rows.append((contract.contract_id, contract.kind, round(published, 2), round(values[place], 2)))
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"jse_value": float, "our_value": float})
    return table.assign(gap=(table["our_value"] - table["jse_value"]).round(2))
