"""The daily run, and the check of its inputs."""

from typing import TYPE_CHECKING, Any

from stressgrid.base.storage import PathLike
from stressgrid.commands.common import Overrides, identity, provenance, with_cluster
from stressgrid.commands.compare import change_since
from stressgrid.commands.daily import stages
from stressgrid.commands.daily.account_blocks import run_grid
from stressgrid.commands.daily.fund_test import FundTest
from stressgrid.commands.daily.stage import StressedDay
from stressgrid.grid.intake import LoadedDay, open_day
from stressgrid.market.day import DayLike, find_day
from stressgrid.reading.settings_files import Configs
from stressgrid.results.output import Output
from stressgrid.results.result import Result, as_result

if TYPE_CHECKING:
    from distributed import Client

# Up to this many accounts are read back at once, so that the result outlives its folder.
_ACCOUNTS_KEPT = 100_000


def _check_members(loaded: LoadedDay) -> None:
    stages.check_members(loaded.day, loaded.members)
    loaded.day.findings.raise_problems()


def _stress(loaded: LoadedDay, output: Output) -> StressedDay:
    grid = run_grid(loaded, output)
    uncovered, gross = grid.losses.by_member(len(loaded.members.names))
    test = FundTest(
        members=loaded.members,
        scenarios=loaded.day.scenarios.names,
        uncovered=uncovered,
        gross=gross,
        options=loaded.day.settings.fund,
    )
    return StressedDay(loaded=loaded, grid=grid, test=test)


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
    previous: "Result | PathLike | None" = None,
) -> Result:
    """Margin every account, run it through every scenario, and say whether the default fund is enough.

    `day` is a folder, a workbook, or DataFrames by table name. `settings` lies over the `config` files, which
    lie over the day's `settings.toml`. With no `out`, nothing is written. `previous` is an earlier run to show
    the change from.
    """
    files = find_day(day, config, with_cluster(settings, workers, scheduler))
    earlier = None if previous is None else as_result(previous, files.settings.storage.endpoint_url)
    with Output(out, files.settings, overwrite, resume, inputs=[day, previous, config]) as output:
        with open_day(files, client, stages.needs, output.blocks) as loaded:
            _check_members(loaded)
            about = identity(loaded)
            if finished := output.begin(about, len(loaded.books)):
                return finished
            stressed = _stress(loaded, output)
            added = stages.compute(stressed)
        grid = stressed.grid
        tables = {**grid.market_tables, **added.tables}
        summary: dict[str, Any] = {**added.summary, **about, **provenance(loaded)}
        summary["grid"]["resumed_blocks"] = grid.resumed_blocks
        summary["not_computed"] = stages.not_computed(loaded)
        summary["rows"] = {"accounts": loaded.accounts}
        if earlier:
            summary["previous"], tables["member_changes"] = change_since(earlier, tables["members"])
        result = output.finish("run", summary, tables, {"accounts": grid.account_parts})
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
    """Read and check a day as `run` would, and compute nothing. Raises InputError with every problem found."""
    files = find_day(day, config, with_cluster(settings, workers, scheduler))
    with open_day(files, client, stages.needs) as loaded:
        _check_members(loaded)
    summary = {**identity(loaded), **provenance(loaded), "not_computed": stages.not_computed(loaded)}
    return Output(None, files.settings).finish("check", summary, {})
