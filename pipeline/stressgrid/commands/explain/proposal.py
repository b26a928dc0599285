"""Trades proposed for the account that is being explained."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from stressgrid.base.arrow import places_in
from stressgrid.base.errors import Problem, did_you_mean
from stressgrid.commands.common import require
from stressgrid.grid.book import Book
from stressgrid.grid.needs import check_needs, require_ours
from stressgrid.market.day import Day
from stressgrid.market.needs import Held
from stressgrid.reading.schema import MAX_QUANTITY
from stressgrid.results.columns import text
from stressgrid_engine.arrays import Ints
from stressgrid_engine.positions import net_positions

Trades = Mapping[str, int] | Iterable[tuple[str, int]]


def _is_quantity(value: object) -> bool:
    if isinstance(value, bool) or not isinstance(value, int | float | np.number):
        return False
    return abs(float(value)) <= MAX_QUANTITY and float(value).is_integer()


@dataclass(frozen=True)
class Proposal:
    """One element of each list for a trade. A contract may be traded more than once."""

    contract_ids: list[str]
    quantities: list[int]

    @classmethod
    def of(cls, trades: Trades) -> "Proposal":
        pairs = list(trades.items() if isinstance(trades, Mapping) else trades)
        cause = "the quantity must be a whole number of contracts"
        for name, quantity in pairs:
            require(_is_quantity(quantity), f"trade in {name}", cause, quantity)
        return cls(contract_ids=[str(name) for name, _ in pairs], quantities=[int(quantity) for _, quantity in pairs])

    def net_quantities(self) -> Mapping[str, int]:
        net: Counter[str] = Counter()
        for name, quantity in zip(self.contract_ids, self.quantities, strict=True):
            net[name] += quantity
        return net

    def contracts(self, day: Day) -> Ints:
        return places_in(text(self.contract_ids), day.market.contract_ids)

    def require_tradable(self, day: Day, held: Held) -> None:
        """A traded contract needs all that a held one does."""
        traded = np.zeros(len(held.any), dtype=bool)
        for name, contract in zip(self.contract_ids, self.contracts(day), strict=True):
            if contract < 0 or day.market.expired[contract]:
                live = day.market.contract_ids.filter(~day.market.expired).to_pylist()
                cause = "this contract is unknown or has expired" + did_you_mean(name, live)
                day.findings.problems.append(Problem("trades", None, "contract_id", name, cause))
            else:
                traded[contract] = True
        if (traded & ~held.margined).any():
            check_needs(day, replace(held, any=held.any | traded, margined=held.margined | traded))
            if held.any_required and day.findings.problems:
                require_ours(day, held, traded, "a trade")
        day.findings.raise_problems()

    def applied(self, day: Day, book: Book) -> Book:
        """The book of one account after the trades."""
        contract = np.concatenate([book.positions.contract, self.contracts(day)])
        quantity = np.concatenate([book.positions.quantity, np.array(self.quantities, dtype=np.int64)])
        account = np.zeros(len(contract), dtype=np.int32)
        return replace(book, positions=net_positions(account, contract, quantity, 1))
