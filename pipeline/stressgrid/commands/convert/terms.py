"""The terms that the reports lack, by underlying: the user's table over the government bonds that we ship."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from stressgrid.base.errors import Findings, InputError, Problem, did_you_mean, refusal
from stressgrid.base.settings import Input, Settings, Storage
from stressgrid.base.shipped import nearest_shipped, own_or_shipped, shipped_folder
from stressgrid.base.storage import PathLike, locate
from stressgrid.reading.folder import named_sources
from stressgrid.reading.headers import header_score, match_headers
from stressgrid.reading.schema import DAY_TABLES, Schema, plain_name
from stressgrid.reading.table import Table
from stressgrid.reading.typed_cells import read_table

# Each underlying's terms by column. A term that is not known has no key.
Terms = Mapping[str, Mapping[str, Any]]

# The columns of the terms table, by the day's table that each goes to.
TERM_COLUMNS = {
    "instruments": ("contract_size", "size_type", "csg", "imr", "csmr", "vsr_pct", "can_be_negative"),
    "spread_groups": ("ssg", "ssmr"),
    "bonds": ("coupon_pct", "maturity", "books_closed_days", "coupon_dates"),
    "underlyings": (
        "asset_class",
        "advt",
        "var_1d_pct",
        "liquidation_days",
        "liquidity_rating",
        "extended_limits",
        "netting_set",
    ),
}
_OPTIONAL = [
    replace(DAY_TABLES[table][name], required=False) for table, names in TERM_COLUMNS.items() for name in names
]
_SCHEMA = Schema("terms", (DAY_TABLES["underlyings"]["underlying"], *_OPTIONAL))
_GOVERNMENT_BONDS = "government-bonds.csv"


def _found(table: PathLike | pd.DataFrame, storage: Storage) -> PathLike | pd.DataFrame:
    """The user may name a table that comes with stressgrid."""
    if isinstance(table, pd.DataFrame):
        return table
    location = locate(own_or_shipped(table, ".csv"), storage)
    if location.entry() is None:
        raise refusal(location, f"there is no such file or folder{nearest_shipped(table, '.csv')}")
    return location.path


def _parts(table: PathLike | pd.DataFrame, options: Input, storage: Storage, findings: Findings) -> list[Table]:
    parts = []
    for source in named_sources(table, "terms", storage):
        sheet = source.read(header_score(_SCHEMA, options), options, findings)
        used = match_headers(sheet, _SCHEMA, options, Findings()).values()
        parts.append(read_table(sheet, _SCHEMA, options, findings))
        for index, header in enumerate(sheet.headers):
            message = f"{sheet.file}: column {header!r} is not used"
            if header and index not in used and not any(warning.startswith(message) for warning in findings.warnings):
                findings.warn(message)
    return parts


def _given(part: Table) -> list[dict[str, Any]]:
    """Each row's cells that are not blank."""
    return [
        {column: value for column, value in row.items() if not pd.isna(value) and value != ""}
        for row in part.frame().to_dict("records")
    ]


def read_terms(
    table: PathLike | pd.DataFrame | None, underlyings: Collection[str], settings: Settings, findings: Findings
) -> Terms:
    """The terms of each of `underlyings`. Names match whatever their case and spacing."""
    (bonds,) = _parts(shipped_folder("configs") / _GOVERNMENT_BONDS, Input(), Storage(), Findings())
    shipped = {row["underlying"]: row for row in _given(bonds)}
    try:
        parts = (
            [] if table is None else _parts(_found(table, settings.storage), settings.input, settings.storage, findings)
        )
    except InputError as error:
        findings.problems += error.problems
        parts = []
    reported = {plain_name(name) for name in underlyings}
    own: dict[str, dict[str, Any]] = {}
    for part in parts:
        for number, row in zip(part.rows.tolist(), _given(part), strict=True):
            name = row.get("underlying", "")
            if plain_name(name) in own:
                cause = "repeated: an earlier row has the same underlying"
                findings.problems.append(Problem(part.name, number, "underlying", name, cause))
            elif plain_name(name) not in reported:
                hint = did_you_mean(name.upper(), underlyings)
                findings.warn(f"{part.name}, row {number}: no report has a contract on {name!r}{hint}")
            own[plain_name(name)] = row
    return {name: shipped.get(name, {}) | own.get(plain_name(name), {}) | {"underlying": name} for name in underlyings}
