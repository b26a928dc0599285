"""Checks that need no positions: impossible marks, likely unit slips and misspelt names."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from stressgrid.base.arrow import among, distinct
from stressgrid.base.errors import Findings, some
from stressgrid.base.settings import Settings
from stressgrid.market.listing import Listing
from stressgrid.market.market import Market
from stressgrid.reading.schema import plain_name
from stressgrid.reading.table import Table


@dataclass(frozen=True)
class _SmallPercent:
    """A figure under `limit` looks like a fraction. Unless `one_is_enough`, the whole column must be that small."""

    table: str
    column: str
    limit: float
    one_is_enough: bool


_SMALL_PERCENTS = [
    _SmallPercent("instruments", "volatility_pct", limit=1.0, one_is_enough=True),
    _SmallPercent("instruments", "vsr_pct", limit=0.2, one_is_enough=False),
    _SmallPercent("underlyings", "var_1d_pct", limit=0.2, one_is_enough=True),
    _SmallPercent("scenarios", "price_shock_pct", limit=1.0, one_is_enough=False),
    _SmallPercent("scenarios", "volatility_shock_pts", limit=0.5, one_is_enough=False),
    _SmallPercent("scenarios", "yield_shock_bp", limit=5.0, one_is_enough=False),
    _SmallPercent("close_out_spreads", "spread_bp", limit=0.5, one_is_enough=False),
    _SmallPercent("skews", "volatility_pct", limit=1.0, one_is_enough=True),
    _SmallPercent("bonds", "coupon_pct", limit=0.25, one_is_enough=True),
    _SmallPercent("securities", "haircut_pct", limit=0.5, one_is_enough=False),
    _SmallPercent("rates", "rate_pct", limit=0.25, one_is_enough=False),
]
_TOTALS = ("total", "totals", "grandtotal", "subtotal", "sum")
_GROUPING_COLUMNS = [
    ("members", "group"),
    ("spread_groups", "ssg"),
    ("instruments", "csg"),
    ("instruments", "underlying"),
    ("underlyings", "asset_class"),
    ("underlyings", "market"),
    ("underlyings", "netting_set"),
    ("securities", "underlying"),
    ("liquid_resources", "provider"),
    ("scenarios", "scenario"),
]


def warn_of_unit_slips(tables: Mapping[str, Table], market: Market, findings: Findings) -> None:
    for slip in _SMALL_PERCENTS:
        table = tables[slip.table]
        column = slip.column
        size = np.abs(table[column])
        small = (size > 0) & (size < slip.limit)
        if small.any() and (slip.one_is_enough or not (size >= slip.limit).any()):
            row = int(small.argmax())
            unit = "basis points: write 100 for 1%" if column.endswith("_bp") else "percent: write 20 for 20%, not 0.2"
            findings.warn(
                f"{table.files[table.part[row]]}, row {table.rows[row]}, column {column}: {table[column][row]:g} looks "
                f"like a unit slip ({small.sum():,} such rows); this column is in {unit}"
            )
    _warn_of_fractions(market.settings, findings)


def _warn_of_fractions(settings: Settings, findings: Findings) -> None:
    participation = settings.liquidation.participation_pct
    cash = settings.collateral.minimum_cash_pct
    jump = settings.stress.issuer_default_pct
    for name, percent, is_small in (
        ("liquidation.participation_pct", participation, participation < 1),
        ("collateral.minimum_cash_pct", cash, 0 < cash <= 1),
        ("stress.issuer_default_pct", jump, -1 <= jump < 0),
    ):
        if is_small:
            findings.warn(
                f"{name} = {percent:g} looks like a unit slip; it is in percent, so write {100 * percent:g} if you "
                f"mean {100 * percent:g}%"
            )


def warn_of_look_alikes(names: Iterable[str], where: str, findings: Findings) -> None:
    """Names that differ only in capitals or spaces."""
    spellings: dict[str, str] = {}
    pairs = []
    for text in names:
        if (first := spellings.setdefault("".join(text.casefold().split()), text)) != text:
            pairs.append(f"{first!r} and {text!r}")
    if pairs:
        findings.warn(
            f"{where}: {some(pairs)} are taken to be different, though they differ only in capitals or spaces; if "
            "they are one, spell them the same, or their figures are kept apart"
        )


def check_names(tables: Mapping[str, Table], findings: Findings) -> None:
    """Slips in names that would change a result without making anything fail."""
    members = tables["members"]
    groups = tables["spread_groups"]
    totals = np.array([plain_name(name) in _TOTALS for name in members["clearing_member"]], dtype=bool)
    members.report(findings, "clearing_member", totals, "a row of totals would be counted as a member; remove it")
    resources = tables["liquid_resources"]
    totals = np.array([plain_name(name) in _TOTALS for name in resources["resource"]], dtype=bool)
    resources.report(findings, "resource", totals, "a row of totals would be counted as a resource; remove it")
    for name, column in _GROUPING_COLUMNS:
        warn_of_look_alikes(distinct(tables[name].text(column))[0], f"{tables[name].name}, column {column}", findings)
    if unlisted := groups["csg"][~among(groups["csg"], tables["instruments"]["csg"])].tolist():
        findings.warn(
            f"{groups.name}: no contract has these CSGs: {some(unlisted)}. Their rows give no offset; check their "
            "spelling against the csg column of instruments, or remove them"
        )


def check_marks(listing: Listing, market: Market, findings: Findings) -> None:
    contracts = market.contracts
    groups = market.groups
    option = contracts.sign != 0
    negative = contracts.price < 0
    listing.report(findings, "price", negative & option, "an option's price cannot be negative")
    cause = "a price cannot be negative unless can_be_negative is true"
    listing.report(findings, "price", negative & ~option & ~contracts.can_be_negative & ~contracts.yield_quoted, cause)
    zero = (listing.own("volatility_pct") == 0) & (contracts.days > 0)
    zero &= option | np.isin(np.arange(len(contracts)), contracts.future[option])
    if zero.any():
        names = some(market.contract_ids.filter(zero).to_pylist())
        findings.warn(f"{listing.table.name}, column volatility_pct: a volatility of 0 is taken as blank for {names}")
    wrong_way = option & (contracts.given_delta * contracts.sign < 0)
    listing.report(findings, "delta", wrong_way, "a call's delta is positive and a put's is negative")
    for column, values in (("imr", contracts.imr), ("csmr", groups.csmr)):
        differs = groups.base & (values > groups.least_of_base(groups.class_id, values))
        cause = (
            f"another base future of this csg and expiry has another {column}; make them agree, or set size_type if "
            "one is a mini or a maxi"
        )
        listing.report(findings, column, differs, cause)
