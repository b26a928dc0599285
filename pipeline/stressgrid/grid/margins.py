"""Worker tasks for margins: the components' terms in a market, then their margins for a block of accounts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np

from stressgrid.base.settings import LargeExposure
from stressgrid.grid.book import REQUIRED, Book
from stressgrid.grid.components import COMPONENTS
from stressgrid.grid.components.component import Charge, Component, Exposure
from stressgrid.market.market import Market
from stressgrid.market.scenario_set import ScenarioSet
from stressgrid_engine.arrays import Cents, Flags, Floats, Ints
from stressgrid_engine.collateral import Collateral
from stressgrid_engine.money import MAX_CENTS, to_cents, whole
from stressgrid_engine.stress import Ledger, PnlTile, Worst, stress

# Each component's terms in one market, by its name. They are None if it has none.
Terms = Mapping[str, Any]
# Stands for a blank among required margins, which are never negative.
_BLANK = -1
_LACKS_OURS = "lacks_ours"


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


def _models_and_top_ups() -> list[str]:
    return [component.name for component in COMPONENTS if component.is_model or component.tops_up]


@dataclass(frozen=True)
class Margins:
    """Cents for each account. `parts` has our own margin by component, and lacks one that was not computed.

    `columns` holds the figures for the components' extra columns. `required` is the clearing house's whole margin,
    which stands in for all of the parts where it is not `_BLANK`. `lacks_ours` flags those of its accounts whose parts
    mean nothing, for want of parameters. Both are None for a block in which no account has such a figure.
    """

    parts: Mapping[str, Cents]
    columns: Mapping[str, Cents | Ints] = field(default_factory=dict)
    required: Cents | None = None
    lacks_ours: Flags | None = None

    def __len__(self) -> int:
        return len(next(iter(self.parts.values())))

    def __sizeof__(self) -> int:
        return sum(array.nbytes for array in (*self.arrays.values(), *self.columns.values()))

    def __getitem__(self, name: str) -> Cents:
        """One component of our own margin, which is 0 if it was not computed."""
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
    def arrays(self) -> dict[str, Any]:
        """All but the extra columns, by name, as `of_arrays` takes them."""
        given = {} if self.required is None else {REQUIRED: self.required, _LACKS_OURS: self.lacks_ours}
        return {**self.parts, **given}

    @classmethod
    def of_arrays(cls, arrays: Mapping[str, Any]) -> "Margins":
        parts = {name: cents for name, cents in arrays.items() if name not in (REQUIRED, _LACKS_OURS)}
        return cls(parts=parts, required=arrays.get(REQUIRED), lacks_ours=arrays.get(_LACKS_OURS))

    @property
    def is_required(self) -> Flags:
        return np.zeros(len(self), dtype=bool) if self.required is None else self.required != _BLANK

    @property
    def has_ours(self) -> Flags:
        return np.ones(len(self), dtype=bool) if self.lacks_ours is None else ~self.lacks_ours

    def required_or(self, ours: Cents) -> Cents:
        return ours if self.required is None else np.where(self.is_required, self.required, ours)

    @property
    def ours(self) -> "Margins":
        """The margins if none were required."""
        return Margins(parts=self.parts, columns=self.columns)

    @property
    def called(self) -> dict[str, Cents]:
        """Amounts that add up to `initial`: each component where it counts, and then the required margin."""
        counts = ~self.is_required
        amounts = {component.name: self[component.name] * counts for component in self.components}
        return amounts | {REQUIRED: self.required_or(np.zeros(len(self), dtype=np.int64))}

    def following(self, before: "Margins") -> "Margins":
        """Our margins after some change, with the required ones of `before` moved by as much as ours have moved.

        required after = max(required before + ours after - ours before, 0), where ours includes every add-on.
        The caller must have checked that the day has the parameters for ours on both sides.
        """
        if before.required is None:
            return self
        moved = np.maximum(before.required + self.ours.initial - before.ours.initial, 0)
        required = np.where(before.is_required, moved, _BLANK)
        return replace(self, required=required, lacks_ours=np.zeros(len(self), dtype=bool))

    def with_required_of(self, book: Book) -> "Margins":
        if not book.has_required.any():
            return self
        required = np.where(book.has_required, to_cents(np.nan_to_num(book.numbers(REQUIRED))), _BLANK)
        return replace(self, required=required, lacks_ours=np.zeros(len(self), dtype=bool))

    @property
    def model(self) -> Cents:
        """The base margin models alone, with no add-on. A required margin cannot be split, so it is whole."""
        return self.required_or(self._total(_model_names()))

    @property
    def topped_up(self) -> Cents:
        """The base margin models, and the add-ons that top them up."""
        return self.required_or(self._total(_models_and_top_ups()))

    @property
    def base(self) -> Cents:
        """All that is known before the stress."""
        return self.required_or(self._total([component.name for component in COMPONENTS if component.margin]))

    @property
    def initial(self) -> Cents:
        return self.required_or(self._total(list(self.parts)))

    @property
    def components(self) -> list[Component]:
        """The components that results show: all but the optional ones that the day does not use."""
        return [component for component in COMPONENTS if component.name in self.parts or not component.is_optional]

    def select(self, accounts: Ints) -> "Margins":
        """The margins of the accounts at these places, without the extra columns."""
        return Margins.of_arrays({name: values[accounts] for name, values in self.arrays.items()})

    def before_stress(self) -> "Margins":
        """Only the components that make up `base`."""
        names = [component.name for component in COMPONENTS if component.margin]
        return replace(self, parts={name: cents for name, cents in self.parts.items() if name in names}, columns={})

    def with_charge(self, name: str, charge: Charge) -> "Margins":
        return replace(self, parts={**self.parts, name: charge.cents}, columns={**self.columns, **charge.columns})

    def with_models_of(self, other: "Margins") -> "Margins":
        """These add-ons, on the base margin models of `other` and their top-ups."""
        models = {name: cents for name, cents in other.parts.items() if name in _models_and_top_ups()}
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
        elif component.terms is None:
            terms[component.name] = None
        elif component.tops_up:
            terms[component.name] = component.terms(market, terms[component.tops_up])
        else:
            terms[component.name] = component.terms(market)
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
    for column in (REQUIRED, *(component.given_column for component in COMPONENTS)):
        if column:
            book = book.with_numbers(column, np.full(len(book), np.nan))
    return book


def base_margins(book: Book, terms: Terms) -> Margins:
    """The components that need no stress."""
    margins = Margins(parts={})
    for component in COMPONENTS:
        if component.margin and terms[component.name] is not None:
            with book.naming_overflow():
                charge = component.margin(book, terms[component.name])
            margins = margins.with_charge(component.name, charge)
    if not book.has_required.any():
        return margins
    lacking = [
        component.lacks_parameters(book, terms[component.name])
        for component in COMPONENTS
        if component.lacks_parameters and terms[component.name] is not None
    ]
    return replace(margins.with_required_of(book), lacks_ours=book.has_required & np.any(lacking, axis=0))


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
    ours = margins.ours
    exposure = Exposure(
        worst=reduce(Worst.then, worst), model_margin=ours.topped_up, base_margin=ours.base, options=options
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
    """By model and top-up: the margin on the clearing house's own figures, less ours in the same market."""
    return {name: as_given[name] - ours[name] for name in _models_and_top_ups() if name in ours.parts}


def remargin(
    book: Book,
    terms: Terms,
    revaluations: Sequence[Revaluation],
    differences: Mapping[str, Cents] | None = None,
    *,
    options: LargeExposure,
) -> Margins:
    """Our margins in a market that has moved. `Margins.following` carries the required ones over to them.

    `differences` come from `given_less_ours` before the move. With them a given margin moves by the change in our
    own, so that unchanged prices neither call nor release margin, and a given figure above ours cannot hide a rise.
    """
    ours = base_margins(with_our_models(book), terms)
    parts = dict(ours.parts)
    for name, difference in (differences or {}).items():
        parts[name] = np.maximum(ours[name] + difference, 0)
    return _after_stress(book, replace(ours, parts=parts), revaluations, options)
