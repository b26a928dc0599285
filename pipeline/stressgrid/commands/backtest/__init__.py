"""Margin backtests: one book against history, or a series of days against what followed."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from stressgrid.base.storage import PathLike
from stressgrid.commands.backtest.of_days import against_later_days
from stressgrid.commands.backtest.of_history import against_history
from stressgrid.commands.common import Overrides, require, with_cluster
from stressgrid.market.day import DayLike
from stressgrid.market.history import HistoryLike
from stressgrid.market.series import find_days
from stressgrid.reading.settings_files import Configs
from stressgrid.results.output import Output
from stressgrid.results.result import Result

if TYPE_CHECKING:
    from distributed import Client


def backtest(
    days: DayLike | Sequence[DayLike],
    out: PathLike | None = None,
    *,
    history: HistoryLike | None = None,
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
    """
    require(margin in ("fixed", "rolling"), "margin", "this must be fixed or rolling", margin)
    require(horizon >= 1, "horizon", "this must be at least 1 day", horizon)
    series = find_days(days, config, with_cluster(settings, workers, scheduler))
    with Output(out, series[0].settings, overwrite, inputs=[days, history, config]) as output:
        if history is not None:
            several = isinstance(days, Sequence) and not isinstance(days, str | Mapping) and len(days) > 1
            require(not several, "backtest", "give one day with a history, or several days without one")
            return against_history(series[-1], history, horizon, margin, client, output)
        require(margin == "fixed", "margin", "rolling needs a history to recalibrate on")
        require(
            len(series) > horizon,
            "backtest",
            f"give a --history, or at least {horizon + 1} days for a horizon of {horizon}",
        )
        return against_later_days(series, horizon, client, output)
