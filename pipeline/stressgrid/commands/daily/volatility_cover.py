"""Portfolio VaR holds volatility still. This stage warns of the accounts whose options that leaves short of margin."""

from typing import NamedTuple

import numpy as np

from stressgrid.base.currency import money
from stressgrid.base.errors import some
from stressgrid.commands.daily.stage import Additions, Stage, StressedDay
from stressgrid.grid.book import Book
from stressgrid.grid.components import portfolio_var
from stressgrid.grid.margins import Margins
from stressgrid.grid.runner import constant, task
from stressgrid.market.market import Market
from stressgrid_engine.arrays import Cents, Flags, Floats
from stressgrid_engine.money import round_half_up, whole

# The move, as a share of the option's volatility, where its future has no VSR.
_SHARE_OF_VOLATILITY = 0.25


class _Excess(NamedTuple):
    """How many accounts lose more than their portfolio VaR, by how many cents in all, and the one that most does."""

    accounts: int
    total: int
    peak: int
    worst_account: str


def _volatility_pnl(market: Market, held: Flags) -> Floats:
    """Cents, (contracts, 2), of the `held` options as volatility falls and rises. NaN if there is no model value."""
    contracts = market.contracts
    among = np.flatnonzero(held[contracts.options])
    rows = contracts.options[among]
    today = contracts.volatility_pct[rows]
    vsr = contracts.vsr_pct[rows]
    move = np.where(vsr > 0, vsr, _SHARE_OF_VOLATILITY * today)
    volatility = np.stack([today, np.maximum(today - move, 0), today + move], axis=1)
    future_value = np.repeat(contracts.value[contracts.future[rows], None], 3, axis=1)
    values = contracts.option_value(future_value, volatility, contracts.days, among=among)
    pnl = np.zeros((len(contracts), 2))
    pnl[rows] = round_half_up(values[:, 1:] - values[:, :1], 2)
    return pnl


def _excess(book: Book, margins: Margins, pnl: Cents) -> _Excess | None:
    with book.naming_overflow():
        loss = -book.positions.without(np.abs(pnl).sum(axis=1) == 0).total(pnl).min(axis=1)
    excess = np.maximum(loss - margins.required_or(margins[portfolio_var.NAME]), 0)
    if not excess.any():
        return None
    return _Excess(
        accounts=int(np.count_nonzero(excess)),
        total=sum(excess[excess > 0].tolist()),
        peak=int(excess.max()),
        worst_account=book.text("account")[int(excess.argmax())].as_py(),
    )


def _compute(stressed: StressedDay) -> Additions:
    loaded = stressed.loaded
    day = loaded.day
    market = day.market
    held = loaded.held.any & market.in_netting_set & ~market.expired & (market.contracts.sign != 0)
    if not held.any():
        return Additions()
    pnl = _volatility_pnl(market, held)
    if unpriced := market.contract_ids.filter(np.isnan(pnl).any(axis=1)).to_pylist():
        day.findings.warn(
            f"portfolio VaR covers no move in volatility, and what one would cost on {some(unpriced)} is not known; "
            "give these options a volatility_pct, and their futures a price"
        )
    cents = constant(whole(np.nan_to_num(pnl)))
    blocks = zip(loaded.books, stressed.margined.margins, strict=True)
    tasks = [task(_excess, book, margins, cents) for book, margins in blocks]
    found = [block for block in loaded.runner.fetch("Volatility cover", tasks) if block]
    if found:
        worst = min(found, key=lambda block: (-block.peak, block.worst_account))
        accounts = sum(block.accounts for block in found)
        day.findings.warn(
            "portfolio VaR covers no move in volatility: on a move of the VSR, or else of a quarter of the volatility, "
            f"{accounts:,} account{'' if accounts == 1 else 's'} would lose "
            f"{money(sum(block.total for block in found) / 100)} more than that margin "
            f"({worst.worst_account} the most, {money(worst.peak / 100)}); "
            "call additional margin, or give what-if vectors that move volatility"
        )
    return Additions()


STAGE = Stage(compute=_compute)
