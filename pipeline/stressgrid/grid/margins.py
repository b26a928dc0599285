"""Worker tasks for margins: the components' terms in a market, then their margins for a block of accounts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa

from stressgrid.base.settings import LargeExposure
from stressgrid.grid.book import Book
from stressgrid.grid.components import COMPONENTS
from stressgrid.grid.components.component import Charge, Component, Exposure
from stressgrid.market.market import Market
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid_engine.arrays import Cents, Flags, Floats, Ints
from stressgrid_engine.collateral import Collateral
from stressgrid_engine.money import MAX_CENTS, whole
from stressgrid_engine.stress import Ledger, PnlTile, Worst, stress

# Each component's terms in one market, by its name. They are None if it has none.
Terms = Mapping[str, Any]


@dataclass(frozen=True)
class Revaluation:
    """Each contract's P&L in a block of scenarios, which are numbered from `first`."""

    tiles: list[PnlTile]
    counted: Flags
    first: int

    def __sizeof__(self) -> int:
        return sum(tile.pnl.nbytes for tile in self.tiles)


def _model_names() -> list[str]:
    return [component.name for component in COMPONENTS if component.is_model]


@dataclass(frozen=True)
class Margins:
    """Cents for each account, by component. `parts` lacks a component that was not computed.

    `columns` holds the figures for the components' extra columns.
    """

    parts: Mapping[str, Cents]
    columns: Mapping[str, Cents | Ints] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.parts.values())))

    def __sizeof__(self) -> int:
        return sum(array.nbytes for array in (*self.parts.values(), *self.columns.values()))

    def __getitem__(self, name: str) -> Cents:
        """One component's margin, which is 0 if it was not computed."""
        if all(component.name != name for component in COMPONENTS):
            raise KeyError(name)
        return self._total([name])

    def _total(self, names: Sequence[str]) -> Cents:
        total = np.zeros(len(self), dtype=np.int64)
        for name in names:
            if name in self.parts:
                total += self.parts[name]
        return total

    @property
    def model(self) -> Cents:
        """The base margin models alone, with no add-on."""
        return self._total(_model_names())

    @property
    def base(self) -> Cents:
        """All that is known before the stress."""
        return self._total([component.name for component in COMPONENTS if component.margin])

    @property
    def initial(self) -> Cents:
        return self._total(list(self.parts))

    @property
    def components(self) -> list[Component]:
        """The components that results show: all but the optional ones that the day does not use."""
        return [component for component in COMPONENTS if component.name in self.parts or not component.is_optional]

    def select(self, accounts: Ints) -> "Margins":
        """The margins of the accounts at these places, without the extra columns."""
        return Margins(parts={name: cents[accounts] for name, cents in self.parts.items()})

    def before_stress(self) -> "Margins":
        """Only the components that make up `base`."""
        names = [component.name for component in COMPONENTS if component.margin]
        return Margins(parts={name: cents for name, cents in self.parts.items() if name in names})

    def with_charge(self, name: str, charge: Charge) -> "Margins":
        return Margins(parts={**self.parts, name: charge.cents}, columns={**self.columns, **charge.columns})

    def with_models_of(self, other: "Margins") -> "Margins":
        """These add-ons, on the base margin models of `other`."""
        models = {name: cents for name, cents in other.parts.items() if name in _model_names()}
        return replace(self, parts={**self.parts, **models})


def margin_terms(market: Market, today: Terms | None = None) -> Terms:
    """Give the terms of `today` for a market that has moved, since some components hold theirs."""
    scale = market.settings.margin.imr_scale
    if scale != 1:
        market = market.remarked(market.contracts.with_imr(market.contracts.imr * scale))
    terms = {}
    for component in COMPONENTS:
        if today is not None and component.holds_terms:
            terms[component.name] = today[component.name]
        else:
            terms[component.name] = component.terms(market) if component.terms else None
    return terms


def contract_load(market: Market, terms: Terms, *, extremes: ScenarioSet) -> Floats:
    """The share of the exact range that one of each contract can use, in any of the day's calculations."""
    loads = [
        component.load(terms[component.name])
        for component in COMPONENTS
        if component.load and terms[component.name] is not None
    ]
    if len(extremes):
        contracts = market.contracts
        largest_pnl = np.abs(whole(extremes.pnl(market))).max(axis=1)
        # An option can lose all of its value between the extremes.
        premium = np.where(contracts.sign != 0, np.nan_to_num(contracts.value) * 100, 0)
        loads.append(np.maximum(largest_pnl, premium) / MAX_CENTS)
    return np.asarray(np.max(loads, axis=0))


def revalue(market: Market, *, scenarios: ScenarioSet, first: int = 0) -> Revaluation:
    return Revaluation(tiles=scenarios.tiles(market), counted=scenarios.counted, first=first)


def revalue_after_move(today: Market, moved: Market, *, scenarios: ScenarioSet) -> list[Revaluation]:
    """The large exposure scenarios on top of a move. Published prices cannot be moved, so keep today's P&L."""
    counted = np.flatnonzero(scenarios.counted)
    published = counted[counted < scenarios.first_shock]
    shocks = counted[counted >= scenarios.first_shock]
    revaluations = []
    if len(published):
        revaluations.append(revalue(today, scenarios=scenarios.select(published)))
    if len(shocks):
        revaluations.append(revalue(moved, scenarios=scenarios.select(shocks)))
    return revaluations


def with_our_models(book: Book) -> Book:
    """The book without the clearing house's own margins, which hold only for today's marks and positions."""
    accounts = book.accounts
    blank = pa.array(np.full(len(book), np.nan))
    for component in COMPONENTS:
        if column := component.given_column:
            accounts = accounts.set_column(accounts.column_names.index(column), column, blank)
    return replace(book, accounts=accounts)


def base_margins(book: Book, terms: Terms) -> Margins:
    """The components that need no stress."""
    margins = Margins(parts={})
    for component in COMPONENTS:
        if component.margin and terms[component.name] is not None:
            with book.naming_overflow():
                charge = component.margin(book, terms[component.name])
            margins = margins.with_charge(component.name, charge)
    return margins


def worst_vm(book: Book, revaluation: Revaluation) -> Worst:
    """Each account's worst stressed VM, for when no member's loss is wanted."""
    zeros = np.zeros(len(book), dtype=np.int64)
    no_cover = Collateral.of_cash(zeros)
    with book.naming_overflow():
        worst, _ = stress(
            book.positions, revaluation.tiles, revaluation.counted, no_cover, Ledger.of(zeros), first=revaluation.first
        )
    return worst


def with_large_exposure(margins: Margins, *worst: Worst, options: LargeExposure) -> Margins:
    """Add the components that follow the stress.

    `worst` has one item for each block of scenarios, in order, and none if no scenario counts.
    """
    if not worst:
        return margins
    exposure = Exposure(
        worst=reduce(Worst.then, worst), model_margin=margins.model, base_margin=margins.base, options=options
    )
    for component in COMPONENTS:
        if component.margin_after_stress:
            margins = margins.with_charge(component.name, component.margin_after_stress(exposure))
    return margins


def _after_stress(book: Book, base: Margins, revaluations: Sequence[Revaluation], options: LargeExposure) -> Margins:
    worst = [worst_vm(book, block) for block in revaluations if block.counted.any()]
    return with_large_exposure(base, *worst, options=options)


def all_margins(book: Book, terms: Terms, revaluations: Sequence[Revaluation], *, options: LargeExposure) -> Margins:
    """The same steps as the daily run's graph, in one task."""
    return _after_stress(book, base_margins(book, terms), revaluations, options)


def given_less_ours(as_given: Margins, ours: Margins) -> dict[str, Cents]:
    """By base margin model: the margin on the clearing house's own figures, less ours in the same market."""
    return {name: as_given[name] - ours[name] for name in _model_names() if name in ours.parts}


def remargin(
    book: Book,
    terms: Terms,
    revaluations: Sequence[Revaluation],
    differences: Mapping[str, Cents] | None = None,
    *,
    options: LargeExposure,
) -> Margins:
    """The margins in a market that has moved.

    `differences` come from `given_less_ours` before the move. With them a given margin moves by the change in our
    own, so that unchanged prices neither call nor release margin, and a given figure above ours cannot hide a rise.
    """
    ours = base_margins(with_our_models(book), terms)
    parts = dict(ours.parts)
    for name, difference in (differences or {}).items():
        parts[name] = np.maximum(ours[name] + difference, 0)
    return _after_stress(book, replace(ours, parts=parts), revaluations, options)
