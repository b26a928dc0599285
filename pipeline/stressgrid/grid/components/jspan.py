"""JSPAN, the base margin: risk arrays, offset within a class spread group (CSG) and a series spread group (SSG)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.base.arrow import among
from stressgrid.grid.book import Book
from stressgrid.grid.components.component import Account, Charge, Component, Tables
from stressgrid.grid.components.jspan_tables import array_columns, step_tables
from stressgrid.market.day import Day
from stressgrid.market.market import Market
from stressgrid.market.needs import Held, require_column, require_model, require_values
from stressgrid.market.rounding import warn_of_rounded_imr
from stressgrid.market.zeros import warn_of_zeros
from stressgrid_engine.arrays import Cents, Flags, Floats, Ints
from stressgrid_engine.jspan import JspanTerms, jspan
from stressgrid_engine.money import to_cents, whole
from stressgrid_engine.positions import Positions
from stressgrid_engine.risk_arrays import risk_arrays
from stressgrid_engine.spread_groups import SpreadGroups

NAME = "jspan"


@dataclass(frozen=True)
class ArrayTerms:
    """`has_array` is False for a contract that nobody needs and that lacks an input.

    `elsewhere` flags the contracts that portfolio VaR margins, which have no array either.
    `has_class_terms` and `has_series_terms` flag those with all that a calendar or a series spread takes.
    """

    kernel: JspanTerms
    has_array: Flags
    elsewhere: Flags
    groups: SpreadGroups
    has_class_terms: Flags
    has_series_terms: Flags


def _in_same_group(group: Ints, contracts: Flags) -> Flags:
    """The contracts that share a group with any of `contracts`."""
    return np.isin(group, group[contracts])


def _in_offsetting_group(contracts: Flags, *, inner: Ints, outer: Ints) -> Flags:
    """The contracts whose `outer` group has more than one `inner` group among `contracts`."""
    _, one_of_each_inner = np.unique(inner[contracts], return_index=True)
    inner_groups = np.bincount(outer[contracts][one_of_each_inner], minlength=len(outer))
    return np.asarray(inner_groups[outer] > 1)


def _require_arrays(day: Day, wanted: Flags) -> None:
    """The risk arrays of `wanted` must be computable."""
    contracts = day.market.contracts
    why = "its risk array"
    require_values(day, wanted, why)
    require_model(day, wanted, why)
    without_imr = wanted & np.isnan(contracts.imr)
    require_column(day, "imr", without_imr & ~day.market.in_delivery, why)
    require_column(day, "imr", without_imr & day.market.in_delivery, "its margin in delivery, which is its own imr")
    require_column(day, "vsr_pct", wanted & (contracts.sign != 0) & np.isnan(contracts.vsr_pct), why)


def _require_offsets(day: Day, held: Flags) -> None:
    """Held contracts that can offset one another must have a base future and spread margin requirements."""
    groups = day.market.groups
    listing = day.listing
    grouped = held & (listing.inherited("csg") != "")
    undated = grouped & np.isnat(listing.inherited("expiry"))
    require_column(day, "expiry", undated, "its class")

    without_base = grouped & ~undated & ~_in_same_group(groups.class_id, groups.base)
    cause = "this class (its csg and expiry) has no base future, whose imr and csmr JSPAN needs"
    listing.report(day.findings, "size_type", without_base, cause, of_future=True)

    held_bases = groups.base & _in_same_group(groups.class_id, grouped)
    in_calendar_spread = held_bases & _in_offsetting_group(grouped, inner=groups.class_id, outer=groups.csg_id)
    in_held_csg = _in_same_group(groups.csg_id, grouped)
    in_series_spread = in_held_csg & _in_offsetting_group(grouped, inner=groups.csg_id, outer=groups.ssg_id)

    divisors = in_calendar_spread | (groups.base & in_series_spread)
    without_imr = divisors & ~(day.market.contracts.imr > 0)
    listing.report(
        day.findings,
        "imr",
        without_imr,
        "this base future is part of a held spread, whose margin is found by dividing by its imr; give an imr above 0",
    )
    require_column(day, "csmr", in_calendar_spread & np.isnan(groups.csmr), "the spread margin between expiries")

    table = day.tables["spread_groups"]
    without_ssmr = among(table["csg"], listing.inherited("csg")[in_series_spread]) & np.isnan(table["ssmr"])
    table.report(
        day.findings,
        "ssmr",
        without_ssmr,
        "the spread margin between held CSGs needs this; give it, or write 0 to charge none",
    )


def _needs(day: Day, held: Held) -> None:
    market = day.market
    margined = held.margined & ~market.expired & ~market.in_netting_set
    if "risk_arrays" not in day.unreadable:
        computed = margined.copy()
        # A published array cannot follow a scaled IMR.
        if day.settings.margin.imr_scale == 1:
            computed[market.published_rows] = False
        _require_arrays(day, computed)
        warn_of_rounded_imr(day, computed)
        warn_of_zeros(day, held=held.any & ~market.expired, computed=computed, published=margined & ~computed)
    _require_offsets(day, margined)


def _needs_to_remargin(day: Day, held: Held, why: str) -> None:
    """Published risk arrays and given figures hold only in today's market."""
    margined = held.any & ~day.market.in_netting_set
    _require_arrays(day, margined)
    _require_offsets(day, margined)
    if len(day.market.published_rows) or held.any_margin_given:
        day.findings.warn(
            f"{why} uses our own risk arrays and JSPAN, not the published ones, which hold only for today's prices "
            "and positions. Its margins can therefore differ from those that the clearing house would call"
        )


def _terms(market: Market) -> ArrayTerms:
    arrays = risk_arrays(market.contracts, market.skeleton)
    arrays[market.published_rows] = market.published
    elsewhere = market.in_netting_set
    arrays[elsewhere] = np.nan
    groups = market.groups
    imr = market.contracts.imr
    hierarchy = groups.hierarchy(imr)
    return ArrayTerms(
        kernel=JspanTerms(hierarchy, whole(arrays), market.skeleton.prices),
        has_array=np.asarray(~np.isnan(arrays).any(axis=1)),
        elsewhere=elsewhere,
        groups=groups,
        has_class_terms=(groups.least_of_base(groups.class_id, imr) > 0)
        & ~np.isnan(groups.least_of_base(groups.class_id, groups.csmr)),
        has_series_terms=~_in_same_group(groups.csg_id, groups.base & ~(imr > 0)) & ~np.isnan(groups.ssmr),
    )


def risk_array_extremes(terms: Mapping[str, Any]) -> Cents:
    """From all the components' terms: each risk array's extremes, against which a single contract is backtested."""
    own: ArrayTerms = terms[NAME]
    return own.kernel.extremes


def _load(terms: ArrayTerms) -> Floats:
    return terms.kernel.load


def _margin(book: Book, terms: ArrayTerms) -> Charge:
    """The figure that the accounts table gives, and ours where it is blank."""
    given = book.numbers(NAME)
    blank = np.isnan(given)
    if not blank.any():
        return Charge(to_cents(given))
    ours = jspan(book.positions.without(terms.elsewhere), terms.kernel)
    return Charge(np.where(blank, ours, to_cents(given)))


def _in_a_spread(positions: Positions, *, inner: Ints, outer: Ints) -> Flags:
    """The positions whose account holds more than one `inner` group of their `outer` group."""
    first = positions.account.astype(np.int64) * len(outer)
    _, of_account = np.unique(first + outer[positions.contract], return_inverse=True)
    _, one_of_each = np.unique(first + inner[positions.contract], return_index=True)
    return np.asarray(np.bincount(of_account[one_of_each])[of_account] > 1)


def _lacks_parameters(book: Book, terms: ArrayTerms) -> Flags:
    positions = book.positions.without(terms.elsewhere)
    groups = terms.groups
    lacking = ~terms.has_array[positions.contract]
    for has_terms, inner, outer in (
        (terms.has_class_terms, groups.class_id, groups.csg_id),
        (terms.has_series_terms, groups.csg_id, groups.ssg_id),
    ):
        if (without := ~has_terms[positions.contract] & ~lacking).any():
            lacking |= without & _in_a_spread(positions, inner=inner, outer=outer)
    return np.asarray((np.bincount(positions.account[lacking], minlength=len(book)) > 0) & np.isnan(book.numbers(NAME)))


def _market_tables(market: Market, terms: ArrayTerms) -> Tables:
    contract_ids = market.contract_ids.filter(terms.has_array).to_pandas().astype("string")
    arrays = terms.kernel.risk_arrays[terms.has_array]
    table = pd.DataFrame({"contract_id": contract_ids, **array_columns(arrays)})
    return {"risk_arrays": table.sort_values("contract_id")}


def _explanation(account: Account, terms: ArrayTerms) -> Tables:
    positions = account.book.positions.without(terms.elsewhere)
    is_given = not np.isnan(account.book.numbers(NAME)[0])
    if is_given or not len(positions.contract):
        return {}
    return step_tables(account.day.listing, positions, terms.kernel)


COMPONENT = Component(
    name=NAME,
    title="JSPAN",
    is_model=True,
    needs=_needs,
    needs_to_remargin=_needs_to_remargin,
    terms=_terms,
    load=_load,
    margin=_margin,
    given_column=NAME,
    lacks_parameters=_lacks_parameters,
    market_tables=_market_tables,
    explanation=_explanation,
)
