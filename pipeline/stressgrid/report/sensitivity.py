"""The report of how margin's coverage and cost depend on its parameters."""

from collections.abc import Iterator
from functools import partial
from itertools import cycle

import pandas as pd

from stressgrid.report.blocks import Column, Columns, Picture, Section, rows
from stressgrid.report.charts import Series, lines
from stressgrid.report.layout import Headline, Layout
from stressgrid.report.studies import rounded, what_to_do
from stressgrid.report.wording import Fact, counted, percent, short_rands
from stressgrid.results.column_kinds import Kind, title_of
from stressgrid.results.result import Result
from stressgrid.results.summaries import AS_SET, SensitivitySummary, summary_as

_COVERAGE = partial(percent, decimals=3)
_RISE = partial(percent, decimals=1)
_MARKS = "sP^vX"
_CASE: Columns = {"parameter": "Parameter", "value": "Value"}
_FIGURES: Columns = {
    "mean_margin": "Mean margin",
    "breaches": "Breaches",
    "coverage_pct": Column("Coverage", _COVERAGE),
    "largest_shortfall": "Largest shortfall",
    "peak_to_trough": "Peak to trough",
}
_RISES: Columns = {
    "largest_1_day_rise_pct": Column("1-day rise", _RISE),
    "largest_20_day_rise_pct": Column("20-day rise", _RISE),
}


def _title(parameter: str) -> str:
    if parameter == "every_days":
        return "Days between recalibrations"
    return title_of(parameter).replace("Lookback", "Look-back").replace("Long term", "Long-term")


def _titled(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(parameter=table["parameter"].map(_title))


def _headline(summary: SensitivitySummary) -> Headline:
    coverage = " to ".join(map(_COVERAGE, summary["coverage_range_pct"]))
    margins = " to ".join(map(short_rands, summary["margin_range"]))
    facts = [
        Fact("Coverage with today's settings", _COVERAGE(summary["coverage_pct"])),
        Fact("Target", f"{summary['confidence_pct']:g}% of losses over {counted(summary['horizon_days'], 'day')}"),
        Fact("Mean margin with today's settings", short_rands(summary["mean_margin"])),
        Fact("Windows that every case can test", f"{summary['shared_windows']:,}"),
        Fact("Period", f"{summary['first_date']} to {summary['last_date']}"),
    ]
    title = f"Over {counted(summary['cases'], 'case')}, coverage ranges from {coverage} and mean margin from {margins}"
    return Headline(title, facts)


def _notes(summary: SensitivitySummary) -> list[str]:
    notes = []
    whole = summary["whole_period"]
    if whole["windows"] > summary["shared_windows"]:
        notes.append(
            f"These figures are for the windows that every case can test. Today's settings can be tested on "
            f"{whole['windows']:,} windows, and over all of those they cover {_COVERAGE(whole['coverage_pct'])}."
        )
    if whole["largest_shortfall"] > summary["largest_shortfall"]:
        notes.append(
            f"The largest shortfall with today's settings, {rounded(whole['largest_shortfall'])}, is outside the "
            "shared windows, so the comparison does not show how the cases would meet it."
        )
    return notes + [f"One of the usual cases is left out: {why}." for why in summary["cases_left_out"]]


def _chart(cases: pd.DataFrame, summary: SensitivitySummary) -> Picture:
    # The axis of a chart reaches zero, so coverage is drawn as its distance below 100%.
    points = cases.assign(
        cost=100 * (cases["mean_margin"] - summary["mean_margin"]) / (summary["mean_margin"] or 1),
        gap=cases["coverage_pct"] - 100,
    )
    as_set = points[points["parameter"] == AS_SET]
    series = {}
    for parameter, varied in points[points["parameter"] != AS_SET].groupby("parameter", sort=False):
        if parameter == "procyclicality":
            # These are not steps along one scale, so each is a mark of its own. Their names are ours, not a user's.
            for (tool, point), mark in zip(varied.groupby("value", sort=False), cycle(_MARKS)):
                name = f"Procyclicality: {str(tool).replace('_', ' ')}"
                series[name] = Series(point["cost"], point["gap"], joined=False, mark=mark)
        else:
            line = pd.concat([as_set, varied]).sort_values(["cost", "gap"])
            series[_title(str(parameter))] = Series(line["cost"], line["gap"])
    series["As set"] = Series(as_set["cost"], as_set["gap"], joined=False, colour="black", mark="D")
    span = [points["cost"].min(), points["cost"].max()]
    series["Target as set"] = Series(span, [summary["confidence_pct"] - 100] * 2, colour="#8a949e", mark="none")
    return lines(
        series,
        x_format="{:+g}%".format,
        y_format=lambda gap: f"{100 + gap:g}%",
        caption="Coverage against the change in mean initial margin. Higher is safer, and further left is cheaper.",
    )


def _like_for_like(result: Result, *, with_chart: bool) -> Section:
    summary = summary_as(result.summary, SensitivitySummary)
    cases = result.like_for_like
    lead = (
        "“As set” is the day's own settings. Each other case changes one parameter, and is tested on the same "
        f"{summary['shared_windows']:,} starting days. Coverage is the share of account-days on which the loss was no "
        "greater than initial margin. Peak to trough is the whole book's highest margin divided by its lowest, and the "
        "rises are the largest in that margin."
    )
    if (cases["parameter"] == "horizon").any():
        lead += " A horizon changes the losses as well, so its cases ask what a longer or shorter close-out would do."
    table = rows(_titled(cases), _CASE | _FIGURES | _RISES, table="like_for_like", most=None)
    chart = [_chart(cases, summary)] if with_chart else []
    return Section("Coverage against cost", lead, [*chart, table])


def _own_periods(result: Result) -> Section:
    lead = (
        "Each row is the rolling backtest with that setting. A longer look-back starts later and a longer horizon "
        "has fewer windows, so rows with different periods cannot be compared."
    )
    columns = _CASE | {"first_date": "From", "windows": "Windows"} | _FIGURES
    return Section(
        "Each case over its own period", lead, [rows(_titled(result.cases), columns, table="cases", most=None)]
    )


def _members(result: Result) -> Section:
    members = result.members_like_for_like
    ranked = members.sort_values(["coverage_pct", "largest_shortfall"], ascending=[True, False], kind="stable")
    least = ranked.drop_duplicates(["parameter", "value"]).sort_index()
    lead = "In each case, the clearing member whose accounts were least covered on the shared windows."
    columns = _CASE | {"clearing_member": "Clearing member"} | _FIGURES
    return Section("Clearing members", lead, [rows(_titled(least), columns, table="members_like_for_like", most=None)])


def _steps(result: Result) -> Iterator[str]:
    summary = summary_as(result.summary, SensitivitySummary)
    target = summary["confidence_pct"]
    if summary["coverage_pct"] >= target:
        yield "Today's settings meet the target on the shared windows."
        if summary["whole_period"]["coverage_pct"] < target:
            yield "They miss it over their own longer period, so backtest that period before keeping them."
    else:
        cases = result.like_for_like
        # A shorter horizon meets the target by shrinking the losses, which is no remedy.
        enough = cases[(cases["coverage_pct"] >= target) & (cases["parameter"] != "horizon")]
        if enough.empty:
            yield "Today's settings miss the target, and no case meets it at the same horizon. Try larger changes."
        else:
            cheapest = enough.sort_values("mean_margin", kind="stable").iloc[0]
            yield (
                f"Today's settings miss the target. The cheapest case that meets it at the same horizon is "
                f"“{_title(cheapest['parameter'])}: {cheapest['value']}”, with a mean margin of "
                f"{rounded(cheapest['mean_margin'])}."
            )
    yield "Before changing a parameter, run stressgrid calibrate with it to see the effect on the default fund."


def _overview(result: Result) -> Iterator[Section]:
    yield _like_for_like(result, with_chart=True)
    yield what_to_do(_steps(result))


def _sections(result: Result) -> Iterator[Section]:
    if (result.cases["windows"] > result.summary["shared_windows"]).any():
        yield _own_periods(result)
    if "members" in result.tables:
        yield _members(result)


_COLUMN_KINDS = {
    "windows": Kind.COUNT,
    "mean_margin": Kind.MONEY,
    "largest_shortfall": Kind.MONEY,
    "largest_20_day_rise_pct": Kind.RATIO,
}
LAYOUT = Layout(
    kind="sensitivity",
    name="Sensitivity of margin",
    headline=_headline,
    overview=_overview,
    sections=_sections,
    in_terminal=lambda result: [_like_for_like(result, with_chart=False)],
    notes=_notes,
    repeats_warnings=True,
    columns=_COLUMN_KINDS,
)
