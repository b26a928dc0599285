"""One account's loss in one scenario, as a sum over its positions, its cash and its securities."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stressgrid.base.arrow import places_in
from stressgrid.base.errors import refusal
from stressgrid.commands.explain.account_losses import StressedBlocks
from stressgrid.grid.book import Book
from stressgrid.grid.default import AccountOutcomes
from stressgrid.grid.names import block_of
from stressgrid.grid.runner import task
from stressgrid.market.market import Market
from stressgrid.market.members import Members
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid.results.columns import rands, text
from stressgrid_engine.arrays import Cents, Flags, Floats
from stressgrid_engine.money import round_half_up, whole


class OpenedAccount(NamedTuple):
    """The amounts in `parts` add up to `uncovered`, which is in cents."""

    member: str
    uncovered: int
    parts: pa.Table


class _Part(NamedTuple):
    """`cents` is what it adds to the loss. `item` is a contract or a security, of which `units` are held."""

    part: str
    cents: int
    item: str | None = None
    units: int | None = None


class _Held(NamedTuple):
    """An account's contracts or its securities, with what each adds to the loss before and after its issuer's jump."""

    names: list[str]
    units: list[int]
    before: Cents
    after: Cents
    own_issue: Flags

    def parts(self, part: str) -> Iterator[_Part]:
        for name, units, cents in sorted(zip(self.names, self.units, self.before.tolist(), strict=True)):
            yield _Part(part=part, cents=cents, item=name, units=units)

    def jumps(self, part: str) -> Iterator[_Part]:
        for row in sorted(np.flatnonzero(self.own_issue).tolist(), key=lambda row: self.names[row]):
            cents = int(self.after[row] - self.before[row])
            yield _Part(part=part, cents=cents, item=self.names[row], units=self.units[row])


def _positions(account: Book, market: Market, scenario: ScenarioSet, own_issue: Flags) -> _Held:
    contract = account.positions.contract
    quantity = account.positions.quantity
    return _Held(
        names=market.contract_ids.take(contract).to_pylist(),
        units=quantity.tolist(),
        before=-whole(scenario.pnl(market)[contract, 0]) * quantity,
        after=-whole(scenario.pnl_after_default(market)[contract, 0]) * quantity,
        own_issue=own_issue[market.contracts.underlying[contract]],
    )


def _securities(account: Book, market: Market, scenario: ScenarioSet, own_issue: Flags, *, share: float) -> _Held:
    """`share` is the part of the holdings that counts as cover."""
    securities = market.securities
    security = account.holdings.contract
    quantity = account.holdings.quantity

    def cover(unit_values: Floats) -> Cents:
        return whole(round_half_up(share * quantity * unit_values[security, 0] * 100))

    return _Held(
        names=[securities.ids[row] for row in security],
        units=quantity.tolist(),
        before=-cover(scenario.security_values(market)),
        after=-cover(scenario.security_values_after_default(market)),
        own_issue=own_issue[securities.underlying[security]],
    )


def _parts(positions: _Held, securities: _Held, outcomes: AccountOutcomes, place: int) -> Iterator[_Part]:
    yield from positions.parts("position")
    yield _Part("cash", -int(outcomes.cash[place]))
    yield from securities.parts("security")
    securities_shown = securities.before
    if outcomes.jumped[place]:
        yield from positions.jumps("jump in a position")
        yield from securities.jumps("jump in a security")
        securities_shown = np.where(securities.own_issue, securities.after, securities.before)
    closing = {
        # The cover is rounded down once, as a whole, but each security is shown to the nearest cent.
        "rounding": -int(outcomes.securities_cover[place] + securities_shown.sum()),
        "liquidation cost": int(outcomes.liquidation_cost[place]),
        "unused cover": max(int(outcomes.result[place]), 0),
    }
    yield from (_Part(part, cents) for part, cents in closing.items() if cents)


def _open_account(
    book: Book, outcomes: AccountOutcomes, market: Market, *, name: str, scenario: ScenarioSet, members: Members
) -> OpenedAccount | None:
    place = int(places_in(text([name]), book.text("account"))[0])
    if place < 0:
        return None
    account = book.select(np.array([place]))
    member = account.text("clearing_member")
    own_issue = members.issuer_group == account.group_among(members)[0]
    positions = _positions(account, market, scenario, own_issue)
    securities = _securities(account, market, scenario, own_issue, share=outcomes.share[place])
    parts = list(_parts(positions, securities, outcomes, place))
    table = pa.table(
        {
            "part": text([part.part for part in parts]),
            "item": pa.array([part.item for part in parts], pa.string()),
            "units": pa.array([part.units for part in parts], pa.int64()),
            "amount": rands(np.array([part.cents for part in parts], dtype=np.int64)),
        }
    )
    return OpenedAccount(member=member[0].as_py(), uncovered=int(outcomes.uncovered[place]), parts=table)


def explain_account(blocks: StressedBlocks, name: str) -> OpenedAccount:
    loaded = blocks.graph.loaded
    block = block_of(pa.array([name]), len(loaded.books))[0]
    opening = task(
        _open_account,
        loaded.books[block],
        blocks.outcomes[block],
        loaded.market,
        name=name,
        scenario=blocks.graph.scenarios,
        members=loaded.members,
    )
    opened: OpenedAccount | None = loaded.runner.fetch("Explaining", [opening])[0]
    if opened is None:
        raise refusal("account", "there is no such account", name)
    return opened
