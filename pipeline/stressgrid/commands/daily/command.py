"""The daily run, and the check of its inputs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pyarrow as pa

from stressgrid.base.currency import one_currency
from stressgrid.base.storage import PathLike
from stressgrid.commands.common import Overrides, identity, provenance, with_cluster
from stressgrid.commands.daily import stages
from stressgrid.commands.daily.bridge.walk import bridge
from stressgrid.commands.daily.many_days import run_days
from stressgrid.commands.daily.previous import as_day, brief_run, change_since, load_earlier
from stressgrid.commands.daily.stage import StressedDay
from stressgrid.grid.intake import open_day
from stressgrid.market.day import DayLike, find_day
from stressgrid.market.series import folder_of_days
from stressgrid.reading.settings_files import Configs
from stressgrid.results.output import Output
from stressgrid.results.result import Result, as_result, currencies
from stressgrid.results.summaries import CheckSummary, RunSummary

if TYPE_CHECKING:
    from distributed import Client

# Up to this many accounts are read back at once, so that the result outlives its folder.
_ACCOUNTS_KEPT = 100_000


def run_figures(stressed: StressedDay) -> tuple[RunSummary, dict[str, pa.Table]]:
    """A daily run's summary, and all of its tables but the accounts."""
    loaded = stressed.loaded
    added = stages.compute(stressed)
    summary: RunSummary = {
        **added.summary,
        **identity(loaded),
        **provenance(loaded),
        "rows": {"accounts": loaded.accounts},
    }
    summary["grid"]["resumed_blocks"] = stressed.grid.resumed_blocks
    summary["not_computed"] = stages.not_computed(loaded)
    return summary, {**stressed.grid.market_tables, **added.tables}


def run(
    day: DayLike,
    out: PathLike | None = None,
    *,
    config: Configs = (),
    settings: Overrides = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    overwrite: bool = False,
    resume: bool = False,
    previous: "Result | DayLike | None" = None,
) -> Result:
    """Margin every account, run it through every scenario, and say whether the default fund is enough.

    Parameters
    ----------
    day : path or mapping of str to DataFrame
        The day's inputs: a folder, a workbook, or DataFrames by table name. A folder of dated days runs each into
        ``out/DATE``, and skips those that are up to date.
    out : path, optional
        The folder for the results, on disk or on S3. With none, nothing is written.
    config : path or sequence of paths, optional
        Settings files. They lie over the day's `settings.toml`, and a later one lies over an earlier one.
    settings : mapping, optional
        Settings that lie over every file, as in ``{"fund.size": 5e8}`` or ``{"fund": {"size": 5e8}}``.
    workers : int, optional
        How many local worker processes to start. By default this follows from the size of the day.
    scheduler : str, optional
        The address of a Dask scheduler to use in place of local workers.
    client : distributed.Client, optional
        A Dask client of your own, which is left open.
    overwrite : bool, default False
        Replace an earlier result in `out`. It stays whole until the new one is complete.
    resume : bool, default False
        Finish an interrupted run in `out`, whose inputs and settings must be unchanged.
    previous : Result, path or mapping of str to DataFrame, optional
        An earlier run to show the change from, or an earlier day, which also gives the `bridge` of why it changed.
        `config` and `settings` lie over that day's settings too.

    Returns
    -------
    Result
        Tables such as `accounts`, `members`, `scenarios` and `waterfall`, with money in rands.
        ``summary["verdict"]`` says whether the fund is enough; it is None with no scenarios or no fund.
        A folder of days gives a `days` table. A day that fails is logged and is in ``summary["failures"]``; it does
        not raise.

    Raises
    ------
    InputError
        If the inputs, the settings or `out` cannot be used. Its `problems` lists everything that was found.
    RunError
        If storage or the cluster fails.

    Examples
    --------
    >>> result = stressgrid.run("examples/small-market")
    >>> result.summary["verdict"]["sufficient"]
    True
    >>> result.summary["verdict"]["fund"]
    350000000.0
    """
    settings = with_cluster(settings, workers, scheduler)
    if days := folder_of_days(day, config, settings):
        return run_days(
            run,
            days,
            out,
            config=config,
            settings=settings,
            client=client,
            overwrite=overwrite,
            resume=resume,
            previous=previous,
        )
    files = find_day(day, config, settings)
    storage = files.settings.storage
    earlier_day = None if previous is None else as_day(previous, storage)
    earlier_files = None if earlier_day is None else find_day(earlier_day, config, settings)
    earlier = None
    if previous is not None and earlier_files is None:
        assert not isinstance(previous, Mapping)
        earlier = as_result(previous, storage)
    bridged = None
    with Output(out, files.settings, overwrite=overwrite, resume=resume, inputs=[day, previous, config]) as output:
        one_currency([(files.name, files.settings.currency), *currencies([earlier])])
        with open_day(
            files, client, needs=stages.needs, check_members=stages.check_members, blocks=output.blocks
        ) as loaded:
            earlier_loaded = load_earlier(earlier_files, loaded) if earlier_files else None
            if finished := output.begin(identity(loaded), len(loaded.books)):
                return finished
            stressed = StressedDay.of(loaded, output)
            summary, tables = run_figures(stressed)
            if earlier_loaded:
                earlier_stressed, earlier = brief_run(earlier_loaded, with_accounts=False)
                bridged = bridge(earlier_stressed, stressed)
        if earlier:
            summary["previous"], tables["member_changes"] = change_since(earlier, tables["members"])
        if earlier and bridged:
            summary["bridge"] = bridged.summary
            tables |= bridged.tables
            unsaid = [warning for warning in earlier.summary["warnings"] if warning not in summary["warnings"]]
            summary["warnings"] += [f"the earlier day: {warning}" for warning in unsaid]
        result = output.finish("run", summary, tables, {"accounts": stressed.grid.account_parts})
    if loaded.accounts <= _ACCOUNTS_KEPT:
        result._arrow("accounts")
    return result


def check(
    day: DayLike,
    *,
    config: Configs = (),
    settings: Overrides = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
) -> Result:
    """Read and check a day as `run` would, and compute nothing.

    Parameters
    ----------
    day : path or mapping of str to DataFrame
        The day's inputs: a folder, a workbook, or DataFrames by table name.
    config : path or sequence of paths, optional
        Settings files. They lie over the day's `settings.toml`, and a later one lies over an earlier one.
    settings : mapping, optional
        Settings that lie over every file, as in ``{"fund.size": 5e8}`` or ``{"fund": {"size": 5e8}}``.
    workers : int, optional
        How many local worker processes to start. By default this follows from the size of the day.
    scheduler : str, optional
        The address of a Dask scheduler to use in place of local workers.
    client : distributed.Client, optional
        A Dask client of your own, which is left open.

    Returns
    -------
    Result
        It has no tables. Its summary has the day's `counts`, its `warnings`, how each file was read (`readings`)
        and the figures that a run could not give (`not_computed`).

    Raises
    ------
    InputError
        If the inputs or the settings cannot be used. Its `problems` lists everything that was found.
    RunError
        If storage or the cluster fails.

    Examples
    --------
    >>> checked = stressgrid.check("examples/calendar-spread")
    >>> checked.summary["not_computed"]["verdict"]
    'there are no scenarios'
    """
    files = find_day(day, config, with_cluster(settings, workers, scheduler))
    with open_day(files, client, needs=stages.needs, check_members=stages.check_members) as loaded:
        summary: CheckSummary = {**identity(loaded), **provenance(loaded), "not_computed": stages.not_computed(loaded)}
    return Output(None, files.settings).finish("check", summary, {})
