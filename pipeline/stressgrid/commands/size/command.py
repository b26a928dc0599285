"""The size of the default fund from stored daily runs, members' contributions, and the disclosure items."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stressgrid.base.errors import Findings, some
from stressgrid.base.storage import PathLike, locate
from stressgrid.commands.common import Overrides, require
from stressgrid.commands.daily import command as daily
from stressgrid.commands.size.fund_to_pass import GroupLosses
from stressgrid.commands.size.sharing import Sharing
from stressgrid.market.series import carry_warnings, each_folder, series_dates
from stressgrid.reading.settings_files import Configs, read_settings
from stressgrid.report.page import flattened
from stressgrid.report.sizing import shortfalls
from stressgrid.report.wording import COVER_COLUMNS, rands
from stressgrid.results.columns import from_frame
from stressgrid.results.output import Output
from stressgrid.results.result import Result, as_result
from stressgrid_engine.calendar import Calendar
from stressgrid_engine.headroom import FundRule
from stressgrid_engine.money import MAX_CENTS, to_cents
from stressgrid_engine.sizing import STATISTICS, SizingRule

# The settings that a day's requirement depends on.
_METHOD = (
    "margin.",
    "liquidation.",
    "large_exposure.",
    "stress.round_after_size",
    "fund.cover",
    "fund.house_covers_clients",
    "fund.margin_held",
    "fund.unused_contributions",
)
# What a run that does not state these settings did.
_UNSTATED = {"fund.margin_held": "called", "fund.unused_contributions": "withheld"}


@dataclass(frozen=True)
class _Day:
    """What sizing keeps of a run. Money is cents."""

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


def _day(source: Result | PathLike, config: Configs, settings: Overrides, endpoint_url: str | None) -> _Day:
    if not isinstance(source, Result) and (locate(source, endpoint_url) / "settings.toml").entry():
        run = daily.run(source, config=config, settings={**(settings or {}), "reverse.scenarios": "none"})
        name = str(source)
    else:
        run = as_result(source, endpoint_url)
        name = run.path or f"the run of {run.summary['valuation_date']}"
    summary, scenarios = run.summary, run.scenarios
    require(len(scenarios) > 0, name, "this run has no scenarios, so it says nothing of the fund")
    members = run.members.set_index("clearing_member")[["initial_margin", "worst_uncovered_loss"]]
    method = {key: value for key, value in flattened(summary["settings"]) if key.startswith(_METHOD)}
    paid = to_cents(run.members["fund_contribution"]).tolist()
    return _Day(
        name=name,
        date=datetime.date.fromisoformat(summary["valuation_date"]),
        covers={cover: int(to_cents(scenarios[column].max())) for cover, column in COVER_COLUMNS.items()},
        resources=summary["verdict"] and int(to_cents(summary["verdict"]["resources"])),
        members=members.apply(to_cents),
        method=_UNSTATED | method,
        synthetic=summary["synthetic"],
        losses=_group_losses(run),
        holidays=[datetime.date.fromisoformat(added) for added in summary["settings"].get("holidays", [])],
        skin_in_the_game=int(to_cents(summary["settings"]["fund"]["skin_in_the_game"])),
        contributions=dict(zip(members.index, paid, strict=True)),
        warnings=summary["warnings"],
    )


def _check_settings(days: Sequence[_Day], allow_mixed: bool, findings: Findings) -> None:
    for day in days[:-1]:
        if differing := [key for key, value in days[-1].method.items() if day.method.get(key) != value]:
            cause = f"its settings differ from the latest run's: {some(differing)}"
            if allow_mixed:
                findings.warn(f"{day.name}: {cause}")
            else:
                findings.add(day.name, f"{cause}; leave it out, or pass --allow-mixed")


def sizing_rule(
    statistic: str,
    lookback: int,
    buffer_pct: float,
    quantile_pct: float = 99,
    floor: float = 0,
    cap: float | None = None,
) -> SizingRule:
    require(statistic in STATISTICS, "statistic", f"this must be one of {', '.join(STATISTICS)}", statistic)
    require(lookback >= 1, "lookback", "this must be at least 1 day", lookback)
    require(0 <= buffer_pct <= 1000, "buffer_pct", "this must be from 0 to 1000", buffer_pct)
    require(1 < quantile_pct <= 100, "quantile_pct", "this is in percent, above 1 and at most 100", quantile_pct)
    require(0 <= floor <= (MAX_CENTS / 100 if cap is None else cap), "floor", "this must be from 0 to the cap", floor)
    return SizingRule(
        statistic, lookback, buffer_pct, quantile_pct, int(to_cents(floor)), None if cap is None else int(to_cents(cap))
    )


def _history(days: Sequence[_Day], cover: str, rule: SizingRule, terms: Mapping[str, float]) -> pd.DataFrame:
    """Each day's requirement beside the fund that each statistic would have given from the days before it."""
    requirements = [day.covers[cover] for day in days]
    proposals = [
        Sharing.of([day.members for day in days[:known][-rule.lookback :]], **terms).proposal(
            days[known].skin_in_the_game, days[-1].rule(cover)
        )
        for known in range(1, len(days))
    ]
    table = pd.DataFrame({"date": [day.date for day in days], "requirement": np.array(requirements) / 100})
    table["days_known"] = np.minimum(np.arange(len(days)), rule.lookback)
    for statistic in STATISTICS:
        fund = np.array([np.nan, *replace(rule, statistic=statistic).known_before(requirements)])
        table[f"fund_by_{statistic}"] = fund / 100
        table[f"shortfall_by_{statistic}"] = np.maximum(requirements - fund, 0) / 100
        headroom = [
            proposal.headroom(int(amount), [day.losses])
            for proposal, amount, day in zip(proposals, fund[1:], days[1:], strict=True)
        ]
        table[f"headroom_by_{statistic}"] = np.array([np.nan, *headroom]) / 100
    return table


def _last_year(days: Sequence[_Day]) -> list[_Day]:
    return [day for day in days if (days[-1].date - day.date).days < 365]


def _disclosure(days: Sequence[_Day], backtest: Result | None) -> pd.DataFrame:
    """The CPMI-IOSCO items, over the twelve months to the latest run."""
    year = _last_year(days)
    rows: list[tuple[str, str, float | None]] = []
    for cover, whose, (size, count, excess) in (
        ("cover1", "one group", ("4.4.3", "4.4.4", "4.4.5")),
        ("cover2", "two groups", ("4.4.7", "4.4.8", "4.4.9")),
    ):
        losses = [day.covers[cover] for day in year]
        over = [day.covers[cover] - day.resources for day in year if day.resources is not None]
        rows += [
            (size, f"Largest stress loss beyond margin, {whose}: peak day", max(losses) / 100),
            (
                size,
                f"Largest stress loss beyond margin, {whose}: mean",
                SizingRule("mean", len(losses)).value(losses) / 100,
            ),
            (
                count,
                "Days on which it passed the prefunded resources",
                sum(amount > 0 for amount in over) if over else None,
            ),
            (excess, "Largest amount by which it passed them", max(0, *over) / 100 if over else None),
        ]
    table = pd.DataFrame(rows, columns=["reference", "item", "value"]).astype({"value": float})
    return table if backtest is None else pd.concat([table, backtest.disclosure], ignore_index=True)


def _warn_of_disclosure(days: Sequence[_Day], findings: Findings) -> None:
    """The items count plain losses against all of the resources, so they can show fewer days than failed."""
    year = _last_year(days)
    unknown = [day.date for day in year if day.resources is None]
    if 0 < len(unknown) < len(year):
        findings.warn(f"disclosure items 4.4.4, 4.4.5, 4.4.8 and 4.4.9 leave out days with no fund: {some(unknown)}")
    uncounted = [
        day.date for day in year if day.resources is not None and day.covers["cover2"] <= day.resources and day.fails()
    ]
    if uncounted:
        findings.warn(f"the fund was insufficient on days that disclosure item 4.4.8 does not count: {some(uncounted)}")


def size(
    runs: Result | PathLike | Sequence[Result | PathLike],
    out: PathLike | None = None,
    *,
    statistic: str = "max",
    lookback: int = 60,
    buffer_pct: float = 0,
    quantile_pct: float = 99,
    cover: str | None = None,
    floor: float = 0,
    cap: float | None = None,
    loss_weight_pct: float = 0,
    minimum: float = 0,
    flat: float = 0,
    flat_below: float = 0,
    backtest: Result | PathLike | None = None,
    allow_mixed: bool = False,
    config: Configs = (),
    settings: Overrides = None,
    overwrite: bool = False,
) -> Result:
    """Size the fund as a statistic of the latest `lookback` runs' requirements, plus a buffer, and share it out.

    A day's folder among `runs` is run first. Contributions follow average margin, or uncovered loss with the
    weight `loss_weight_pct`; a member whose average margin is under `flat_below` pays `flat`, and any other at
    least `minimum`. A `backtest` adds its disclosure items.
    """
    rule = sizing_rule(statistic, lookback, buffer_pct, quantile_pct, floor, cap)
    options, findings = read_settings(config, settings), Findings()
    terms = {"loss_weight_pct": loss_weight_pct, "minimum": minimum, "flat": flat, "flat_below": flat_below}
    for name, value in terms.items():
        require(0 <= value <= (100 if name.endswith("_pct") else MAX_CENTS / 100), name, "this is out of range", value)
    require(cover is None or cover in COVER_COLUMNS, "cover", f"this must be one of {', '.join(COVER_COLUMNS)}", cover)
    endpoint = options.storage.endpoint_url
    with Output(out, options, overwrite, inputs=[runs, backtest, config]) as output:
        days = sorted(
            (_day(run, config, settings, endpoint) for run in each_folder(runs, endpoint)), key=lambda day: day.date
        )
        require(bool(days), "runs", "give at least one")
        _check_settings(days, allow_mixed, findings)
        calendar = Calendar.south_african([*options.holidays, *(added for day in days for added in day.holidays)])
        series_dates([(day.name, day.date) for day in days], calendar, findings)
        if len(days) < lookback:
            findings.warn(f"the look-back is {lookback} days, but there are only {len(days)} runs")
        cover = cover or days[-1].method["fund.cover"]
        requirements = [day.covers[cover] for day in days]
        fund, unlimited = rule.size(requirements), rule.unlimited(requirements)
        for day in days:
            require(len(day.members) > 0, day.name, "this run has no members to contribute")
        sharing = Sharing.of([day.members for day in days[-lookback:]], **terms)
        shares = sharing.table(fund)
        proposal = sharing.proposal(days[-1].skin_in_the_game, days[-1].rule(cover))
        losses = [day.losses for day in days[-lookback:]]
        headroom = proposal.headroom(fund, losses)
        to_pass = proposal.least_to_pass(losses)
        if headroom < 0:
            remedy = "no fund shared out this way passes" if to_pass is None else f"{rands(to_pass / 100)} passes"
            findings.warn(
                f"a fund of {rands(fund / 100)}, shared out as proposed, is insufficient by {rands(-headroom / 100)} "
                f"on the worst day of the look-back; {remedy}"
            )
        history = _history(days, cover, rule, terms)
        tested = None if backtest is None else as_result(backtest, endpoint, "backtest")
        _warn_of_disclosure(days, findings)
        for day in days:
            carry_warnings(day.name, day.warnings, findings)
        if tested is not None:
            carry_warnings(tested.path or "the backtest", tested.summary["warnings"], findings)
        tables = {"days": history, "contributions": shares, "disclosure": _disclosure(days, tested)}
        summary = {
            "fund_size": fund / 100,
            "fund_size_to_pass": None if to_pass is None else to_pass / 100,
            "headroom": headroom / 100,
            "statistic_value": rule.value(requirements) / 100,
            "limited_by": None if fund == unlimited else "the floor" if fund > unlimited else "the cap",
            "days_used": min(lookback, len(days)),
            "days_tested": len(days) - 1,
            "days_short": int((shortfalls(history, statistic) > 0).sum()),
            "first_date": str(days[0].date),
            "last_date": str(days[-1].date),
            "valuation_date": str(days[-1].date),
            "synthetic": any(day.synthetic for day in days),
            "rule": {
                "cover": cover,
                "statistic": statistic,
                "lookback": lookback,
                "buffer_pct": buffer_pct,
                "quantile_pct": quantile_pct,
                "floor": floor,
                "cap": cap,
                **terms,
            },
            "settings": days[-1].method,
            "runs": {str(day.date): day.name for day in days},
            "warnings": findings.warnings,
        }
        output.begin()
        return output.finish("sizing", summary, {name: from_frame(table) for name, table in tables.items()})
