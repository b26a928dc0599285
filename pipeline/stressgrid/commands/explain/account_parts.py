"""One account's loss in one scenario, as a sum over its positions, its cash and its securities."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stressgrid.base.arrow import places_in
from stressgrid.commands.explain.account_losses import OneDefault
from stressgrid.grid.default import Block, Shocked
from stressgrid.grid.lookup import no_such_account
from stressgrid.grid.names import block_of
from stressgrid.market.market import Market
from stressgrid.results.columns import rands, text
from stressgrid_engine.arrays import Cents, Flags
from stressgrid_engine.default_loss import Outcomes, Together, Values, position_vms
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
    """An account's contracts or its securities, with what each adds to the loss before and after the jumps."""

    names: list[str]
    units: list[int]
    before: Cents
    after: Cents
    jumped: Flags

    def parts(self, part: str) -> Iterator[_Part]:
        for name, units, cents in sorted(zip(self.names, self.units, self.before.tolist(), strict=True)):
            yield _Part(part=part, cents=cents, item=name, units=units)

    def jumps(self, part: str) -> Iterator[_Part]:
        for row in sorted(np.flatnonzero(self.jumped).tolist(), key=lambda row: self.names[row]):
            cents = int(self.after[row] - self.before[row])
            yield _Part(part=part, cents=cents, item=self.names[row], units=self.units[row])


def _positions(account: Block, market: Market, values: Values, outcomes: Outcomes) -> _Held:
    positions = account.book.positions
    vms = position_vms(positions, account.terms.issuers, values, outcomes.jumps)
    return _Held(
        names=market.contract_ids.take(positions.contract).to_pylist(),
        units=positions.quantity.tolist(),
        before=-vms.unjumped[:, 0],
        after=-(vms.unjumped + vms.jump)[:, 0],
        jumped=vms.jumped[:, 0],
    )


def _securities(account: Block, market: Market, outcomes: Outcomes) -> _Held:
    """A jump in one security can change how much of another counts, and that is shown as a part of the jump."""
    holdings = account.book.holdings
    issuers = account.terms.issuers
    before = -whole(round_half_up(outcomes.unjumped.value[:, 0]))
    after = -whole(round_half_up(outcomes.cover.value[:, 0]))
    return _Held(
        names=[market.securities.ids[row] for row in holdings.contract],
        units=holdings.quantity.tolist(),
        before=before,
        after=after,
        jumped=np.isin(issuers.of_security[holdings.contract], issuers.groups[outcomes.jumps[:, 0, 0]])
        | (after != before),
    )


def _parts(positions: _Held, securities: _Held, outcomes: Outcomes) -> Iterator[_Part]:
    cover = outcomes.cover
    yield from positions.parts("position")
    yield _Part("cash", -outcomes.unjumped.cash.item())
    yield from securities.parts("security")
    yield from positions.jumps("jump in a position")
    yield from securities.jumps("jump in a security")
    closing = {
        "cash withdrawn after the jump": (outcomes.unjumped.cash - cover.cash).item(),
        # The cover is rounded down once, as a whole, but each security is shown to the nearest cent.
        "rounding": -(cover.total - cover.cash + securities.after.sum()).item(),
        "liquidation cost": outcomes.liquidation_cost.item(),
        "unused cover": max(outcomes.result.item(), 0),
    }
    yield from (_Part(part, cents) for part, cents in closing.items() if cents)


def _open_account(
    block: Block, shocked: Shocked, market: Market, *, name: str, together: Together
) -> OpenedAccount | None:
    place = places_in(text([name]), block.book.text("account"))
    if place[0] < 0:
        return None
    account = block.select(place)
    values = shocked.values()
    outcomes = account.outcomes(values, together)
    parts = list(
        _parts(_positions(account, market, values, outcomes), _securities(account, market, outcomes), outcomes)
    )
    table = pa.table(
        {
            "part": text([part.part for part in parts]),
            "item": pa.array([part.item for part in parts], pa.string()),
            "units": pa.array([part.units for part in parts], pa.int64()),
            "amount": rands(np.array([part.cents for part in parts], dtype=np.int64)),
        }
    )
    member = account.book.text("clearing_member")[0].as_py()
    return OpenedAccount(member=member, uncovered=outcomes.uncovered.item(), parts=table)


def explain_account(default: OneDefault, name: str) -> OpenedAccount:
    loaded = default.margined.loaded
    block = block_of(pa.array([name]), len(loaded.books))[0]
    opening = default.graph.on_block(
        _open_account,
        loaded.books[block],
        default.margined.margins[block],
        default.graph.shocked_whole,
        loaded.market,
        name=name,
        together=default.together,
    )
    opened: OpenedAccount | None = loaded.runner.fetch("Explaining", [opening])[0]
    if opened is None:
        raise no_such_account(loaded, name)
    return opened
