"""Worker tasks that say which way a loss grows. They only steer the search, and no reported figure comes from them.

Whatever is added across accounts is a whole number, so that the search does not depend on how the book is divided.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from stressgrid.grid.default import Block, Shocked, holdings_of
from stressgrid_engine.arrays import Floats, Ints
from stressgrid_engine.collateral import Holdings, measure_of
from stressgrid_engine.default_loss import Values, position_vms
from stressgrid_engine.fund import NO_GROUP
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


def block_exposures(block: Block, probe: Probe) -> Exposures:
    book = block.book
    terms = block.terms
    counted = block.counted
    contracts = _contracts(book.positions, len(terms.issuers.of_contract))
    securities = _securities(holdings_of(book), counted.share, len(terms.issuers.of_security))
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
    cover = counted.posted if block.costs is None else counted.posted - block.costs[0]
    group = block.group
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


def _losing_assets(block: Block, values: Values, together: dict[int, list[int]]) -> Floats:
    """`losing_assets` for a block of one group's accounts. What has jumped no longer moves with its underlying."""
    issuers = block.terms.issuers
    positions = block.book.positions
    collateral = block.accounts.collateral
    outcomes = block.outcomes(values, together)
    losing = (outcomes.result < 0) | block.covers_clients[:, None]

    moving = losing[positions.account] & ~position_vms(positions, issuers, values, outcomes.jumps).jumped
    issued_by = issuers.groups[:, None, None] == issuers.of_security[collateral.security, None]
    pledged = losing[collateral.account] & ~(issued_by & outcomes.jumps[:, collateral.account]).any(axis=0)
    units_counted = np.rint(outcomes.cover.counted / measure_of(block.terms.after_haircut)[collateral.security, None])

    net = np.zeros((len(issuers.of_contract) + len(issuers.of_security), values.pnl.shape[1]))
    np.add.at(net, positions.contract, moving * positions.quantity[:, None].astype(np.float64))
    np.add.at(net, len(issuers.of_contract) + collateral.security, pledged * units_counted)
    return net


def losing_assets(block: Block, shocked: Shocked, *, groups: Ints, beside: Ints) -> Floats:
    """The net contracts, and then securities, of the accounts that make up a group's uncovered loss.

    The result is (assets, scenarios). `groups` has a group for each scenario, and `beside` the other defaulter.
    """
    issuers = block.terms.issuers
    net = np.zeros((len(issuers.of_contract) + len(issuers.of_security), len(groups)))
    beside = np.where(np.isin(beside, issuers.groups), beside, NO_GROUP)
    for group, other in set(zip(groups.tolist(), beside.tolist(), strict=True)):
        columns = np.flatnonzero((groups == group) & (beside == other))
        net[:, columns] = _losing_assets(block.of_groups([group]), shocked.values(columns), {group: [other]})
    return net


def add_assets(*blocks: Floats) -> Floats:
    return np.asarray(np.sum(blocks, axis=0))
