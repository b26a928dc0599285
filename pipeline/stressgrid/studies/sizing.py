"""The size of the default fund from stored daily runs, members' contributions, and the disclosure items."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from stressgrid._errors import Findings, refusal, some
from stressgrid._storage import PathLike, locate
from stressgrid.inputs.series import each_folder, series_dates
from stressgrid.inputs.settings_files import Configs, read_settings
from stressgrid.report.page import flattened
from stressgrid.report.wording import COVER_COLUMNS
from stressgrid.results.columns import from_frame
from stressgrid.results.output import Output
from stressgrid.results.result import Result, as_result
from stressgrid.studies import daily
from stressgrid.studies.common import Overrides, require
from stressgrid_engine.money import MAX_CENTS, to_cents
from stressgrid_engine.sizing import STATISTICS, SizingRule, blended_weights, contributions

# The settings that a day's requirement depends on.
_METHOD = (
    "margin.",
    "liquidation.",
    "large_exposure.",
    "stress.round_after_size",
    "fund.cover",
    "fund.house_covers_clients",
)


@dataclass(frozen=True)
class _Day:
    """What sizing keeps of a run. Money is cents."""

    name: str
    date: date
    covers: dict[str, int]
    resources: int | None
    members: pd.DataFrame
    method: dict[str, Any]
    synthetic: bool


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
    return _Day(
        name,
        date.fromisoformat(summary["valuation_date"]),
        {cover: int(to_cents(scenarios[column].max())) for cover, column in COVER_COLUMNS.items()},
        summary["verdict"] and int(to_cents(summary["verdict"]["resources"])),
        members.apply(to_cents),
        {key: value for key, value in flattened(summary["settings"]) if key.startswith(_METHOD)},
        summary["synthetic"],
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


def _history(days: Sequence[_Day], requirements: list[int], rule: SizingRule) -> pd.DataFrame:
    """Each day's requirement beside the fund that each statistic would have given from the days before it."""
    table = pd.DataFrame({"date": [day.date for day in days], "requirement": np.array(requirements) / 100})
    table["days_known"] = np.minimum(np.arange(len(days)), rule.lookback)
    for statistic in STATISTICS:
        fund = np.array([np.nan, *replace(rule, statistic=statistic).known_before(requirements)])
        table[f"fund_by_{statistic}"] = fund / 100
        table[f"shortfall_by_{statistic}"] = np.maximum(requirements - fund, 0) / 100
    return table


def _contributions(days: Sequence[_Day], fund: int, terms: Mapping[str, float]) -> pd.DataFrame:
    """For the latest run's members, averaged over the days on which each was one."""
    grouped = pd.concat([day.members for day in days]).groupby(level=0)
    names = days[-1].members.index
    require(len(names) > 0, days[-1].name, "this run has no members to contribute")
    sums, counts = grouped.sum().loc[names], grouped.size().loc[names].tolist()
    margin, loss = (
        [Fraction(total, count) for total, count in zip(sums[column].tolist(), counts, strict=True)] for column in sums
    )
    minimum, flat, flat_below = (int(to_cents(terms[name])) for name in ("minimum", "flat", "flat_below"))
    small = np.array([average < flat_below for average in margin])
    try:
        paid = contributions(fund, blended_weights(margin, loss, terms["loss_weight_pct"]), minimum, small, flat)
    except ValueError as error:
        raise refusal("contributions", f"{error}; change them or the floor") from None
    averages = {"average_margin": margin, "average_uncovered_loss": loss}
    table = pd.DataFrame(
        {
            "clearing_member": names,
            **{name: [round(value) / 100 for value in values] for name, values in averages.items()},
        }
    )
    return table.assign(
        tier=np.where(small, "flat", np.where((paid == minimum) & (minimum > 0), "minimum", "pro rata")),
        contribution=paid / 100,
    )


def _disclosure(days: Sequence[_Day], backtest: Result | None) -> pd.DataFrame:
    """The CPMI-IOSCO items, over the twelve months to the latest run."""
    year = [day for day in days if (days[-1].date - day.date).days < 365]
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
    with Output(out, options, overwrite) as output:
        days = sorted(
            (_day(run, config, settings, endpoint) for run in each_folder(runs, endpoint)), key=lambda day: day.date
        )
        require(bool(days), "runs", "give at least one")
        _check_settings(days, allow_mixed, findings)
        series_dates([(day.name, day.date) for day in days], findings)
        if len(days) < lookback:
            findings.warn(f"the look-back is {lookback} days, but there are only {len(days)} runs")
        cover = cover or days[-1].method["fund.cover"]
        requirements = [day.covers[cover] for day in days]
        fund, unlimited = rule.size(requirements), rule.unlimited(requirements)
        history = _history(days, requirements, rule)
        tested = None if backtest is None else as_result(backtest, endpoint, "backtest")
        tables = {
            "days": history,
            "contributions": _contributions(days[-lookback:], fund, terms),
            "disclosure": _disclosure(days, tested),
        }
        summary = {
            "fund_size": fund / 100,
            "statistic_value": rule.value(requirements) / 100,
            "limited_by": None if fund == unlimited else "the floor" if fund > unlimited else "the cap",
            "days_used": min(lookback, len(days)),
            "days_tested": len(days) - 1,
            "days_short": int((history[f"shortfall_by_{statistic}"] > 0).sum()),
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
