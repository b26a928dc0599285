"""What sizing keeps of each daily run."""

import datetime
from dataclasses import dataclass

import pandas as pd

from stressgrid.base.errors import Findings
from stressgrid.base.settings import Settings
from stressgrid.base.storage import PathLike, locate
from stressgrid.commands.common import Overrides, require
from stressgrid.commands.daily import command as daily
from stressgrid.commands.size.fund_to_pass import GroupLosses
from stressgrid.market.method import Keyed, check_obeyed, method_of
from stressgrid.reading.settings_files import Configs
from stressgrid.results.fund_columns import COVER_COLUMNS
from stressgrid.results.result import Result, as_result
from stressgrid.results.stored_losses import read_group_losses
from stressgrid.results.summaries import Assumption, RunSummary, Verdict, summary_as
from stressgrid_engine.fund import cover_default
from stressgrid_engine.headroom import FundRule
from stressgrid_engine.money import to_cents


@dataclass(frozen=True)
class RunDay:
    """What sizing keeps of a run. Money is cents, and `fund`, `resources` and `headroom` are None with no fund.

    `contributions` is by member, and is None if the run has none.
    A run `may_understate` if it was stored under earlier rules for securities and issuers, and has either.
    """

    name: str
    summary: RunSummary
    date: datetime.date
    covers: dict[str, int]
    fund: int | None
    resources: int | None
    headroom: int | None
    contributions: dict[str, int] | None
    members: pd.DataFrame
    method: Keyed
    synthetic: bool
    losses: GroupLosses
    skin_in_the_game: int
    assumptions: list[Assumption]
    may_understate: bool
    warnings: list[str]

    @property
    def failed(self) -> bool:
        """Whether the fund that stood on the day was short."""
        return self.headroom is not None and self.headroom < 0

    def rule(self, cover: str) -> FundRule:
        return FundRule(cover=cover, shared=self.method["fund.unused_contributions"] == "shared")


def _contributions(run: Result) -> dict[str, int] | None:
    paid = run.members["fund_contribution"]
    if paid.isna().all():
        return None
    return dict(zip(run.members["clearing_member"], to_cents(paid).tolist(), strict=True))


def _headroom(run: Result, verdict: Verdict, losses: GroupLosses) -> int:
    """Of the fund that stood on the day. A verdict of format 1 shared unused contributions, so is redone."""
    if "unused_contributions" in verdict:
        return int(to_cents(verdict["headroom"]))
    paid = _contributions(run) or {}
    rule = FundRule(cover=verdict["cover"], shared=False)
    headroom = losses.headroom(paid, int(to_cents(verdict["fund"])), int(to_cents(verdict["skin_in_the_game"])), rule)
    return int(headroom.min())


def may_understate(summary: RunSummary) -> bool:
    # A run from before the full default test names neither part, and has neither.
    has_paper = (
        "liquidation_cost" in summary and not {"wrong_way", "collateral_stress"} <= summary["not_computed"].keys()
    )
    return "assumptions" not in summary and has_paper


def read_run_day(
    source: Result | PathLike, findings: Findings, *, config: Configs, settings: Overrides, given: Settings
) -> RunDay:
    """Open a stored run, or run a day's folder. `given` is what `config` and `settings` come to."""
    storage = given.storage
    if not isinstance(source, Result) and (locate(source, storage) / "settings.toml").entry():
        run = daily.run(source, config=config, settings={**(settings or {}), "reverse.scenarios": "none"})
        name = str(source)
    else:
        run = as_result(source, storage)
        name = run.path or f"the run of {run.summary['valuation_date']}"
        # Sizing uses the holidays itself, to tell a gap in the days from a closed market.
        check_obeyed(name, run.summary["settings"], given, findings, used=["holidays"])
    summary = summary_as(run.summary, RunSummary)
    scenarios = run.scenarios
    require(len(scenarios) > 0, name, "this run has no scenarios, so it says nothing of the fund")
    members = run.members.set_index("clearing_member")[["initial_margin", "worst_uncovered_loss"]]
    verdict = summary["verdict"]
    losses, row_of_member = read_group_losses(run)
    return RunDay(
        name=name,
        summary=summary,
        date=datetime.date.fromisoformat(summary["valuation_date"]),
        covers={cover: int(cover_default(losses, cover).loss.max()) for cover in COVER_COLUMNS},
        resources=int(to_cents(verdict["resources"])) if verdict else None,
        fund=int(to_cents(verdict["fund"])) if verdict else None,
        headroom=_headroom(run, verdict, GroupLosses(losses, row_of_member)) if verdict else None,
        contributions=_contributions(run),
        members=members.apply(to_cents),
        method=method_of(summary["settings"]),
        synthetic=summary["synthetic"],
        losses=GroupLosses(losses, row_of_member),
        skin_in_the_game=int(to_cents(summary["settings"]["fund"]["skin_in_the_game"])),
        assumptions=summary.get("assumptions", []),
        may_understate=may_understate(summary),
        warnings=summary["warnings"],
    )
