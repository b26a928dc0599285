"""The `backtest` command: its arguments, and which of the two kinds of backtest they ask for."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from stressgrid.base.storage import PathLike
from stressgrid.commands.backtest.of_days import against_later_days
from stressgrid.commands.backtest.of_history import against_history
from stressgrid.commands.backtest.stored_margins import RunLike
from stressgrid.commands.calibrate.vectors import CurvesLike
from stressgrid.commands.common import Overrides, require, with_cluster
from stressgrid.market.day import DayLike
from stressgrid.market.history import HistoryLike
from stressgrid.market.series import find_days
from stressgrid.reading.settings_files import Configs, read_settings
from stressgrid.results.output import Output
from stressgrid.results.result import Result

if TYPE_CHECKING:
    from distributed import Client


def backtest(
    days: DayLike | Sequence[DayLike],
    out: PathLike | None = None,
    *,
    history: HistoryLike | None = None,
    curves: CurvesLike | None = None,
    runs: RunLike | Sequence[RunLike] | None = None,
    horizon: int = 2,
    margin: str = "fixed",
    config: Configs = (),
    settings: Overrides = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    overwrite: bool = False,
) -> Result:
    """Count the breaches: losses over `horizon` days that are greater than the margin.

    With a `history`, one day's book meets every overlapping window of it, and `margin` is "fixed" at today's or
    "rolling", recalibrated each day. Without, each of several days meets the prices of a later one.

    Parameters
    ----------
    days : path, mapping of tables, or a sequence of them
        One day to test against `history`. Without a history, several days, or the folder that holds them.
    out : path, optional
        The folder to write, local or on S3. Without it the result stays in memory.
    history : path or DataFrame, optional
        Daily prices, with a date column and a column for each underlying.
    curves : path, DataFrame, or a mapping of them by netting set, optional
        Daily curves, with a column for each term. Contracts under portfolio VaR move with these and need no `history`.
        A rolling backtest rebuilds their vectors from them weekly.
    runs : path, Result, or a sequence of them, optional
        The days' stored runs, or the folder that holds them. Each account's margin is then taken from the run of that
        date, and the days need no margin parameters or scenarios. This cannot be used with a `history` or `curves`.
    horizon : int, default 2
        The length of a window, in business days.
    margin : {"fixed", "rolling"}, default "fixed"
        Whether margin is today's in every window, or recalibrated at the start of each. "rolling" needs a `history`
        or `curves`.
    config : path or sequence of paths, optional
        Settings files, which override the day's own.
    settings : mapping, optional
        Settings that override every file, such as ``{"calibration": {"confidence_pct": 99}}``.
    workers : int, optional
        How many local worker processes to start; 0 computes in this process. The default suits the book's size.
    scheduler : str, optional
        The address of a Dask scheduler, in place of `workers`.
    client : distributed.Client, optional
        A Dask client to use, which is left open.
    overwrite : bool, default False
        Whether to replace a result that is already in `out`.

    Returns
    -------
    Result
        Breaches, coverage and statistical tests in `accounts`, `contracts`, `clearing_members` and `trading_members`,
        with `days`, `worst_accounts` and `disclosure`. `breaches` lists the 10,000 largest by date, and `member_days`
        adds up all of them. A rolling backtest and a series of days add `procyclicality`, and a rolling backtest adds
        `margin_rates`. Money is in rands, and a shortfall is positive.

    Raises
    ------
    InputError
        If an argument, a setting or a table is wrong, or no window has all the prices that it needs. Also if a run
        is missing, damaged, one of two for its date, or not made from its day's positions.
    RunError
        If the cluster fails.

    Examples
    --------
    A future worth R300,000 has a margin of R3,500, and loses a fifth in the last of three windows.

    >>> import pandas as pd
    >>> dates = pd.bdate_range("2012-01-23", periods=5)
    >>> history = pd.DataFrame({"date": dates, "J200": [100, 100, 100, 100, 80]})
    >>> day = {
    ...     "instruments": pd.read_csv("examples/calendar-spread/instruments.csv"),
    ...     "positions": pd.DataFrame({"account": ["A"], "contract_id": ["MAR"], "quantity": [1]}),
    ... }
    >>> result = stressgrid.backtest(day, history=history, settings={"valuation_date": "2012-02-01"})
    >>> result.days["shortfall"].tolist()
    [0.0, 0.0, 56500.0]
    """
    require(margin in ("fixed", "rolling"), "margin", "this must be fixed or rolling", margin)
    require(horizon >= 1, "horizon", "this must be at least 1 day", horizon)
    of_history = history is not None or curves is not None
    require(runs is None or not of_history, "runs", "these are for a series of days, without a history or curves")
    series = find_days(days, config, with_cluster(settings, workers, scheduler))
    curve_files = list(curves.values()) if isinstance(curves, Mapping) else curves
    with Output(out, series[0].settings, overwrite, inputs=[days, history, curve_files, runs, config]) as output:
        if of_history:
            several = isinstance(days, Sequence) and not isinstance(days, str | Mapping) and len(days) > 1
            require(not several, "backtest", "give one day with a history, or several days without one")
            return against_history(
                series[-1], history, curves, horizon=horizon, margin=margin, client=client, output=output
            )
        require(margin == "fixed", "margin", "rolling needs a history to recalibrate on")
        require(
            len(series) > horizon,
            "backtest",
            f"give a --history, or at least {horizon + 1} days for a horizon of {horizon}",
        )
        given = read_settings(config, settings)
        return against_later_days(series, runs=runs, given=given, horizon=horizon, client=client, output=output)
