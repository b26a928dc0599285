"""What a calibration does to the margins and the verdicts: the old day and the new, each run as far as those."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from stressgrid.base.currency import in_currency
from stressgrid.base.errors import Findings, InputError, messages, some
from stressgrid.commands.daily import stages
from stressgrid.commands.daily.previous import brief_run, difference
from stressgrid.grid.intake import load_day, open_grid
from stressgrid.market.day import DayFiles, read_day
from stressgrid.market.method import differing_keys, made_with
from stressgrid.reading.sources import Frame
from stressgrid.report.studies import members_by_group
from stressgrid.results.result import Result
from stressgrid.results.summaries import CalibratedOutcome, RunSummary, summary_as


@dataclass
class Effect:
    """`outcomes` has those of `before`, `after` and `until_posted` that were run. `members` has their margins."""

    outcomes: dict[str, CalibratedOutcome] = field(default_factory=dict)
    members: pd.DataFrame | None = None
    group_members: dict[str, list[str]] = field(default_factory=dict)
    not_computed: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def unknown(cls, why: str) -> "Effect":
        return cls(not_computed={"effect": why})


def _outcome(result: Result) -> CalibratedOutcome:
    run = summary_as(result.summary, RunSummary)
    return {
        "margin": run["margin"],
        "margin_held": run["margin_held"],
        "cover": run["cover"],
        "verdict": run["verdict"],
        "liquidity": run["liquidity"],
    }


def _member_margins(runs: Mapping[str, Result]) -> pd.DataFrame:
    """A day that could not be run has nulls, and so has the change."""
    sides = {
        side: run.members.set_index("clearing_member")[list(run.summary["margin"])]
        .melt(var_name="component", value_name="rands", ignore_index=False)
        .set_index("component", append=True)["rands"]
        for side, run in runs.items()
    }
    table = pd.concat(sides, axis="columns").reindex(columns=["before", "after"]).dropna(how="all")
    change = difference(table["before"], table["after"]) if len(runs) == 2 else float("nan")
    return table.assign(change=change).reset_index()


def _with_nothing_more_posted(new: DayFiles, tables: Mapping[str, pd.DataFrame], before: Result) -> DayFiles:
    """The new day, in which an account that is taken to have paid holds its old margin in cash, and no more."""
    old = before.accounts
    accounts = tables.get("accounts", old[["account", "clearing_member"]])
    cash = accounts.reindex(columns=["collateral"])["collateral"]
    is_taken_as_paid = cash.isna()
    if "holdings" in tables:
        is_taken_as_paid &= ~accounts["account"].isin(tables["holdings"]["account"])
    old_margin = accounts["account"].map(old.set_index("account")["initial_margin"]).fillna(0)
    accounts = accounts.assign(collateral=cash.mask(is_taken_as_paid, old_margin))
    fund = new.settings.fund.model_copy(update={"margin_held": "posted"})
    return replace(
        new,
        settings=new.settings.model_copy(update={"fund": fund}),
        sources=new.sources | {"accounts": [Frame("accounts", accounts)]},
        findings=Findings(),
    )


def _other_differences(old: DayFiles, new: DayFiles, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """A folder that is overwritten keeps the tables and settings that `calibrate` does not write."""
    settings = differing_keys(made_with(old.settings.recorded()), made_with(new.settings.recorded()))
    others = [*sorted(new.sources.keys() - tables.keys()), *settings]
    if not others:
        return []
    return [
        f"the new day's folder kept its own {some(others, 20)}, so the effect is not that of the parameters alone; "
        "calibrate into an empty folder to see that"
    ]


def effect_of(old: DayFiles, find_new: Callable[[], DayFiles], tables: Mapping[str, pd.DataFrame]) -> Effect:
    """Run the days in turn on one set of workers. `tables` are those that were written to the new day's folder."""
    if not len(tables.get("positions", ())):
        return Effect.unknown("the day has no positions")
    effect = Effect()
    runs: dict[str, Result] = {}
    with in_currency(old.settings.currency), open_grid(old, None) as (runner, blocks):

        def run(files: DayFiles, *, with_accounts: bool = False) -> Result:
            loaded = load_day(read_day(files), runner, blocks, stages.needs, stages.check_members)
            if not runs:
                # The new day is run first, and the headline is about it.
                reasons = stages.not_computed(loaded)
                effect.not_computed |= {name: reasons[name] for name in ("verdict", "liquidity") if name in reasons}
            return brief_run(loaded, with_accounts=with_accounts).result

        try:
            new = find_new()
            runs["after"] = run(new)
        except InputError as error:
            return Effect.unknown(f"the new day cannot be run ({some(messages(error.problems), 2)})")
        after = summary_as(runs["after"].summary, RunSummary)
        held = after["margin_held"]
        counts_unposted = bool(after["cover"]) and (held["basis"] == "called" or held["accounts_blank_collateral"] > 0)
        try:
            runs["before"] = run(old, with_accounts=counts_unposted)
        except InputError as error:
            effect.not_computed["before"] = f"the old day cannot be run ({some(messages(error.problems), 2)})"
        effect.outcomes = {side: _outcome(result) for side, result in runs.items()}
        if counts_unposted and "before" in runs:
            effect.outcomes["until_posted"] = _outcome(run(_with_nothing_more_posted(new, tables, runs["before"])))
    effect.members = _member_margins(runs)
    effect.group_members = members_by_group(runs["after"].members)
    effect.warnings = [*_other_differences(old, new, tables), *after["warnings"]]
    return effect
