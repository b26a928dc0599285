"""Every kind of result, and what its first screen says."""

from collections.abc import Mapping
from typing import Any

from stressgrid.report import (
    backtest,
    calibration,
    call,
    check,
    comparison,
    daily,
    disclosure,
    explanation,
    extract,
    many_days,
    review,
    scenario_explanation,
    search,
    sensitivity,
    sizing,
    sweep,
    verification,
    whatif,
)
from stressgrid.report.assumptions import assumption_notes
from stressgrid.report.blind_spots import unstressed_share
from stressgrid.report.layout import Headline, Layout
from stressgrid.report.wording import counted
from stressgrid.results.column_kinds import declare

LAYOUTS = (
    daily.LAYOUT,
    many_days.LAYOUT,
    extract.LAYOUT,
    check.LAYOUT,
    verification.LAYOUT,
    explanation.LAYOUT,
    scenario_explanation.LAYOUT,
    whatif.LAYOUT,
    comparison.LAYOUT,
    call.LAYOUT,
    calibration.LAYOUT,
    backtest.LAYOUT,
    sensitivity.LAYOUT,
    review.LAYOUT,
    disclosure.LAYOUT,
    sizing.LAYOUT,
    sweep.LAYOUT,
    search.LAYOUT,
)
for _layout in LAYOUTS:
    declare(_layout.columns)

# How the warnings end that change no figure. Any other warning is taken to bear on the verdict.
_CLERICAL = ("was read as Windows-1252; if not, set input.encoding", "prices are repeated and count once")
_MOST_WARNINGS = 10


def layout_of(summary: Mapping[str, Any]) -> Layout:
    return {layout.kind: layout for layout in LAYOUTS}[summary["kind"]]


def headline(summary: Mapping[str, Any]) -> Headline:
    return layout_of(summary).headline(summary)


def labelled_title(summary: Mapping[str, Any]) -> str:
    """The headline's sentence, for a place that has no tag to say that the data are synthetic."""
    return headline(summary).title + (" (synthetic data)" if summary.get("synthetic") else "")


def verdict_tone(summary: Mapping[str, Any]) -> str:
    return layout_of(summary).tone(summary)


def verdict_notes(summary: Mapping[str, Any]) -> list[str]:
    """All that qualifies a result, for a place that has no table of its assumptions."""
    unstressed = unstressed_share(summary)
    return layout_of(summary).notes(summary) + unstressed + assumption_notes(summary)


def verdict_warnings(summary: Mapping[str, Any]) -> list[str]:
    """The warnings that can move a run's verdict, a fund's size or what a search finds."""
    if not layout_of(summary).repeats_warnings:
        return []
    # A search's notes already say what it left out.
    unsaid = [text for text in summary.get("warnings", []) if text not in summary.get("not_searched", [])]
    warnings = [f"Warning: {text}" for text in unsaid if not text.endswith(_CLERICAL)]
    if (more := len(warnings) - _MOST_WARNINGS) > 0:
        return [
            *warnings[:_MOST_WARNINGS],
            f"The full list has {counted(more, 'more warning')} that can move the result.",
        ]
    return warnings
