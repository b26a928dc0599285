"""The daily run, and the check of its inputs."""

from typing import TYPE_CHECKING, Any

import pyarrow as pa

from stressgrid.base.storage import PathLike
from stressgrid.commands.common import Overrides, add_ons_left_out, identity, provenance, with_cluster
from stressgrid.commands.compare import change_since
from stressgrid.commands.daily.account_blocks import COMPONENTS, GridResult, run_grid
from stressgrid.commands.daily.default_fund import FundTest
from stressgrid.commands.daily.drivers import worst_case_drivers
from stressgrid.commands.daily.reverse_stress import reverse_stress, reverse_summary
from stressgrid.commands.daily.stressed_margin import check_stressed_margin, margin_under_stress
from stressgrid.commands.daily.waterfalls import named_defaulters
from stressgrid.grid.graph import require_room
from stressgrid.grid.intake import LoadedDay, open_day
from stressgrid.grid.needs import check_needs
from stressgrid.market.day import Day, DayLike, find_day
from stressgrid.market.needs import Held
from stressgrid.reading.settings_files import Configs
from stressgrid.results.columns import rands
from stressgrid.results.output import Output
from stressgrid.results.result import Result, as_result
from stressgrid_engine.fund import Cover, sum_by

if TYPE_CHECKING:
    from distributed import Client

# Up to this many accounts are read back at once, so that the result outlives its folder.
_ACCOUNTS_KEPT = 100_000


def _needs(day: Day, held: Held) -> None:
    check_needs(day, held)
    check_stressed_margin(day, held)


def _check_members(loaded: LoadedDay) -> None:
    named_defaulters(loaded.members, loaded.day.settings.fund)
    require_room(len(loaded.members.names), len(loaded.day.scenarios.names), "scenarios")


def _not_computed(loaded: LoadedDay) -> dict[str, str]:
    reasons = add_ons_left_out(loaded.day)
    if not loaded.day.scenarios.names:
        reasons["verdict"] = "there are no scenarios"
    elif loaded.members.resources is None:
        reasons["verdict"] = "neither fund.size nor any fund_contribution is given"
    return reasons


def _members(loaded: LoadedDay, grid: GridResult, test: FundTest, missing: dict[str, str]) -> pa.Table:
    members, count = loaded.members, len(loaded.members.names)
    columns = {
        "clearing_member": members.names,
        "group": members.groups.take(members.group),
        "initial_margin": rands(grid.member_margins.sum(axis=1)),
        **test.member_columns(),
    }
    parts = zip(COMPONENTS, grid.member_margins.T, strict=True)
    return pa.table(columns | {name: rands(None if name in missing else cents, count) for name, cents in parts})


def _margin_summary(grid: GridResult, missing: dict[str, str]) -> dict[str, Any]:
    totals = zip(COMPONENTS, grid.member_margins.sum(axis=0).tolist(), strict=True)
    return {
        "margin": {name: None if name in missing else cents / 100 for name, cents in totals}
        | {"initial_margin": int(grid.member_margins.sum()) / 100},
        "accounts_paying": dict(zip(COMPONENTS, grid.payers.tolist(), strict=True)),
    }


def _margin_held(loaded: LoadedDay, grid: GridResult) -> dict[str, Any]:
    return {
        "basis": loaded.day.settings.fund.margin_held,
        "unposted": grid.posting.unposted_cents / 100,
        "accounts_short": grid.posting.accounts_short,
        "accounts_blank_collateral": grid.posting.accounts_blank_collateral,
    }


def _requirement_without_add_on(loaded: LoadedDay, grid: GridResult) -> float:
    """The largest over all scenarios: without the add-on, the worst one need not be the verdict's."""
    members = loaded.members
    uncovered = grid.losses_without_add_on.by_member(len(members.names))[0]
    cover = Cover.of(sum_by(uncovered, members.group, len(members.groups)))
    return int(cover.requirement(loaded.day.settings.fund.cover).max()) / 100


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
        with open_day(files, client, _needs, output.blocks) as loaded:
            _check_members(loaded)
            about = identity(loaded)
            if finished := output.begin(about, len(loaded.books)):
                return finished
            grid = run_grid(loaded, output)
            losses = grid.losses.by_member(len(loaded.members.names))
            test = FundTest(loaded.members, loaded.day.scenarios.names, *losses, files.settings.fund)
            missing = _not_computed(loaded)
            tables = {**grid.market_tables, "members": _members(loaded, grid, test, missing), **test.tables()}
            for study in (worst_case_drivers, reverse_stress):
                tables |= study(loaded, grid.margins, test)
            tables |= margin_under_stress(loaded, grid.margins)
        summary = {**test.summary(), **about, **provenance(loaded), **_margin_summary(grid, missing)}
        summary["margin_held"] = _margin_held(loaded, grid)
        summary["reverse_stress"] = reverse_summary(tables, test)
        for part in filter(None, (summary["cover"], summary["verdict"])):
            part["requirement_without_large_exposure"] = _requirement_without_add_on(loaded, grid)
        summary["grid"]["resumed_blocks"] = grid.resumed_blocks
        summary |= {"not_computed": missing, "rows": {"accounts": loaded.accounts}}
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
    with open_day(files, client, _needs) as loaded:
        _check_members(loaded)
    summary = {**identity(loaded), **provenance(loaded), "not_computed": _not_computed(loaded)}
    return Output(None, files.settings).finish("check", summary, {})
