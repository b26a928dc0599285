"""A calibration's report: the effect on the verdicts and the margins, and then each parameter."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from stressgrid.report.blocks import Column, Columns, Section, named_figures, rows
from stressgrid.report.layout import Banner, Headline, Layout
from stressgrid.report.studies import rounded, what_to_do, with_members
from stressgrid.report.titles import margin_titles
from stressgrid.report.wording import COVERS, NOTHING, Fact, amount, counted, gap, label, number, percent
from stressgrid.results.result import Result
from stressgrid.results.summaries import CalibratedOutcome, CalibrationSummary, LiquidityVerdict, Verdict, summary_as


class _Parameter(NamedTuple):
    title: str
    applies_to: str
    meaning: str
    decimals: int = 2


_PARAMETERS = {
    "imr": _Parameter("IMR", "Contract", "The initial margin requirement, for one contract."),
    "csmr": _Parameter("CSMR", "Contract", "The class spread margin requirement, for one contract."),
    "vsr_pct": _Parameter("VSR", "Contract", "The volatility scanning range, in percent.", 4),
    "ssmr": _Parameter("SSMR", "Class spread group", "The series spread margin requirement, for one contract."),
    "var_1d_pct": _Parameter(
        "One-day VaR",
        "Underlying",
        "The one-day value at risk, in percent, which sets the liquidation period add-on.",
        4,
    ),
    "advt": _Parameter("ADVT", "Underlying", "The average daily value traded. A rise lowers the margin."),
    "liquidation_days": _Parameter(
        "Liquidation period", "Underlying", "The days allowed for closing out a position.", 0
    ),
    "vector_loss_long": _Parameter("P&L vectors, long", "Contract", "The worst loss of one long contract."),
    "vector_loss_short": _Parameter("P&L vectors, short", "Contract", "The worst loss of one short contract."),
}
_SIDES = {"before": "Before", "after": "After", "until_posted": "After, with nothing more posted"}
_MOST_ROWS = 25


def _standing(summary: CalibrationSummary) -> CalibratedOutcome | None:
    """The new day's outcome that the headline gives, which counts no margin that has yet to be called."""
    return summary["outcomes"].get("until_posted") or summary["outcomes"].get("after")


def _finding(test: Verdict | LiquidityVerdict) -> str:
    if test["sufficient"]:
        return f"sufficient, with {gap(test['headroom'])} to spare"
    return f"insufficient, by {gap(test['headroom'])}"


def _takes_margin_as_paid(outcome: CalibratedOutcome) -> bool:
    held = outcome["margin_held"]
    return held["basis"] == "called" or held["accounts_blank_collateral"] > 0


def _margin_sentence(before: CalibratedOutcome | None, after: CalibratedOutcome) -> str:
    new = after["margin"]["initial_margin"] or 0
    if not before:
        return f"Initial margin is {gap(new)} with the new parameters"
    old = before["margin"]["initial_margin"] or 0
    if new == old:
        return f"Initial margin stays at {gap(new)}"
    share = f" ({percent(100 * abs(new - old) / old, 1)})" if old else ""
    return f"Initial margin {'rises' if new > old else 'falls'} by {gap(new - old)}{share}, to {gap(new)}"


def _title(summary: CalibrationSummary) -> str:
    standing = _standing(summary)
    if not standing:
        why = summary["not_computed"]["effect"]
        return f"The day is calibrated. The effect on margin and on the verdict is not given, because {why}"
    before = summary["outcomes"].get("before")
    margin = _margin_sentence(before, standing)
    if not standing["verdict"]:
        return f"{margin}. There is no verdict on the default fund, because {summary['not_computed']['verdict']}"
    proviso = "If all of it is paid" if _takes_margin_as_paid(standing) else "With nothing more posted"
    title = f"{margin}. {proviso}, the default fund is {_finding(standing['verdict'])}"
    if before and before["verdict"]:
        title += f". Before, it was {_finding(before['verdict'])}"
    return title


def _headline(summary: CalibrationSummary) -> Headline:
    counts = summary["parameters"].values()
    changed = sum(each["raised"] + each["lowered"] + each["added"] + each["removed"] for each in counts)
    unchanged = sum(each["unchanged"] for each in counts)
    facts = [Fact("Parameters changed", f"{changed:,} of {changed + unchanged:,}")]
    outcomes = summary["outcomes"]
    for side in ("before", "after"):
        if side in outcomes:
            facts.append(Fact(f"Initial margin {side}", rounded(outcomes[side]["margin"]["initial_margin"])))
    if (standing := _standing(summary)) and not _takes_margin_as_paid(standing):
        facts.append(Fact("Margin still to be posted", rounded(standing["margin_held"]["unposted"])))
    return Headline(_title(summary), facts)


def _tone(summary: CalibrationSummary) -> str:
    """Never good, since the assumptions and blind spots that can qualify a sufficient verdict are not tested."""
    standing = _standing(summary)
    if not standing or not standing["verdict"]:
        return "plain"
    if not standing["verdict"]["sufficient"]:
        return "bad"
    return "amber" if _takes_margin_as_paid(standing) else "plain"


def _liquidity(summary: CalibrationSummary) -> Banner | None:
    standing = _standing(summary)
    if not standing or not (cash := standing["liquidity"]):
        return None
    return Banner(f"Liquidity is {_finding(cash)}", "plain" if cash["sufficient"] else "bad")


def _what_run_assumes(after: CalibratedOutcome, has_old_margin: bool) -> str:
    held = after["margin_held"]
    blank = f"{counted(held['accounts_blank_collateral'], 'account')} with no collateral figure"
    where = ', since fund.margin_held is "called"' if held["basis"] == "called" else f" on {blank}"
    note = f"A run of the new day takes the new margin as paid{where}"
    if not has_old_margin:
        return f"{note}. With no old margin to go by, so does this report, which may flatter the fund."
    if after["verdict"]:
        note += f", and finds the fund {_finding(after['verdict'])}"
    note += ". The headline counts only the collateral that is given"
    return f"{note}, and the old margin of any account with no figure."


def _notes(summary: CalibrationSummary) -> list[str]:
    notes = []
    if why := summary["not_computed"].get("before"):
        notes.append(f"There are no figures from before the calibration, because {why}.")
    after = summary["outcomes"].get("after")
    if after and after["cover"]:
        notes.append(
            "A rise in margin covers a loss only as far as the account already holds collateral for it. "
            "A fall counts at once, since the excess can be withdrawn."
        )
        if _takes_margin_as_paid(after):
            notes.append(_what_run_assumes(after, has_old_margin="until_posted" in summary["outcomes"]))
        notes.append(
            "Reverse stress, blind spots and assumptions are not tested here. A run of the new day gives them."
        )
    return notes


def _verdict_figures(outcome: CalibratedOutcome, members: dict[str, list[str]]) -> dict[str, str]:
    figures = {}
    if verdict := outcome["verdict"]:
        figures["Default fund"] = "sufficient" if verdict["sufficient"] else "insufficient"
        figures["Headroom"] = amount(verdict["headroom"])
    if cover := outcome["cover"]:
        figures[f"{COVERS[cover['cover']]} requirement"] = amount(cover["requirement"])
        figures["Worst scenario"] = label((verdict or cover)["scenario"])
        groups = [with_members(group, members) for group in (verdict or cover)["groups"]]
        figures["Defaulting groups"] = " and ".join(groups) or NOTHING
        figures["Unpaid margin"] = amount(outcome["margin_held"]["unposted"])
    if cash := outcome["liquidity"]:
        figures["Liquidity headroom"] = amount(cash["headroom"])
    return figures


def _verdicts(summary: CalibrationSummary) -> Iterator[Section]:
    outcomes = summary["outcomes"]
    members = summary.get("group_members", {})
    sides = {title: _verdict_figures(outcomes[side], members) for side, title in _SIDES.items() if side in outcomes}
    names = dict.fromkeys(name for figures in sides.values() for name in figures)
    if lines := [[name, *(figures.get(name, NOTHING) for figures in sides.values())] for name in names]:
        lead = (
            "“Before” is what a daily run gives with the old parameters, and “After” with the new ones. A negative "
            "headroom is a shortfall."
        )
        yield Section("Effect on the verdict", lead, [named_figures(["Figure", *sides], lines)])


def _components(summary: CalibrationSummary) -> Iterator[Section]:
    if "after" not in summary["outcomes"]:
        return
    after = summary["outcomes"]["after"]["margin"]
    before = summary["outcomes"]["before"]["margin"] if "before" in summary["outcomes"] else {}
    lines = []
    for name, title in margin_titles(before | after).items():
        old = before.get(name)
        new = after.get(name)
        if old is not None or new is not None:
            change = (new or 0) - (old or 0) if before else None
            lines.append([title, amount(old), amount(new), amount(change)])
    yield Section("Margin by component", "", [named_figures(["Component", "Before", "After", "Change"], lines)])


def _members(result: Result) -> Iterator[Section]:
    if "member_margins" not in result.tables:
        return
    margins = result.member_margins
    totals = margins[margins["component"] == "initial_margin"]
    ordered = totals.sort_values(["change", "after"], key=pd.Series.abs, ascending=False, kind="stable")
    columns = {"clearing_member": "Clearing member", "before": "Before", "after": "After", "change": "Change"}
    lead = "Initial margin, with the largest change first. The member_margins table has each component."
    yield Section("Margin by member", lead, [rows(ordered, columns, table="member_margins", most=100)])


def _counts(summary: CalibrationSummary) -> Section:
    lines = []
    for name, counts in summary["parameters"].items():
        figures = [counts["raised"], counts["lowered"], counts["unchanged"], counts["added"], counts["removed"]]
        lines.append([_PARAMETERS[name].title, *map(number, figures)])
    headers = ["Parameter", "Raised", "Lowered", "Unchanged", "Blank before", "Blank now"]
    return Section(
        "Parameters",
        "This counts the figures of each kind that the calibration changed.",
        [named_figures(headers, lines)],
    )


def _parameter(shown: _Parameter, figures: pd.DataFrame) -> Section:
    def figure(value: float) -> str:
        return number(value, shown.decimals)

    columns: Columns = {
        "applies_to": shown.applies_to,
        "old_value": Column("Before", figure),
        "new_value": Column("After", figure),
        "change_pct": Column("Change", percent),
    }
    if (figures["old_value"] == figures["new_value"]).all():
        return Section(shown.title, f"{shown.meaning} No figure has changed; the parameters table lists them.", [])
    lead = f"{shown.meaning} The largest changes come first."
    return Section(shown.title, lead, [rows(figures, columns, table="parameters", most=_MOST_ROWS)])


def _in_terminal(result: Result) -> Iterator[Section]:
    summary = summary_as(result.summary, CalibrationSummary)
    yield from _verdicts(summary)
    yield from _components(summary)


def _steps(summary: CalibrationSummary) -> Iterator[str]:
    yield "Check the largest changes in each parameter, which follow this summary, before the new day is used."
    if not (standing := _standing(summary)):
        return
    if standing["verdict"] and not standing["verdict"]["sufficient"]:
        yield "The fund is insufficient with the new parameters. Run the new day to see what would cure the shortfall."
    if standing["cover"] and (unpaid := standing["margin_held"]["unposted"]):
        yield f"Call the {gap(unpaid)} of margin that would be unpaid under the new parameters."


def _overview(result: Result) -> Iterator[Section]:
    summary = summary_as(result.summary, CalibrationSummary)
    yield from _in_terminal(result)
    yield _counts(summary)
    yield what_to_do(_steps(summary))


def _sections(result: Result) -> Iterator[Section]:
    yield from _members(result)
    for name, figures in result.parameters.groupby("parameter", sort=False):
        yield _parameter(_PARAMETERS[str(name)], figures)


LAYOUT = Layout(
    kind="calibration",
    name="Calibration",
    headline=_headline,
    overview=_overview,
    sections=_sections,
    in_terminal=_in_terminal,
    tone=_tone,
    liquidity=_liquidity,
    notes=_notes,
    repeats_warnings=True,
)
