"""Each clearing member's net stressed variation margin, from the net positions of all its accounts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pyarrow as pa
from dask.delayed import Delayed

from stressgrid.base.errors import InputError, Problem
from stressgrid.grid.book import Book
from stressgrid.grid.intake import LoadedDay
from stressgrid.grid.margins import Revaluation
from stressgrid.grid.runner import constant, fold, task
from stressgrid_engine.arrays import Cents
from stressgrid_engine.liquidity import net_by
from stressgrid_engine.money import TooLargeError
from stressgrid_engine.positions import Positions
from stressgrid_engine.stress import variation_margins

_MEMBERS_AT_A_TIME = 4096


def _net_by_member(book: Book, members: pa.Array) -> Positions:
    member = book.member_among(members)
    positions = book.positions
    return net_by(
        owner=np.repeat(member, np.diff(positions.start)),
        contract=positions.contract,
        quantity=positions.quantity,
        owners=len(members),
    )


def _add_two(first: Positions, second: Positions) -> Positions:
    return net_by(
        owner=np.concatenate([first.account, second.account]),
        contract=np.concatenate([first.contract, second.contract]),
        quantity=np.concatenate([first.quantity, second.quantity]),
        owners=first.accounts,
    )


def _add_positions(*parts: Positions) -> Positions:
    """Two at a time, which keeps the working small."""
    return reduce(_add_two, parts)


def _net_vm(positions: Positions, members: pa.Array, revaluation: Revaluation) -> Cents:
    vm = np.empty((len(members), len(revaluation.counted)), dtype=np.int64)
    done = 0
    try:
        for tile in revaluation.tiles:
            for rows, cents in variation_margins(positions, tile, _MEMBERS_AT_A_TIME):
                vm[rows, done : done + tile.scenarios] = cents[:, : tile.scenarios]
            done += tile.scenarios
    except TooLargeError as error:
        cause = "this is too large: the member's net variation margin could overflow what is exact to the cent"
        member = members[error.account].as_py()
        problem = Problem(file="accounts", row=None, column="clearing_member", value=member, cause=cause)
        raise InputError([problem]) from None
    return vm


@dataclass(frozen=True)
class MemberBooks:
    """`positions` has one book for each of the day's members, whose `names` it follows. Both live on the workers."""

    loaded: LoadedDay
    names: Delayed
    positions: Delayed

    @classmethod
    def of(cls, loaded: LoadedDay, stage: str) -> "MemberBooks":
        names = constant(loaded.members.names)
        netted = fold(_add_positions, [task(_net_by_member, book, names) for book in loaded.books])
        kept = loaded.runner.run(stage, fetch={}, keep={"positions": netted})
        return cls(loaded=loaded, names=names, positions=kept["positions"])

    def variation_margin(self, stage: str, revaluations: Sequence[Delayed]) -> Cents:
        """Shaped (members, scenarios), from each block of scenarios' `Revaluation`. A loss is negative."""
        blocks = [task(_net_vm, self.positions, self.names, block) for block in revaluations]
        return np.concatenate(self.loaded.runner.fetch(stage, blocks), axis=1)
