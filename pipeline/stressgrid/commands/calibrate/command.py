"""A new day's folder with IMRs, VaRs, ADVTs, VSRs and spread margins from prices, and P&L vectors from curves."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from stressgrid.base.errors import Findings, refuse_warnings, some
from stressgrid.base.progress import log
from stressgrid.base.storage import Location, PathLike, locate
from stressgrid.commands.calibrate.margin_rates import MarginRates
from stressgrid.commands.calibrate.new_tables import NewTables, new_tables
from stressgrid.commands.calibrate.vectors import (
    OF_CURVES,
    CurvesLike,
    needs_for_vectors,
    netting_sets,
    read_curves,
    vector_tables,
)
from stressgrid.commands.calibrate.working import OF_HISTORY, history_caveats, working_table
from stressgrid.commands.common import Overrides, readings, require
from stressgrid.grid.components import COMPONENTS
from stressgrid.grid.intake import LoadedDay, open_day
from stressgrid.market.day import LARGE_TABLES, Day, DayLike, find_day
from stressgrid.market.day_history import history_for
from stressgrid.market.history import HistoryLike, Underlyings
from stressgrid.market.input_paths import day_paths, paths_among
from stressgrid.market.needs import Held, require_values
from stressgrid.reading.schema import DAY_TABLES
from stressgrid.reading.settings_files import Configs
from stressgrid.reading.whole_table import read_whole
from stressgrid.report.readings import reading_notes
from stressgrid.results.day_folder import claim_folder, day_names, write_day
from stressgrid.results.day_settings import carried_settings
from stressgrid.results.table_files import require_free


def _write(
    day: Day,
    folder: Location,
    tables: Mapping[str, pd.DataFrame],
    caveats: list[str],
    *,
    overwrite: bool,
    inputs: list[Location],
) -> None:
    """Every table is written plainly, so the new day needs none of the old one's `input` settings."""
    findings = Findings()
    large = {
        name: read_whole(day.sources[name], DAY_TABLES[name], day.settings.input, findings, day.settings.valuation_date)
        for name in LARGE_TABLES
        if name in day.sources
    }
    findings.raise_problems()
    whole = {name: table.frame() for name, table in large.items() if table is not None} | dict(tables)
    claim_folder(folder, overwrite, command="calibrate", names=day_names(whole), inputs=inputs, tables=whole)
    write_day(folder, whole, carried_settings(day.settings, caveats), "calibrate")


def _needs_for_imrs(day: Day, held: Held) -> None:
    require_values(day, held.any, "its IMR")
    if held.any_margin_given:
        columns = " or ".join(component.given_column for component in COMPONENTS if component.given_column)
        day.findings.warn(f"the {columns} figures in accounts are kept, and do not follow the new IMRs")
    if held.any_required:
        day.findings.warn("the required_margin figures in accounts are kept, and do not follow the new IMRs")
    if len(day.market.published_rows):
        day.findings.warn("the published risk arrays belong to the old IMRs, and are left out of the new day")


def _as_they_are(day: Day) -> NewTables:
    return NewTables(tables={name: table.frame() for name, table in day.tables.items() if table.files}, caveats=[])


def _from_prices(opened: LoadedDay, history: HistoryLike) -> NewTables:
    settings = opened.day.settings
    findings = opened.day.findings
    market = opened.day.market.without_pledged_underlyings()
    loaded = replace(opened, day=replace(opened.day, market=market))
    wanted = [*market.underlyings, *market.contract_ids.to_pylist()]
    doubts = Findings()
    past = history_for(loaded.day, history, wanted, doubts)
    rates = MarginRates(past, Underlyings.of(market), settings.calibration)
    working = working_table(loaded, rates)
    findings.raise_problems()
    unknown = working["underlying"][working["series"].isna()].tolist()
    remedy = f"name its series ({some(rates.history.priced)}) in history.columns or history.proxies"
    require(
        len(unknown) < len(working), "history", f"this has none of the day's underlyings ({some(unknown)}); {remedy}"
    )
    on_curves = set(loaded.day.listing.inherited("underlying")[netting_sets(loaded.day) != ""])
    unknown = [name for name in unknown if name not in on_curves]
    if unknown:
        findings.warn(
            f"these underlyings have no history and keep their parameters: {some(unknown, 20)}; set history.proxies"
        )
    new = new_tables(loaded.day, rates, working)
    caveats = [
        *history_caveats(loaded.day, rates, working),
        *(OF_HISTORY + warning for warning in doubts.warnings),
        *new.caveats,
    ]
    return NewTables(tables=new.tables, caveats=caveats, covers_all=not unknown)


def calibrate(
    day: DayLike,
    history: HistoryLike = (),
    out: PathLike | None = None,
    *,
    curves: CurvesLike | None = None,
    config: Configs = (),
    settings: Overrides = None,
    overwrite: bool = False,
) -> dict[str, pd.DataFrame]:
    """Recalibrate a day on the history up to its valuation date, by the `[calibration]` settings.

    Parameters
    ----------
    day : path or mapping of tables
        The day whose margin parameters are replaced. It is not changed.
    history : path, DataFrame or list of them, optional
        Daily prices, and any series of volatility or value traded. It is needed unless `curves` is given.
    out : path, optional
        The folder for the new day, which must differ from `day`. Without it, nothing is written.
    curves : path, DataFrame or mapping of them, optional
        Daily curves, with a column for each term, for the P&L vectors of portfolio VaR. Several netting sets need
        a mapping, by name.
    config : path or list of paths, optional
        Further settings files, each overriding those before it.
    settings : mapping, optional
        Single settings, such as ``{"strict": True}``, which override every file.
    overwrite : bool, default False
        Whether to replace an earlier output of stressgrid's at the same place.

    Returns
    -------
    dict of str to DataFrame
        The new day's tables but for positions and accounts, and `calibration`, the working by underlying.
        With `curves`, `stressed_years` is the working by netting set. Warnings are logged.

    Raises
    ------
    InputError
        If the day or the history has problems, the history is too short or has none of the day's underlyings,
        or `out` is taken.
    RunError
        If the positions cannot be read to the end.

    Examples
    --------
    >>> _ = stressgrid.generate("to-calibrate", accounts=10, scenarios=0, days=1)
    >>> tables = stressgrid.calibrate("to-calibrate/2026-03-02", "to-calibrate/history.csv")
    >>> tables["calibration"]["underlying"].head(2).tolist()
    ['COM001', 'COM002']
    """
    files = find_day(day, config, settings)
    endpoint = files.settings.storage.endpoint_url
    findings = files.findings
    folder = None if out is None else locate(out, endpoint)
    if folder:
        is_apart = isinstance(day, Mapping) or locate(day, endpoint) != folder
        require(is_apart, "out", "the new day needs a folder of its own", out)
        require_free(folder, overwrite)
    has_prices = curves is None or not isinstance(history, list | tuple) or bool(history)

    def needs(opening: Day, held: Held) -> None:
        if has_prices:
            _needs_for_imrs(opening, held)
        if curves is not None:
            needs_for_vectors(opening, held)

    with open_day(files, None, needs) as opened:
        new = _from_prices(opened, history) if has_prices else _as_they_are(opened.day)
    tables = new.tables
    caveats = new.caveats
    earlier = files.settings.caveats
    outdated = [caveat for caveat in earlier if caveat.startswith(OF_HISTORY) and new.covers_all]
    if curves is not None:
        tables = tables | vector_tables(opened.day, read_curves(curves, opened.day))
        caveats = [*caveats, *(warning for warning in findings.warnings if warning.startswith(OF_CURVES))]
        outdated += [caveat for caveat in earlier if caveat.startswith(OF_CURVES)]
        for year in tables["stressed_years"].itertuples():
            log.info("The stressed year of %s is %s to %s", year.netting_set, year.stressed_from, year.stressed_to)
    elif (netting_sets(opened.day) != "").any():
        findings.warn("no curves were given, so the P&L vectors of the netting sets are not calibrated")
    for caveat in caveats:
        findings.warn(caveat)
    if files.settings.strict:
        refuse_warnings(findings.warnings)
    if folder:
        standing = [caveat for caveat in earlier if caveat not in outdated]
        curve_files = list(curves.values()) if isinstance(curves, Mapping) else curves
        inputs = [*day_paths(day, endpoint), *paths_among(history, curve_files, config, endpoint_url=endpoint)]
        _write(opened.day, folder, tables, [*standing, *caveats], overwrite=overwrite, inputs=inputs)
    for note in reading_notes(readings(findings)):
        log.info("Read %s", note)
    for warning in findings.warnings:
        log.warning("%s", warning)
    return tables
