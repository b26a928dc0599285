"""Worker tasks that say which way a loss grows. They only steer the search, and no reported figure comes from them.

Whatever is added across accounts is a whole number, so that the search does not depend on how the book is divided.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from stressgrid.grid.book import Book
from stressgrid.grid.default import CoverTerms, Shocked, counted_cover, stakes_of
from stressgrid.grid.margins import Margins
from stressgrid_engine.arrays import Cents, Floats, Ints
from stressgrid_engine.collateral import Holdings
from stressgrid_engine.positions import Positions

_LARGE_ACCOUNTS = 48
_LARGE_ACCOUNTS_OF_A_GROUP = 6
_ACCOUNTS_AT_ONCE = 10_000


class Probe(NamedTuple):
    """The rands that a unit of each contract, and then of each security, gains as its underlying rises and falls.

    Both are (assets, underlyings), for moves of equally many standard deviations. `correlation_root` has a
    row for each underlying.
    """

    rise: sparse.csr_array
    fall: sparse.csr_array
    correlation_root: Floats


class Exposures(NamedTuple):
    """Rands lost in a probe's move of each underlying, with the sign of the move that loses more.

    `of_groups` is (groups, underlyings). `accounts` has the `account`, `group`, `exposure` and likely `shortfall` of
    those that could lose the most beyond their cover.
    """

    of_groups: sparse.csr_array
    accounts: pd.DataFrame


def _contracts(positions: Positions, count: int) -> sparse.csr_array:
    rows = (positions.quantity.astype(np.float64), positions.contract, positions.start)
    return sparse.csr_array(rows, shape=(positions.accounts, count))


def _securities(holdings: Holdings, share: Floats, count: int) -> sparse.csr_array:
    """The units that count as cover."""
    rows = (holdings.quantity * share[holdings.account], holdings.security, holdings.start)
    return sparse.csr_array(rows, shape=(len(share), count))


def _largest(accounts: pd.DataFrame) -> pd.DataFrame:
    ranked = accounts.sort_values(["shortfall", "account"], ascending=[False, True])
    return ranked.groupby("group").head(_LARGE_ACCOUNTS_OF_A_GROUP).head(_LARGE_ACCOUNTS)


def block_exposures(
    book: Book, margins: Margins, terms: CoverTerms, probe: Probe, cost: Cents | None = None
) -> Exposures:
    counted = counted_cover(book, margins.initial, terms)
    contracts = _contracts(book.positions, len(terms.contract_issuer))
    securities = _securities(stakes_of(book, counted, terms).holdings, counted.share, len(terms.security_issuer))
    assets = sparse.hstack([contracts, securities], format="csr")
    # Both moves are tried in full, since a sold option may lose much with no delta today.
    on_rise = (-(assets @ probe.rise)).maximum(0)
    on_fall = (-(assets @ probe.fall)).maximum(0)
    rise_is_worse = on_rise > on_fall
    exposure = sparse.csr_array((on_rise + on_fall).multiply(rise_is_worse) - on_fall).rint()
    exposure.sort_indices()

    likely_loss = np.zeros(len(book))
    for first in range(0, len(book), _ACCOUNTS_AT_ONCE):
        rows = slice(first, min(first + _ACCOUNTS_AT_ONCE, len(book)))
        likely_loss[rows] = np.linalg.norm(exposure[rows] @ probe.correlation_root, axis=1)
    cover = counted.posted if cost is None else counted.posted - cost
    group = book.group_among(terms.members)
    accounts = pd.DataFrame(
        {"account": book.text("account").to_pandas(), "group": group, "shortfall": likely_loss - cover / 100}
    )
    largest = _largest(accounts[likely_loss > 0])
    largest = largest.assign(exposure=list(exposure[largest.index.to_numpy()].toarray()))
    membership = sparse.csr_array(
        (np.ones(len(book)), (group, np.arange(len(book)))), shape=(len(terms.members.groups), len(book))
    )
    return Exposures(of_groups=membership @ exposure, accounts=largest)


def add_exposures(*blocks: Exposures) -> Exposures:
    of_groups = sum((block.of_groups for block in blocks[1:]), start=blocks[0].of_groups)
    accounts = [block.accounts for block in blocks if len(block.accounts)] or [blocks[0].accounts]
    return Exposures(of_groups=of_groups, accounts=_largest(pd.concat(accounts, ignore_index=True)))


def losing_assets(
    book: Book, margins: Margins, shocked: Shocked, terms: CoverTerms, cost: Cents | None = None, *, groups: Ints
) -> Floats:
    """The net contracts, and then securities, of the accounts that make up a group's uncovered loss.

    The result is (assets, scenarios). The scenarios are one tile's, and `groups` has a group for each.
    """
    group_of_account = book.group_among(terms.members)
    contract_count = len(terms.contract_issuer)
    security_count = len(terms.security_issuer)
    net = np.zeros((contract_count + security_count, len(groups)))
    chosen = np.flatnonzero(np.isin(group_of_account, groups))
    if not len(chosen):
        return net
    part = book.select(chosen)
    counted = counted_cover(part, margins.initial[chosen], terms)
    stakes = stakes_of(part, counted, terms)
    columns = slice(len(groups))
    contracts = _contracts(part.positions, contract_count)
    result = contracts @ shocked.contracts.tiles[0].pnl[:, columns]
    if cost is not None:
        result -= cost[chosen, None]

    issued = np.flatnonzero(terms.contract_issuer >= 0)
    own = _contracts(stakes.own_positions, len(issued))
    # A security has a second column for its value after its issuer's default, which no shock moves.
    securities = _securities(stakes.holdings, counted.share, 2 * security_count)
    after_jump = _securities(stakes.jumped_holdings, counted.share, 2 * security_count)
    jump = np.zeros_like(result)
    if shocked.stakes:
        tile = shocked.stakes[0]
        worth = securities @ tile.value[:, columns]
        jump = own @ tile.jump[:, columns] + after_jump @ tile.value[:, columns] - worth
        result += counted.cash[:, None] + worth + np.minimum(jump, 0)
    else:
        result += counted.posted[:, None]

    lends_surplus = part.house & terms.fund.house_covers_clients
    losing = ((result < 0) | lends_surplus[:, None]) & (group_of_account[chosen, None] == groups)
    jumped = losing & (jump < 0)
    net[:contract_count] = contracts.T @ losing
    net[issued] -= own.T @ jumped
    pledged = securities.rint().T @ (losing & ~jumped) + after_jump.rint().T @ jumped
    net[contract_count:] = pledged[:security_count]
    return net


def add_assets(*blocks: Floats) -> Floats:
    return np.asarray(np.sum(blocks, axis=0))
