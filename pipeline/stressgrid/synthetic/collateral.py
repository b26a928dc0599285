"""What synthetic accounts have posted: cash and securities that follow each day's initial margin."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from stressgrid.base.arrow import places_in
from stressgrid.base.settings import Collateral
from stressgrid.grid.book import Book
from stressgrid.grid.graph import StressGraph
from stressgrid.grid.intake import open_day
from stressgrid.grid.margins import Margins
from stressgrid.grid.runner import task
from stressgrid.market.day import find_day
from stressgrid.synthetic.book import PositionRows
from stressgrid_engine.arrays import Cents, Floats, Ints

HOLDINGS_EACH = 3
_PLEDGING_SHARE = 0.2
_MOST_BUFFER = 0.15
_LATE_SHARE = 0.02
_LEAST_PAID_IF_LATE = 0.8
# A larger account always pays in full, so that the verdict does not turn on who happens to be late.
_MOST_LATE_MARGIN = 5e6
_MARGIN_TABLES = ("instruments", "spread_groups", "underlyings", "scenarios")
_ACCOUNTS_PER_BATCH = 250_000


@dataclass(frozen=True)
class Habits:
    """How each account posts, on every day. Accounts and securities are given by their places in their tables.

    `posted_share` is what each account posts for a rand of margin. The other fields have an entry for each holding,
    and `pledged_share` is its worth for a rand of its holder's margin.
    """

    posted_share: Floats
    holder: Ints
    security: Ints
    pledged_share: Floats


def make_habits(*, accounts: int, securities: int, random: np.random.Generator) -> Habits:
    """Most accounts keep a buffer over their margin, and a few are late. A fifth pledge three securities each."""
    holders = np.sort(random.choice(accounts, int(np.ceil(_PLEDGING_SHARE * accounts)), replace=False))
    security = np.argsort(random.random((len(holders), securities)), axis=1)[:, :HOLDINGS_EACH].ravel()
    pledged_share = random.uniform(0.04, 0.14, len(security))
    posted_share = np.where(
        random.random(accounts) < _LATE_SHARE,
        random.uniform(_LEAST_PAID_IF_LATE, 1, accounts),
        random.uniform(1, 1 + _MOST_BUFFER, accounts),
    )
    return Habits(
        posted_share=posted_share,
        holder=np.repeat(holders, HOLDINGS_EACH),
        security=security,
        pledged_share=pledged_share,
    )


def _block_margins(book: Book, margins: Margins) -> tuple[pa.Array, Cents]:
    return book.text("account"), margins.initial


def _margins_of(day: dict[str, pd.DataFrame], settings: Mapping[str, Any]) -> Cents:
    with open_day(find_day(day, settings={**settings, "cluster.workers": 0}), client=None) as loaded:
        graph = StressGraph.for_large_exposure(loaded)
        tasks = [task(_block_margins, book, graph.margins(book)) for book in loaded.books]
        blocks = loaded.runner.fetch("Margins of the synthetic accounts", tasks)
    names = pa.concat_arrays([names for names, _ in blocks])
    cents = np.concatenate([cents for _, cents in blocks])
    return np.asarray(cents[places_in(pa.array(day["accounts"]["account"].tolist(), pa.string()), names)])


def initial_margins(tables: dict[str, pd.DataFrame], rows: PositionRows, settings: Mapping[str, Any]) -> Floats:
    """Rands for each row of `accounts`, add-ons included, as a daily run finds them.

    No account's margin depends on another's, so a large book is taken in batches, which bounds the memory.
    """
    market = {name: tables[name] for name in _MARGIN_TABLES if name in tables}
    market["underlyings"] = market["underlyings"].drop(columns="issuer")
    contract_ids = pd.Index(tables["instruments"]["contract_id"])
    cents = []
    for first in range(0, len(tables["accounts"]), _ACCOUNTS_PER_BATCH):
        accounts = tables["accounts"].iloc[first : first + _ACCOUNTS_PER_BATCH]
        inside = (rows.account >= first) & (rows.account < first + len(accounts))
        # Coded names in the book's own order are far quicker to read than the day's shuffled table.
        positions = {
            "account": pd.Categorical.from_codes(rows.account[inside] - first, pd.Index(accounts["account"])),
            "contract_id": pd.Categorical.from_codes(rows.slot[inside], contract_ids),
            "quantity": rows.quantity[inside],
        }
        cents.append(_margins_of(market | {"accounts": accounts, "positions": pd.DataFrame(positions)}, settings))
    return np.concatenate(cents) / 100


def with_collateral(tables: dict[str, pd.DataFrame], margin: Floats, habits: Habits) -> dict[str, pd.DataFrame]:
    """The day with `holdings`, and with the cash that makes up the rest of what each account posts."""
    accounts = tables["accounts"]
    securities = tables["securities"]

    price = securities["price"].to_numpy()[habits.security]
    quantity = 1 + (margin[habits.holder] * habits.pledged_share / price).astype(np.int64)
    holdings = {
        "account": accounts["account"].array.take(habits.holder),
        "security": securities["security"].array.take(habits.security),
        "quantity": quantity,
    }
    haircut_pct = securities["haircut_pct"].to_numpy()[habits.security]
    after_haircuts = np.bincount(habits.holder, quantity * price * (1 - haircut_pct / 100), len(accounts))
    counted = np.minimum(after_haircuts, margin * (1 - Collateral().minimum_cash_pct / 100))

    posted_share = np.where(margin > _MOST_LATE_MARGIN, np.maximum(habits.posted_share, 1), habits.posted_share)
    cash = np.ceil(margin * posted_share - counted)
    return tables | {"accounts": accounts.assign(collateral=cash), "holdings": pd.DataFrame(holdings)}
