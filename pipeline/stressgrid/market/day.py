"""Opening a day: its settings and its small tables. Positions and accounts are left to the workers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from stressgrid.base.currency import in_currency
from stressgrid.base.errors import Findings, InputError, refusal
from stressgrid.base.settings import Settings
from stressgrid.base.storage import Location, PathLike, locate
from stressgrid.market import slips
from stressgrid.market.listing import Listing, list_contracts
from stressgrid.market.market import Market, build_market
from stressgrid.market.scenario_set import Scenarios, build_scenarios
from stressgrid.reading import settings_files
from stressgrid.reading.folder import Found, find_tables, frame_tables
from stressgrid.reading.headers import check_column_map
from stressgrid.reading.schema import DAY_TABLES
from stressgrid.reading.settings_files import Configs
from stressgrid.reading.table import Table
from stressgrid.reading.whole_table import read_whole

DayLike = PathLike | Mapping[str, pd.DataFrame]
LARGE_TABLES = tuple(name for name, schema in DAY_TABLES.items() if schema.large)
MAX_CONTRACTS = 1_000_000


@dataclass(frozen=True)
class DayFiles:
    """A day that has been found but not yet read."""

    name: str
    settings: Settings
    sources: Found
    findings: Findings


@dataclass(frozen=True)
class Day(DayFiles):
    """Tables that were not given are empty; `unreadable` names those given that could not be read."""

    tables: dict[str, Table]
    unreadable: set[str]
    listing: Listing
    market: Market
    scenarios: Scenarios

    @property
    def tests_liquidity(self) -> bool:
        return bool(self.scenarios.names) and "liquid_resources" in self.sources


def _holds_a_result(folder: Location) -> bool:
    names = {entry.name.lower() for entry in folder.entries()}
    return {"summary.json", "report.html"} <= names and not any(name.startswith("instruments") for name in names)


def find_day(
    day: DayLike, config: Configs = (), settings: Mapping[str, Any] | None = None, needs_positions: bool = True
) -> DayFiles:
    findings = Findings()
    layers = settings_files.overrides(config, settings, findings)
    if isinstance(day, Mapping):
        name = "DataFrames"
        sources = frame_tables(day, findings)
    else:
        location = locate(day, settings_files.resolve(layers, Findings()).storage)
        name = location.name
        entry = location.entry()
        if entry is None:
            raise refusal(location, "there is no such folder")
        if entry.is_folder and _holds_a_result(location):
            raise refusal(location, "this is a run's folder, which has results and no inputs; give the day's folder")
        sources = find_tables(location, entry, findings)
        if own := settings_files.own_settings(location if entry.is_folder else location.parent, findings):
            layers.insert(0, settings_files.read_layer(own, findings))
    resolved = settings_files.resolve(layers, findings)
    check_column_map(resolved.input, findings)
    if resolved.valuation_date is None and all(p.column != "valuation_date" for p in findings.problems):
        findings.add("settings.toml", "this setting is required, as in valuation_date = 2026-03-02", "valuation_date")
    required = {"instruments", "positions"} if needs_positions else {"instruments"}
    for table in required - sources.keys():
        near = "".join(f" ({warning})" for warning in findings.warnings if f"the {table} table" in warning)
        findings.add(f"{table}.csv", f"the {table} table is required, as .csv, .xlsx or .parquet{near}")
    return DayFiles(name, resolved, sources, findings)


def read_day(files: DayFiles) -> Day:
    """Problems are left in `findings`, to be raised with those of the positions."""
    settings = files.settings
    with in_currency(settings.currency):
        read = {
            name: read_whole(sources, DAY_TABLES[name], settings.input, files.findings, settings.valuation_date)
            for name, sources in files.sources.items()
            if name not in LARGE_TABLES
        }
        unreadable = {name for name, table in read.items() if table is None} | ({"instruments"} - read.keys())
        tables = {name: Table.absent(schema) for name, schema in DAY_TABLES.items()}
        return build_day(files, tables | {name: table for name, table in read.items() if table is not None}, unreadable)


def build_day(files: DayFiles, tables: dict[str, Table], unreadable: set[str]) -> Day:
    findings = files.findings
    try:
        if len(tables["instruments"]) > MAX_CONTRACTS:
            raise refusal(tables["instruments"].name, f"there are more contracts than the limit of {MAX_CONTRACTS:,}")
        listing = list_contracts(
            tables["instruments"], tables["spread_groups"], files.settings.valuation_date, findings
        )
        market = build_market(listing, tables, files.settings, findings)
        scenarios = build_scenarios(tables, market, findings)
    except InputError as error:
        raise InputError([*findings.problems, *error.problems]) from None
    slips.check_marks(listing, market, findings)
    slips.check_names(tables, findings)
    slips.warn_of_unit_slips(tables, market, findings)
    return Day(files.name, files.settings, files.sources, findings, tables, unreadable, listing, market, scenarios)
