"""The public function: its arguments, its checks and its summary."""

from typing import TYPE_CHECKING

import numpy as np

from stressgrid.base.errors import some
from stressgrid.base.progress import as_one_stage
from stressgrid.base.storage import PathLike
from stressgrid.commands.common import Overrides, identity, provenance, require, with_cluster
from stressgrid.commands.daily.assumptions import assumptions_table, price_assumptions
from stressgrid.commands.daily.stage import StressedDay
from stressgrid.commands.search import tables
from stressgrid.commands.search.climb import worst_first
from stressgrid.commands.search.explore import REACH, Found, explore
from stressgrid.commands.search.space import search_space
from stressgrid.commands.search.trials import STAGE, Tester
from stressgrid.grid.intake import open_day
from stressgrid.grid.needs import check_needs
from stressgrid.market.day import Day, DayLike, find_day
from stressgrid.market.history import HistoryLike
from stressgrid.market.needs import Held, require_revaluation
from stressgrid.reading.settings_files import Configs
from stressgrid.results.output import Output
from stressgrid.results.result import Result
from stressgrid.results.summaries import SearchSummary

if TYPE_CHECKING:
    from distributed import Client

_LARGEST_RADIUS = 100
_SAME_DISTANCE = 0.005
_REAL_STARTS = 16


def _needs(day: Day, held: Held) -> None:
    check_needs(day, held)
    # A day with scenarios of shocks has been asked for this already.
    if len(day.scenarios.set) == day.scenarios.set.first_shock:
        require_revaluation(day, held.any & ~day.market.expired)


def _start_from_real(tester: Tester, radius: float) -> None:
    """The worst real windows within the radius, and the nearest that fail, are where the search must do no worse."""
    measured = [trial for trial in tester.real if np.isfinite(trial.distance)]
    worst = worst_first(trial for trial in measured if trial.distance <= radius)
    has_fund = tester.loaded.members.resources is not None
    failing = sorted((trial for trial in measured if has_fund and trial.headroom < 0), key=lambda trial: trial.distance)
    if starts := [*worst[:_REAL_STARTS], *failing[:_REAL_STARTS]]:
        tester.attempt(np.column_stack([trial.point for trial in starts]))


def _warn_of_nearer_listed(tester: Tester, found: Found, *, reach: float) -> None:
    """A distance can leave out volatility and an expiry's own price, so a listed scenario can fail where we do not."""
    if tester.loaded.members.resources is None:
        return
    day = tester.loaded.day
    limit = found.failure.distance if found.failure else reach
    nearer = [
        f"{name} (at {trial.distance:,.2f})"
        for name, trial in zip(day.scenarios.names, tester.listed, strict=True)
        if trial.headroom < 0 and trial.distance < limit - _SAME_DISTANCE
    ]
    if nearer:
        day.findings.warn(
            "these listed scenarios exhaust the fund nearer than any that the search found, with volatility shocks "
            f"or prices of their own that it does not try: {some(nearer)}"
        )


def search(
    day: DayLike,
    out: PathLike | None = None,
    *,
    history: HistoryLike,
    horizon: int = 2,
    radius: float | None = None,
    seed: int = 0,
    config: Configs = (),
    settings: Overrides = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    overwrite: bool = False,
) -> Result:
    """Find the worst case within a distance of history, and the nearest scenario that exhausts the fund.

    Each scenario takes the daily run's own test, with margin as collected. The loss found is a lower bound.

    Parameters
    ----------
    day : path or mapping of str to DataFrame
        The day's inputs: a folder, a workbook, or DataFrames by table name.
    out : path, optional
        The folder for the results, on disk or on S3. With none, nothing is written.
    history : path, DataFrame or list of them
        Daily prices of the held underlyings, by which distance is measured.
    horizon : int, default 2
        The trading days over which prices move.
    radius : float, optional
        The distance to search within, in standard deviations. By default it is the largest move of the history's
        first principal component, weighted by exposure. A failure is looked for up to three times as far.
    seed : int, default 0
        The seed of the random starts. A seed gives the same answer on any cluster.
    config : path or sequence of paths, optional
        Settings files. They lie over the day's `settings.toml`, and a later one lies over an earlier one.
    settings : mapping, optional
        Settings that lie over every file, as in ``{"fund.size": 5e8}``.
    workers : int, optional
        How many local worker processes to start. By default this follows from the size of the day.
    scheduler : str, optional
        The address of a Dask scheduler to use in place of local workers.
    client : distributed.Client, optional
        A Dask client of your own, which is left open.
    overwrite : bool, default False
        Replace an earlier result in `out`. It stays whole until the new one is complete.

    Returns
    -------
    Result
        The table `scenarios` has those found, as an input for `run`, and `found`, `shocks` and `defaulters` describe
        them. `listed` has the day's own scenarios, and `frontier` the headroom against distance.
        ``summary["distance_to_failure"]`` is None if no failure is found, or there is no fund.
        ``summary["worst_real"]`` is the history's worst window, whatever its distance.

    Raises
    ------
    InputError
        If the inputs, the settings or `out` cannot be used, or the history is too short.
    RunError
        If storage or the cluster fails.

    Examples
    --------
    A future worth R300,000 has a margin of R3,500, and moves by 1% a day. Five such moves lose R15,000.

    >>> import pandas as pd
    >>> prices = 100 * pd.Series([1.01, 0.99] * 40).cumprod()
    >>> history = pd.DataFrame({"date": pd.bdate_range(end="2012-01-31", periods=80), "J200": prices})
    >>> day = {
    ...     "instruments": pd.read_csv("examples/calendar-spread/instruments.csv"),
    ...     "positions": pd.DataFrame({"account": ["A"], "contract_id": ["MAR"], "quantity": [1]}),
    ... }
    >>> result = stressgrid.search(day, history=history, horizon=1, radius=5, settings={"valuation_date": "2012-02-01"})
    >>> result.summary["requirement"]
    11500.0
    """
    in_range = radius is None or 0 < radius <= _LARGEST_RADIUS
    require(in_range, "radius", f"this must be above 0 and at most {_LARGEST_RADIUS} standard deviations", radius)
    require(horizon >= 1, "horizon", "this must be at least 1 day", horizon)
    require(seed >= 0, "seed", "this must be at least 0", seed)
    require(history is not None and not (isinstance(history, list) and not history), "history", "give a price history")
    files = find_day(day, config, with_cluster(settings, workers, scheduler))
    with Output(out, files.settings, overwrite=overwrite, inputs=[day, history, config]) as output:
        with open_day(files, client, needs=_needs) as loaded:
            space = search_space(loaded.day, loaded.held, history, horizon)
            loaded.day.findings.raise_problems()
            output.begin()
            stressed = StressedDay.of(loaded)
            assumptions = price_assumptions(stressed)
            tester = Tester(stressed, space)
            with as_one_stage(STAGE) as advance:
                default_radius = space.default_radius(tester.at_stake())
                within = float(default_radius if radius is None else radius)
                _start_from_real(tester, within)
                found = explore(tester, radius=within, seed=seed, advance=advance)
                trials = tables.named_trials(found, loaded.day.scenarios.names)
                found_tables = tables.search_tables(tester, found, trials)
        _warn_of_nearer_listed(tester, found, reach=REACH * within)
        names = list(trials)
        worst = found.worst[0]
        failure = found.failure
        listed = tables.worst_listed(tester)
        listed_distance = listed["distance"] if listed else None
        summary: SearchSummary = {
            **identity(loaded, "history"),
            **provenance(loaded),
            "inputs": loaded.digests | space.digests,
            "horizon": horizon,
            "seed": seed,
            "radius": within,
            "default_radius": default_radius,
            "cover": loaded.day.settings.fund.cover,
            "scenario": names[0],
            "requirement": worst.requirement / 100,
            "largest_requirement": found.largest.cover_requirement / 100,
            "headroom": tables.headroom_of(tester, worst),
            "groups": tables.group_names(tester, worst),
            "distance_to_failure": failure.distance if failure else None,
            "failure": tables.failure_summary(tester, names[-1], failure) if failure else None,
            "searched_to": REACH * within,
            "scenarios_tried": len(tester.tried),
            "worst_listed": listed,
            "nearest_listed": tables.nearest_listed(tester),
            "nearest_listed_failure": tables.nearest_listed(tester, failing=True),
            "worst_real": tables.worst_real(tester),
            "worse_than_listed": tables.is_worse_than_listed(tester, worst),
            "nearer_than_worst_listed": None if listed_distance is None else worst.distance < listed_distance,
            "windows": len(space.windows),
            "underlyings": len(space.names),
            "shrinkage": space.ellipsoid.shrinkage,
            "assumptions": assumptions,
            "not_searched": space.not_searched,
        }
        if loaded.members.resources is None:
            summary["not_computed"]["distance_to_failure"] = "neither fund.size nor any fund_contribution is given"
        return output.finish("search", summary, {**found_tables, "assumptions": assumptions_table(assumptions)})
