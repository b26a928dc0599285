"""A new day's folder with IMRs, VaRs, ADVTs, VSRs and spread margins from prices, and P&L vectors from curves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from stressgrid.base.errors import Findings, RunError, refuse_warnings, some
from stressgrid.base.progress import log
from stressgrid.base.settings import Settings
from stressgrid.base.storage import Location, PathLike, locate
from stressgrid.commands.calibrate.effect import Effect, effect_of
from stressgrid.commands.calibrate.margin_rates import MarginRates
from stressgrid.commands.calibrate.new_tables import NewTables, new_tables
from stressgrid.commands.calibrate.parameters import parameter_counts, parameter_table
from stressgrid.commands.calibrate.vectors import (
    OF_CURVES,
    CurvesLike,
    needs_for_vectors,
    netting_sets,
    read_curves,
    vector_tables,
)
from stressgrid.commands.calibrate.working import OF_HISTORY, history_caveats, working_table
from stressgrid.commands.common import Overrides, identity, readings, require
from stressgrid.grid.components import COMPONENTS
from stressgrid.grid.intake import LoadedDay, open_day
from stressgrid.market.day import LARGE_TABLES, Day, DayFiles, DayLike, find_day
from stressgrid.market.day_history import history_for
from stressgrid.market.history import HistoryLike, Underlyings
from stressgrid.market.input_paths import day_paths, paths_among
from stressgrid.market.needs import Held, require_values
from stressgrid.reading.schema import DAY_TABLES
from stressgrid.reading.settings_files import Configs
from stressgrid.reading.whole_table import read_whole
from stressgrid.report.readings import reading_notes
from stressgrid.results.columns import from_frame
from stressgrid.results.day_folder import claim_folder, day_names, write_day
from stressgrid.results.day_settings import carried_settings
from stressgrid.results.output import Output
from stressgrid.results.result import Result
from stressgrid.results.summaries import CalibrationSummary
from stressgrid.results.table_files import require_free

_REPORT = "calibration_report"


class Calibrated(NamedTuple):
    """There is a `report` only if the new day was written."""

    tables: dict[str, pd.DataFrame]
    warnings: list[str]
    report: Result | None


def _write(
    day: Day,
    folder: Location,
    tables: Mapping[str, pd.DataFrame],
    caveats: list[str],
    *,
    overwrite: bool,
    inputs: list[Location],
) -> dict[str, pd.DataFrame]:
    """Write the new day, and give its tables. They are written plainly, so need none of the old `input` settings."""
    findings = Findings()
    large = {
        name: read_whole(day.sources[name], DAY_TABLES[name], day.settings.input, findings, day.settings.valuation_date)
        for name in LARGE_TABLES
        if name in day.sources
    }
    findings.raise_problems()
    whole = {name: table.frame() for name, table in large.items() if table is not None} | dict(tables)
    names = day_names(whole)
    with claim_folder(folder, overwrite, command="calibrate", names=names, inputs=inputs, tables=whole) as lock:
        write_day(folder, whole, carried_settings(day.settings, caveats), "calibrate", lock)
    return whole


def _publish_report(opened: LoadedDay, folder: Location, parameters: pd.DataFrame, effect: Effect) -> Result:
    findings = opened.day.findings
    summary: CalibrationSummary = {
        **identity(opened, "calibration", "history"),
        "synthetic": opened.day.settings.synthetic,
        "parameters": parameter_counts(parameters),
        "outcomes": effect.outcomes,
        "group_members": effect.group_members,
        "not_computed": effect.not_computed,
        "readings": readings(findings),
        "warnings": list(dict.fromkeys([*findings.warnings, *effect.warnings])),
    }
    tables = {"parameters": from_frame(parameters)}
    if effect.members is not None:
        tables["member_margins"] = from_frame(effect.members)
    with _report_output(folder, opened.day.settings) as output:
        output.begin()
        return output.finish("calibration", summary, tables)


def _report_output(folder: Location, settings: Settings, inputs: Sequence[str] = ()) -> Output:
    """Refuses a report's folder that holds the user's files. It is not strict, as the day is written by then."""
    return Output(str(folder / _REPORT), settings.model_copy(update={"strict": False}), overwrite=True, inputs=inputs)


def _find_written(folder: Location, settings: Settings) -> DayFiles:
    """The new day as `run` finds it, with the settings that say where and how this command runs."""
    return find_day(str(folder), settings=settings.model_dump(include={"storage", "grid"}, exclude_unset=True))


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
    effect: bool = True,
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
        Its `calibration_report` folder has each parameter before and after, and opens with `open_run`.
    curves : path, DataFrame or mapping of them, optional
        Daily curves, with a column for each term, for the P&L vectors of portfolio VaR. Several netting sets need
        a mapping, by name.
    config : path or list of paths, optional
        Further settings files, each overriding those before it.
    settings : mapping, optional
        Single settings, such as ``{"strict": True}``, which override every file.
    overwrite : bool, default False
        Whether to replace an earlier output of stressgrid's at the same place.
    effect : bool, default True
        Whether the report gives the effect on margin and on the verdict, for which both days are run.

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
        If the positions cannot be read to the end, or storage or the cluster fails.

    Examples
    --------
    >>> _ = stressgrid.generate("to-calibrate", accounts=10, scenarios=0, days=1)
    >>> tables = stressgrid.calibrate("to-calibrate/2026-03-02", "to-calibrate/history.csv")
    >>> tables["calibration"]["underlying"].head(2).tolist()
    ['COM001', 'COM002']
    """
    made = calibration_of(
        day, history, out, curves=curves, config=config, settings=settings, overwrite=overwrite, effect=effect
    )
    for warning in made.warnings:
        log.warning("%s", warning)
    return made.tables


def calibration_of(
    day: DayLike,
    history: HistoryLike,
    out: PathLike | None,
    *,
    curves: CurvesLike | None,
    config: Configs = (),
    settings: Overrides = None,
    overwrite: bool,
    effect: bool,
) -> Calibrated:
    """`calibrate`, with its report as well, and with the warnings left for the caller to show."""
    files = find_day(day, config, settings, needs_positions=False)
    storage = files.settings.storage
    findings = files.findings
    folder = None if out is None else locate(out, storage)
    if folder:
        is_apart = isinstance(day, Mapping) or locate(day, storage) != folder
        require(is_apart, "out", "the new day needs a folder of its own", out)
        require_free(folder, overwrite)
    if "positions" not in files.sources:
        findings.warn(
            "there is no positions table, so no IMR has a concentration multiplier and a blank open interest is 0; "
            "calibrate again once the day has its positions"
        )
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
    for note in reading_notes(readings(findings)):
        log.info("Read %s", note)
    report = None
    if folder:
        standing = [caveat for caveat in earlier if caveat not in outdated]
        curve_files = list(curves.values()) if isinstance(curves, Mapping) else curves
        inputs = [*day_paths(day, storage), *paths_among(history, curve_files, config, storage=storage)]
        # A report that cannot be replaced is refused before the day is touched.
        _report_output(folder, files.settings, [str(given) for given in inputs])
        written = _write(opened.day, folder, tables, [*standing, *caveats], overwrite=overwrite, inputs=inputs)
        parameters = parameter_table(_as_they_are(opened.day).tables, tables)
        # This goes first, so that an earlier calibration's report cannot outlast runs that are interrupted.
        why = "the runs have not finished" if effect else "it was not asked for"
        report = _publish_report(opened, folder, parameters, Effect.unknown(why))
        if effect:
            old = find_day(day, config, settings, needs_positions=False)
            try:
                found = effect_of(old, lambda: _find_written(folder, files.settings), written)
            except RunError as error:
                raise RunError(f"the new day is written, but its effect was not found: {error}") from error
            report = _publish_report(opened, folder, parameters, found)
    return Calibrated(tables=tables, warnings=findings.warnings, report=report)
