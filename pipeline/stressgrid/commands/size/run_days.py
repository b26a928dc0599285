"""What sizing keeps of each daily run, and the check that the runs share one method."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from stressgrid.base.errors import Findings, some
from stressgrid.base.storage import PathLike, locate
from stressgrid.commands.common import Overrides, require
from stressgrid.commands.daily import command as daily
from stressgrid.commands.size.fund_to_pass import GroupLosses
from stressgrid.reading.settings_files import Configs
from stressgrid.report.page import flattened
from stressgrid.results.fund_columns import COVER_COLUMNS
from stressgrid.results.result import Result, as_result
from stressgrid.results.summaries import RunSummary, summary_as
from stressgrid_engine.headroom import FundRule
from stressgrid_engine.money import to_cents

# The settings that a day's requirement depends on.
_METHOD = (
    "margin.",
    "liquidation.",
    "large_exposure.",
    "collateral.",
    "stress.round_after_size",
    "stress.issuer_default_pct",
    "stress.liquidation_cost",
    "fund.cover",
    "fund.house_covers_clients",
    "fund.margin_held",
    "fund.unused_contributions",
)
# What a run that does not state these settings did.
_UNSTATED = {
    "fund.margin_held": "called",
    "fund.unused_contributions": "withheld",
    "collateral.minimum_cash_pct": 65,
    "stress.issuer_default_pct": -100,
    "stress.liquidation_cost": 0,
}


@dataclass(frozen=True)
class RunDay:
    """What sizing keeps of a run. Money is cents, and `resources` is None on a day with no fund."""

    name: str
    holidays: list[datetime.date]
    date: datetime.date
    covers: dict[str, int]
    resources: int | None
    members: pd.DataFrame
    method: dict[str, Any]
    synthetic: bool
    losses: GroupLosses
    skin_in_the_game: int
    contributions: dict[str, int]
    warnings: list[str]

    def rule(self, cover: str) -> FundRule:
        return FundRule(cover=cover, shared=self.method["fund.unused_contributions"] == "shared")

    def fails(self) -> bool:
        """Whether the fund that stood on the day fails the test."""
        if self.resources is None:
            return False
        fund = self.resources - self.skin_in_the_game
        rule = self.rule(self.method["fund.cover"])
        return bool(self.losses.headroom(self.contributions, fund, self.skin_in_the_game, rule).min() < 0)


def _group_losses(run: Result) -> GroupLosses:
    table = run.member_losses
    uncovered = table.pivot(index=["clearing_member", "group"], columns="scenario", values="uncovered_loss")
    return GroupLosses.of(
        members=uncovered.index.get_level_values("clearing_member").tolist(),
        groups=uncovered.index.get_level_values("group").tolist(),
        uncovered=to_cents(uncovered.to_numpy()),
    )


def read_run_day(
    source: Result | PathLike, *, config: Configs, settings: Overrides, endpoint_url: str | None
) -> RunDay:
    """Open a stored run, or run a day's folder."""
    if not isinstance(source, Result) and (locate(source, endpoint_url) / "settings.toml").entry():
        run = daily.run(source, config=config, settings={**(settings or {}), "reverse.scenarios": "none"})
        name = str(source)
    else:
        run = as_result(source, endpoint_url)
        name = run.path or f"the run of {run.summary['valuation_date']}"
    summary = summary_as(run.summary, RunSummary)
    scenarios = run.scenarios
    require(len(scenarios) > 0, name, "this run has no scenarios, so it says nothing of the fund")
    members = run.members.set_index("clearing_member")[["initial_margin", "worst_uncovered_loss"]]
    method = {key: value for key, value in flattened(summary["settings"]) if key.startswith(_METHOD)}
    paid = to_cents(run.members["fund_contribution"]).tolist()
    verdict = summary["verdict"]
    return RunDay(
        name=name,
        date=datetime.date.fromisoformat(summary["valuation_date"]),
        covers={cover: int(to_cents(scenarios[column].max())) for cover, column in COVER_COLUMNS.items()},
        resources=int(to_cents(verdict["resources"])) if verdict else None,
        members=members.apply(to_cents),
        method=_UNSTATED | method,
        synthetic=summary["synthetic"],
        losses=_group_losses(run),
        holidays=[datetime.date.fromisoformat(added) for added in summary["settings"].get("holidays", [])],
        skin_in_the_game=int(to_cents(summary["settings"]["fund"]["skin_in_the_game"])),
        contributions=dict(zip(members.index, paid, strict=True)),
        warnings=summary["warnings"],
    )


def check_settings(days: Sequence[RunDay], findings: Findings, *, allow_mixed: bool) -> None:
    for day in days[:-1]:
        if differing := [key for key, value in days[-1].method.items() if day.method.get(key) != value]:
            cause = f"its settings differ from the latest run's: {some(differing)}"
            if allow_mixed:
                findings.warn(f"{day.name}: {cause}")
            else:
                findings.add(day.name, f"{cause}; leave it out, or pass --allow-mixed")
