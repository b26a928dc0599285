"""The HTML report: one file with no scripts and nothing to fetch."""

import json
import re
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from stressgrid.base.currency import currency_name
from stressgrid.base.errors import some
from stressgrid.report.blocks import Block, Notes, Rows, Section
from stressgrid.report.layouts import headline, labelled_title, layout_of, verdict_notes, verdict_warnings
from stressgrid.report.readings import reading_sections
from stressgrid.report.wording import counted
from stressgrid.results.result import Result

_MOST_LISTED = 100
# A date, or an amount with its sign before its currency. A browser would break either at the hyphen.
_KEPT_WHOLE = re.compile(r"(\d{4}-\d\d-\d\d|(?<!\w)[-−+][^\s\d-]{1,4}\s?\d(?:[\d,.]*\d)?)")


def split_at_figures(text: object) -> list[str]:
    """The text in pieces, of which every second one must stay on one line."""
    return _KEPT_WHOLE.split(str(text))


@cache
def _templates() -> Environment:
    loader = PackageLoader("stressgrid.report")
    templates = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    templates.filters["split_at_figures"] = split_at_figures
    return templates


def sections(result: Result) -> list[Section]:
    layout = layout_of(result.summary)
    return [*layout.overview(result), *layout.sections(result)]


def flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value in nested mappings, with its keys joined by dots."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _pairs(headers: list[str], values: Mapping[str, Any]) -> Rows:
    def shown(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:,.15g}"
        return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)

    pairs = [[key, shown(value)] for key, value in flattened(values) if value not in (None, [])]
    caption = ""
    if len(pairs) > _MOST_LISTED:
        caption = f"The first {_MOST_LISTED} of {len(pairs):,}; all are in summary.json."
    return Rows(headers=headers, rows=pairs[:_MOST_LISTED], numeric=[False, False], caption=caption)


def warning_sections(summary: Mapping[str, Any]) -> Iterator[Section]:
    notes = [f"Not computed: {name}, because {why}." for name, why in summary.get("not_computed", {}).items()]
    notes += summary.get("warnings", [])
    if "warnings" in summary:
        lead = f"The first {_MOST_LISTED} of {len(notes):,}." if len(notes) > _MOST_LISTED else ""
        yield Section("Warnings", lead if notes else "There are none.", [Notes(notes[:_MOST_LISTED])])


def _appendix(summary: Mapping[str, Any]) -> Iterator[Section]:
    yield from reading_sections(summary)
    titles = {"inputs": ["Input", "SHA-256"], "rule": ["Rule", "Value"], "settings": ["Setting", "Value"]}
    blocks: list[Block] = [_pairs(headers, summary[key]) for key, headers in titles.items() if summary.get(key)]
    lead = some([f"{name} {version}" for name, version in summary["versions"].items()], 20)
    yield Section("Inputs, settings and versions", f"Computed with {lead}.", blocks)


def first_screen(summary: Mapping[str, Any]) -> dict[str, Any]:
    """All that stands above a report's sections."""
    layout = layout_of(summary)
    title, facts = layout.headline(summary)
    counts = [counted(count, name.removesuffix("s")) for name, count in summary.get("counts", {}).items()]
    return {
        "report": layout.name,
        "date": summary.get("valuation_date", ""),
        "synthetic": summary.get("synthetic", False),
        "counts": counts,
        "title": title,
        "tone": layout.tone(summary),
        "liquidity": layout.liquidity(summary),
        "facts": facts,
        "notes": layout.notes(summary),
        "cautions": verdict_warnings(summary),
        "warnings": counted(len(summary["warnings"]), "warning") if summary.get("warnings") else "",
    }


def render_report(result: Result) -> str:
    summary = result.summary
    layout = layout_of(summary)
    return (
        _templates()
        .get_template("report.html")
        .render(
            screen=first_screen(summary),
            overview=list(layout.overview(result)),
            sections=[*layout.sections(result), *warning_sections(summary)],
            appendix=list(_appendix(summary)),
            currency=currency_name(),
            created=summary["created"][:16].replace("T", " "),
        )
    )


def render_card(result: Result) -> str:
    """The headline alone, for a notebook."""
    title = labelled_title(result.summary)
    facts = headline(result.summary).facts
    notes = verdict_notes(result.summary) + verdict_warnings(result.summary)
    return _templates().get_template("card.html").render(title=title, facts=facts, notes=notes, tables=result.tables)
