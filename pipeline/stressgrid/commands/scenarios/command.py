"""`scenarios`: one table from the kinds of scenario that the user asks for."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.base.errors import Findings, refuse_warnings, some
from stressgrid.base.progress import log
from stressgrid.base.settings import Settings, Storage
from stressgrid.base.storage import PathLike, locate
from stressgrid.commands.common import Overrides, readings, require
from stressgrid.commands.scenarios.from_history import Periods, historical, international, named_periods, simulated
from stressgrid.commands.scenarios.hypothetical import hypothetical_scenarios
from stressgrid.grid.intake import open_day
from stressgrid.market.adjustments import Adjustment, adjustments_in
from stressgrid.market.contract_history import curves_in, with_chained
from stressgrid.market.day import Day, DayFiles, DayLike, find_day, read_day
from stressgrid.market.history import HistoryLike, Underlyings, read_history
from stressgrid.market.history_in_rands import in_rands
from stressgrid.market.history_units import warn_of_units, warn_of_unlisted_splits
from stressgrid.market.input_paths import day_paths, paths_among
from stressgrid.market.scenario_set import MAX_SCENARIOS
from stressgrid.reading.folder import named_sources
from stressgrid.reading.schema import DAY_TABLES
from stressgrid.reading.settings_files import Configs, read_settings
from stressgrid.reading.whole_table import read_whole
from stressgrid.report.readings import reading_notes
from stressgrid.results.own_files import require_replaceable, write_lone
from stressgrid.results.result import Result, as_result
from stressgrid.results.table_files import require_free, table_bytes
from stressgrid_engine.arrays import Flags

_USUAL_COLUMNS = ["scenario", "target", "price_shock_pct", "volatility_shock_pts"]
# These are written only if some scenario uses them.
_OPTIONAL_COLUMNS = ["expiry_rank", "price_shock_abs", "yield_shock_bp", "large_exposure", "note"]


def _joined(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    require(any(map(len, parts)), "scenarios", "these inputs give no scenarios")
    table = pd.concat([part for part in parts if len(part)], ignore_index=True).reindex(
        columns=_USUAL_COLUMNS + _OPTIONAL_COLUMNS
    )
    repeated = table["scenario"][table.duplicated(["scenario", "target", "expiry_rank"])].unique()
    require(not len(repeated), "scenarios", f"these names are used twice: {some(list(repeated))}")
    require(
        table["scenario"].nunique() <= MAX_SCENARIOS, "scenarios", f"this is more than the limit of {MAX_SCENARIOS:,}"
    )
    idle = [
        name
        for name in _OPTIONAL_COLUMNS
        if table[name].isna().all() or (name == "price_shock_abs" and not table[name].any())
    ]
    return table.drop(columns=idle)


def _adjustments(
    given: PathLike | pd.DataFrame | None, day: Day | None, settings: Settings, findings: Findings
) -> list[Adjustment]:
    """The day's own rows, and then those that are `given`."""
    tables = [day.tables["adjustments"]] if day else []
    if given is not None:
        sources = named_sources(given, "adjustments", settings.storage)
        table = read_whole(sources, DAY_TABLES["adjustments"], settings.input, findings, settings.valuation_date)
        tables += [] if table is None else [table]
    findings.raise_problems()
    return adjustments_in(tables)


def _held(files: DayFiles) -> Flags:
    """The contracts with positions. A day with none has those with open interest, or whose open interest is blank."""
    if "positions" not in files.sources:
        return np.asarray(read_day(files).listing.own("open_interest") != 0)
    found: list[Flags] = []
    with open_day(files, None, lambda _, held: found.append(held.any)):
        return found[0]


def _probes(run: Result | PathLike, storage: Storage) -> pd.DataFrame:
    result = as_result(run, storage)
    cause = "this run is from before blind spots were probed; run its day again"
    require("probes" in result.tables, "blind_spots", cause, result.path)
    probes = result.table("probes")
    if probes.empty:
        log.info("The run has no blind spots")
    return probes.astype({"scenario": object, "target": object}).assign(large_exposure=False)


def scenarios(
    history: HistoryLike | None = None,
    out: PathLike | None = None,
    *,
    horizon: int = 2,
    worst: int | None = None,
    periods: Periods | None = None,
    simulate: int | None = None,
    seed: int = 0,
    rand: str | None = None,
    hypothetical: PathLike | Mapping[str, Any] | None = None,
    blind_spots: Result | PathLike | None = None,
    day: DayLike | None = None,
    adjustments: PathLike | pd.DataFrame | None = None,
    config: Configs = (),
    settings: Overrides = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Build a `scenarios` table, and write it to `out` if that is given.

    With a history alone, it has every overlapping window of `horizon` days. `worst`, `periods`, `simulate`,
    `rand`, `hypothetical` and `blind_spots` each ask for their own scenarios instead, and can be combined. A
    history by contract gives rows by `expiry_rank`.

    Parameters
    ----------
    history : path, DataFrame or list of them, optional
        Daily prices. Only hypothetical scenarios and blind spots can do without.
    out : path, optional
        The file to write, whose extension gives its format.
    horizon : int, default 2
        The days in each window, and in each simulated move.
    worst : int, optional
        Keep only this many of each underlying's largest falls, and as many of its rises and its twists each way.
    periods : mapping, optional
        A scenario's name, and the first and last dates of its move.
    simulate : int, optional
        How many scenarios to draw from a model fitted to the history.
    seed : int, default 0
        The seed of the simulation.
    rand : str, optional
        The exchange rate's series, for the international test: its extreme days paired with each share's.
    hypothetical : path or mapping, optional
        A TOML file of grids, broken correlations, twists and joint scenarios, or its contents.
    blind_spots : Result or path, optional
        A run, whose probes of its blind spots become scenarios.
    day : path or mapping of tables, optional
        The day whose underlyings and settings are used. By default every series of prices is an underlying.
    adjustments : path or DataFrame, optional
        Splits and consolidations to correct the history for, beside any in the day's own `adjustments` table.
    config : path or list of paths, optional
        Further settings files, each overriding those before it.
    settings : mapping, optional
        Single settings, such as ``{"strict": True}``, which override every file.
    overwrite : bool, default False
        Whether to replace an earlier output of stressgrid's at the same place.

    Returns
    -------
    DataFrame
        A row for each scenario and target. Warnings are in ``.attrs["warnings"]``, and how each history was read
        is in ``.attrs["readings"]``.

    Raises
    ------
    InputError
        If an input has problems, the inputs give no scenarios or too many, two share a name, or `out` is taken.

    Examples
    --------
    >>> grid = {"name": "Crash", "price_pct": [-20, -30], "volatility_pts": [10]}
    >>> stressgrid.scenarios(hypothetical={"grid": [grid]})["scenario"].tolist()
    ['Crash: price -20%, volatility +10', 'Crash: price -30%, volatility +10']
    """
    given_day = None if day is None else read_day(find_day(day, config, settings, needs_positions=False))
    options = given_day.settings if given_day else read_settings(config, settings)
    findings = Findings(given_day.findings.problems if given_day else [])
    storage = options.storage
    target = None if out is None else locate(out, storage)
    if target:
        require_free(target, overwrite)
        # The day's own scenarios play no part in the new ones.
        inputs = day_paths(day, storage, but_for="scenarios")
        inputs += paths_among(history, hypothetical, adjustments, config, storage=storage)
        require_replaceable(target, inputs)
    for name, count in (("worst", worst), ("simulate", simulate)):
        require(count is None or 1 <= count <= MAX_SCENARIOS, name, f"this must be from 1 to {MAX_SCENARIOS:,}", count)
    parts = []
    if hypothetical is not None:
        held = cache(lambda: _held(find_day(day or {}, config, settings, needs_positions=False)))
        parts.append(hypothetical_scenarios(hypothetical, given_day, held, storage, findings))
    findings.raise_problems()
    if history is None or (isinstance(history, list) and not history):
        require(
            (hypothetical is not None or blind_spots is not None)
            and adjustments is None
            and not (worst or periods or simulate or rand),
            "history",
            "give one or more price histories",
        )
    else:
        wanted = list(given_day.market.underlyings) if given_day else None
        if wanted is not None and rand:
            wanted.append(rand)
        splits = _adjustments(adjustments, given_day, options, findings)
        futures = (
            given_day.market.contract_ids.take(given_day.market.contracts.futures).to_pylist() if given_day else []
        )
        needed = None if wanted is None else [*wanted, *futures]
        as_quoted = read_history(history, options, findings, needed, adjustments=splits, underlyings=wanted or ())
        wants_windows = worst or not (periods or simulate or rand)
        # The international test applies the rand's move itself, so it alone needs no prices in rands.
        past = as_quoted
        if given_day and (wants_windows or periods or simulate):
            past = in_rands(as_quoted, given_day, findings)
        curves = curves_in(past, given_day.market if given_day else None)
        if given_day:
            underlyings = Underlyings.of(given_day.market)
        else:
            proxied = [name for name in options.history.proxies if name != "*"]
            legs = {name for curve in curves.values() for name in curve.names}
            whole = [name for name in past.priced if name not in legs]
            yields = frozenset(name for name, curve in curves.items() if curve.names[0] in options.history.yields)
            underlyings = Underlyings(list(dict.fromkeys([*whole, *curves, *proxied])), yields=yields)
        warn_of_unlisted_splits(as_quoted, underlyings, findings)
        past = with_chained(past, curves, underlyings)
        # A lone contract has nothing to move against.
        curves = {name: curve for name, curve in curves.items() if len(curve.names) > 1}
        warn_of_units(past, underlyings, given_day.market if given_day else None, findings)
        if wants_windows:
            parts.append(historical(past, underlyings, curves, findings, horizon=horizon, worst=worst))
        if periods:
            parts.append(named_periods(past, underlyings, curves, periods, findings))
        if simulate:
            parts.append(simulated(past, underlyings, findings, horizon=horizon, count=simulate, seed=seed))
        if rand:
            parts.append(international(as_quoted, underlyings, rand))
    only_probes = not parts
    if blind_spots is not None:
        parts.append(_probes(blind_spots, storage))
    # A run with no blind spots is good news, and gives a table with no rows.
    table = parts[0] if only_probes and parts[0].empty else _joined(parts)
    if not only_probes and not table["volatility_shock_pts"].any():
        findings.warn("no scenario shocks volatility; set history.volatility or history.volatility_pts_per_fall_pct")
    if options.strict:
        refuse_warnings(findings.warnings)
    for note in reading_notes(readings(findings)):
        log.info("Read %s", note)
    for warning in findings.warnings:
        log.warning("%s", warning)
    if target:
        write_lone(target, table_bytes(table, target))
    table.attrs["warnings"] = findings.warnings
    table.attrs["readings"] = readings(findings)
    return table
