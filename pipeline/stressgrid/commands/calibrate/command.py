"""A new day's folder with IMRs, VaRs, ADVTs, VSRs and spread margins from price history."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from stressgrid.base.errors import Findings, refuse_warnings, some
from stressgrid.base.progress import log
from stressgrid.base.storage import Location, PathLike, locate
from stressgrid.commands.calibrate.blank_parameters import fill_blanks
from stressgrid.commands.calibrate.margin_rates import MarginRates, trigger_steps, var_fraction
from stressgrid.commands.calibrate.multipliers import multipliers
from stressgrid.commands.calibrate.overnight import overnight_volatilities
from stressgrid.commands.calibrate.spread_margins import class_spread_margins, series_spread_margins
from stressgrid.commands.common import Overrides, readings, require
from stressgrid.grid.intake import open_day
from stressgrid.market.day import LARGE_TABLES, Day, DayLike, find_day
from stressgrid.market.history import HistoryLike, Underlyings, read_history
from stressgrid.market.history_in_rands import in_rands
from stressgrid.market.input_paths import day_paths, paths_among
from stressgrid.market.needs import Held, require_values
from stressgrid.reading.histories.files import VALUE_TRADED
from stressgrid.reading.schema import DAY_TABLES
from stressgrid.reading.settings_files import Configs
from stressgrid.reading.whole_table import read_whole
from stressgrid.report.readings import reading_notes
from stressgrid.results.day_folder import carried_settings, claim_folder, day_names, write_day
from stressgrid.results.table_files import require_free
from stressgrid_engine.calibration import historical_var, theoretical_imr, triggered

_ADVT_DAYS = 90
# Starts the caveats that a later calibration makes out of date.
_OF_HISTORY = "IMR history: "


def _advt(day: Day, rates: MarginRates, name: str) -> float:
    """The mean value traded, where a day with a price and no trade counts as 0; NaN if there is no such series."""
    history = rates.history
    series = history.options.value_traded.get(name, name + VALUE_TRADED)
    if series not in history.series:
        return np.nan
    traded = history.series[series]
    dates = traded.dates
    if sources := history.sources_for(name, rates.underlyings):
        dates = np.union1d(dates, history.series[sources[0]].dates)
    dates = dates[dates <= np.datetime64(day.settings.valuation_date)][-_ADVT_DAYS:]
    if len(dates) < _ADVT_DAYS:
        day.findings.add("history", f"ADVT needs {_ADVT_DAYS} days of {series}, and there are {len(dates)}")
        return np.nan
    values = traded.values[np.isin(traded.dates, dates)]
    if not values.any():
        day.findings.add("history", f"{series} shows no trade in the last {_ADVT_DAYS} days, so there is no ADVT")
    elif blank := _ADVT_DAYS - len(values):
        day.findings.warn(f"{series} is blank on {blank} of the last {_ADVT_DAYS} days, which count as 0 in the ADVT")
    return round(float(values.sum()) / _ADVT_DAYS, 2)


def _vsr(day: Day, rates: MarginRates, name: str) -> float:
    """The one-day VaR of the change in volatility; NaN if the underlying has no volatility series."""
    history = rates.history
    series = rates.underlyings.setting(history.options.volatility, name)
    if series is None:
        return np.nan
    found = history.series[series]
    usable = (found.dates <= np.datetime64(day.settings.valuation_date)) & ~history.after_hole(series)
    changes = np.diff(found.values)[usable[1:]]
    days = rates.options.lookback_days
    if len(changes) < days:
        day.findings.add("history", f"VSR needs {days:,} one-day changes in {series}, and there are {len(changes):,}")
        return np.nan
    return round(float(historical_var(changes[-days:], days, rates.options.confidence_pct)[-1]), 4)


def _underlying(
    day: Day, rates: MarginRates, row: int, *, overnight: float | None, wants_var: bool
) -> dict[str, object]:
    name, history, options = rates.underlyings.names[row], rates.history, rates.options
    today = np.array([day.settings.valuation_date], dtype="datetime64[D]")
    sources = history.sources_for(name, rates.underlyings)
    (move,), (absolute,), (proxied,) = rates.on(name, today, overnight)
    (var,), _, _ = rates.one_day_var.on(name, today)
    if sources and np.isnan(move):
        day.findings.add("history", rates.too_short(name, today[0]))
    elif sources and wants_var and np.isnan(var):
        day.findings.add("history", rates.one_day_var.too_short(name, today[0]))
    elif sources:
        source = history.series[sources[-1 if proxied else 0]]
        if options.stressed_period and options.procyclicality == "stressed":
            first, last = np.array(options.stressed_period, dtype="datetime64[D]")
            if not source.dates[0] <= first < last <= min(today[0], source.dates[-1]):
                day.findings.add(
                    "calibration.stressed_period", f"this must lie inside {name}'s history, before the valuation date"
                )
    return {
        "underlying": name,
        "series": sources[-1 if proxied else 0] if sources else None,
        "margin_move": move,
        "absolute": absolute,
        "var_1d": var,
        "advt": _advt(day, rates, name),
        "vsr_pct": _vsr(day, rates, name),
    }


def _history_caveats(day: Day, rates: MarginRates, working: pd.DataFrame) -> list[str]:
    """One for each series that is a proxy, or that stops short of the valuation date."""
    today = np.datetime64(day.settings.valuation_date)
    caveats = []
    for series, names in working.groupby("series")["underlying"]:
        dates = rates.history.series[str(series)].dates
        last = dates[dates <= today][-1]
        days_short = int((today - last).astype(int))
        faults = []
        if proxied := [name for name in names if name != series]:
            faults.append(
                f"{some(proxied, 20)} {'is' if len(proxied) == 1 else 'are'} calibrated on the proxy {series}"
            )
        if days_short > rates.history.options.max_gap_days:
            faults.append(f"the history of {series} ends on {last}, {days_short:,} days before the valuation date")
        if faults:
            caveats.append(_OF_HISTORY + "; ".join(faults))
    return caveats


def _replaced(frame: pd.DataFrame, key: str, column: str, new: pd.Series) -> None:
    """Put in the figures of `new`, which is indexed by `key`, where there are any."""
    found = frame[key].map(new.dropna())
    if found.notna().any():
        frame[column] = found.fillna(frame[column]) if column in frame else found


def _tables(day: Day, rates: MarginRates, working: pd.DataFrame) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The new day's small tables, and the caveats on any parameters that were set by rule."""
    market, contracts, ids = day.market, day.market.contracts, day.listing.own("contract_id")
    futures, absolute = contracts.futures, working[["absolute"]].to_numpy(dtype=bool)
    factor = working.filter(like="_multiplier").prod(axis=1).to_numpy()[contracts.underlying[futures]]
    theoretical = theoretical_imr(contracts, working[["margin_move"]].to_numpy(), absolute)[:, 0] * factor
    imr = np.full(len(contracts), np.nan)
    imr[futures] = triggered(
        contracts.imr[futures], theoretical, trigger_steps(market, rates.options), rates.options.lower_trigger_steps
    )
    working["var_1d_pct"] = (100 * var_fraction(market, working[["var_1d"]].to_numpy(), absolute)[:, 0]).round(6)

    tables = {name: table.frame() for name, table in day.tables.items() if table.files and name != "risk_arrays"}
    csmr, ssmr = class_spread_margins(day, rates, imr), series_spread_margins(day, rates, imr)
    vsr = np.where(contracts.sign == 0, working["vsr_pct"].to_numpy()[contracts.underlying], np.nan)
    for column, values in (("imr", imr), ("csmr", csmr), ("vsr_pct", vsr)):
        _replaced(tables["instruments"], "contract_id", column, pd.Series(values, ids))
    if ssmr:
        _replaced(tables["spread_groups"], "csg", "ssmr", pd.Series(ssmr))
    # Liquidity columns turn the LPAO on, so they are added only if every underlying can have them all.
    if market.liquidity is None and working[["advt", "var_1d_pct"]].notna().all(axis=None):
        listed = tables.get("underlyings", working[["underlying"]]).merge(working[["underlying"]], how="outer")
        tables["underlyings"] = listed.assign(liquidation_days=rates.options.horizon_days)
    for column in ("advt", "var_1d_pct") if "liquidation_days" in tables.get("underlyings", ()) else ():
        _replaced(tables["underlyings"], "underlying", column, working.set_index("underlying")[column])
    kept = [
        name
        for name, old, new in (
            ("CSMR", market.groups.csmr, ~np.isnan(csmr)),
            ("SSMR", market.groups.ssmr, list(ssmr)),
            ("VSR", contracts.vsr_pct, ~np.isnan(vsr)),
            ("ADVT", day.tables["underlyings"]["advt"], working["advt"].notna()),
        )
        if not any(new) and not np.isnan(old).all()
    ]
    if kept:
        day.findings.warn(f"there is no history to calibrate {', '.join(kept)} from, so they are kept")
    imr = np.where(np.isnan(imr), contracts.imr, imr)
    if blank := sorted(set(day.listing.inherited("underlying")[futures][np.isnan(imr[futures])])):
        day.findings.warn(f"these underlyings still lack an IMR, which a position in them needs: {some(blank, 20)}")
    caveats = fill_blanks(day, tables, imr)
    return tables | {"calibration": working.drop(columns="var_1d")}, caveats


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
    claim_folder(folder, overwrite, names=day_names(whole), inputs=inputs)
    write_day(folder, whole, carried_settings(day.settings, caveats))


def _needs(day: Day, held: Held) -> None:
    require_values(day, held.any, "its IMR")
    if held.given_jspan:
        day.findings.warn("the jspan figures in accounts are kept, and do not follow the new IMRs")
    if len(day.market.published_rows):
        day.findings.warn("the published risk arrays belong to the old IMRs, and are left out of the new day")


def calibrate(
    day: DayLike,
    history: HistoryLike,
    out: PathLike | None = None,
    *,
    config: Configs = (),
    settings: Overrides = None,
    overwrite: bool = False,
) -> dict[str, pd.DataFrame]:
    """Recalibrate a day on the history up to its valuation date, by the `[calibration]` settings.

    Returns the new day's tables but for positions and accounts, and `calibration`, the working by underlying.
    """
    files = find_day(day, config, settings)
    endpoint, findings = files.settings.storage.endpoint_url, files.findings
    folder = None if out is None else locate(out, endpoint)
    if folder:
        require(
            isinstance(day, Mapping) or locate(day, endpoint) != folder,
            "out",
            "the new day needs a folder of its own",
            out,
        )
        require_free(folder, overwrite)
    with open_day(files, None, _needs) as loaded:
        market = loaded.day.market
        wanted = [*market.underlyings, *market.contract_ids.to_pylist()]
        as_quoted = read_history(history, files.settings, findings, wanted)
        of_currencies = Findings()
        past = in_rands(as_quoted, loaded.day, of_currencies)
        rates = MarginRates(past, Underlyings.of(market), files.settings.calibration)
        rows = [
            _underlying(loaded.day, rates, row, overnight=overnight, wants_var=market.liquidity is not None)
            for row, overnight in enumerate(overnight_volatilities(loaded))
        ]
        working = pd.concat(
            [pd.DataFrame(rows, columns=list(rows[0]) if rows else ["underlying", "series"]), multipliers(loaded)],
            axis=1,
        )
    findings.raise_problems()
    unknown = working["underlying"][working["series"].isna()].tolist()
    remedy = f"name its series ({some(rates.history.priced)}) in history.columns or history.proxies"
    require(
        len(unknown) < len(working), "history", f"this has none of the day's underlyings ({some(unknown)}); {remedy}"
    )
    if unknown:
        findings.warn(
            f"these underlyings have no history and keep their parameters: {some(unknown, 20)}; set history.proxies"
        )
    tables, of_rules = _tables(loaded.day, rates, working)
    caveats = [
        *_history_caveats(loaded.day, rates, working),
        *(_OF_HISTORY + warning for warning in of_currencies.warnings),
        *of_rules,
    ]
    earlier = files.settings.caveats
    outdated = [caveat for caveat in earlier if caveat.startswith(_OF_HISTORY) and not unknown]
    for caveat in caveats:
        findings.warn(caveat)
    if files.settings.strict:
        refuse_warnings(findings.warnings)
    if folder:
        standing = [caveat for caveat in earlier if caveat not in outdated]
        inputs = [*day_paths(day, endpoint), *paths_among(history, config, endpoint_url=endpoint)]
        _write(loaded.day, folder, tables, [*standing, *caveats], overwrite=overwrite, inputs=inputs)
    for note in reading_notes(readings(findings)):
        log.info("Read %s", note)
    for warning in findings.warnings:
        log.warning("%s", warning)
    return tables
