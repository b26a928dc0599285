"""The sections of the fund-sizing and sweep reports."""

from collections.abc import Iterator

import pandas as pd

from stressgrid.report.blocks import Format, Rows, Section, rows, stacked
from stressgrid.report.charts import lines
from stressgrid.report.wording import COVERS, amount, label, number, short_rands
from stressgrid.results.result import Result
from stressgrid_engine.sizing import STATISTICS

_COUNTS = ("4.4.4", "4.4.8", "6.5.1", "6.5.2")


def disclosure_section(result: Result, lead: str) -> Section:
    table = [
        [reference, item, number(value, 0 if reference in _COUNTS else 2)]
        for reference, item, value in result.disclosure.itertuples(index=False)
    ]
    return Section(
        "CPMI-IOSCO disclosure items", lead, [Rows(["Reference", "Item", "Value"], table, [False, False, True])]
    )


def shortfalls(days: pd.DataFrame, statistic: str) -> pd.Series:
    """By how much each day's fund was under the requirement or failed the verdict's test, whichever is more."""
    shortfall = days[f"shortfall_by_{statistic}"]
    headroom = f"headroom_by_{statistic}"
    return shortfall.clip(lower=-days[headroom]) if headroom in days else shortfall


def sizing_sections(result: Result) -> Iterator[Section]:
    days = result.days
    series = {"Requirement": (days["date"], days["requirement"])} | {
        f"Fund by {name}": (days["date"], days[f"fund_by_{name}"]) for name in STATISTICS
    }
    short = [
        [name.capitalize(), number((shortfalls(days, name) > 0).sum()), amount(shortfalls(days, name).max())]
        for name in STATISTICS
    ]
    table = Rows(["Statistic", "Days short", "Largest shortfall"], short, [False, True, True])
    lead = (
        "Each day's fund is sized on the days before it, with the same buffer, floor and cap. Early days have "
        "less than a full look-back. A day is short if that fund is under the requirement or, shared out as "
        "proposed, fails the daily test."
    )
    yield Section("Would it have been enough?", lead, [lines(series, short_rands, ""), table])
    shares = result.contributions.sort_values("contribution", ascending=False, kind="stable")
    columns: dict[str, tuple[str, Format]] = {
        "clearing_member": ("Clearing member", label),
        "tier": ("Tier", label),
        "average_margin": ("Average margin", amount),
        "average_uncovered_loss": ("Average worst uncovered loss", amount),
        "contribution": ("Contribution", amount),
    }
    top = shares.head(15)
    yield Section(
        "Contributions",
        "They sum to the fund to the cent.",
        [stacked(top["clearing_member"], {"Contribution": top["contribution"].tolist()}), rows(shares, columns, 60)],
    )
    yield disclosure_section(result, "The 4.4 items cover the runs in the twelve months to the latest.")


def sweep_sections(result: Result) -> Iterator[Section]:
    cases = result.cases
    shown = cases[cases["lookback"] == cases["lookback"].max()].sort_values("average_margin")
    series = {
        f"{COVERS[cover]}, IMR × {scale:g}": (part["average_margin"], part["fund_size"])
        for (cover, scale), part in shown.groupby(["cover", "imr_scale"])
    }
    chart = lines(
        series,
        short_rands,
        "Fund size against average initial margin, for the longest look-back. Each point is a large "
        "exposure threshold.",
        short_rands,
    )
    columns: dict[str, tuple[str, Format]] = {
        "cover": ("Cover", label),
        "imr_scale": ("IMR scale", amount),
        "threshold": ("Large exposure threshold", number),
        "lookback": ("Look-back", number),
        "average_margin": ("Average initial margin", amount),
        "fund_size": ("Fund size", amount),
    }
    if "fund_size_to_pass" in cases:
        columns["fund_size_to_pass"] = ("Least fund that passes", amount)
    yield Section("Margin against fund size", "", [chart, rows(cases.replace({"cover": COVERS}), columns, 100)])
