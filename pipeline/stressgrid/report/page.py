"""The HTML report: one file with no scripts and nothing to fetch."""

import json
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from stressgrid.base.errors import some
from stressgrid.report.blocks import Block, Notes, Rows, Section
from stressgrid.report.headline import headline
from stressgrid.report.readings import reading_sections
from stressgrid.report.verdict import verdict_notes, verdict_warnings
from stressgrid.report.wording import counted

if TYPE_CHECKING:
    from stressgrid.results.result import Result

# Each kind's title, and the module and function that give its sections.
_KINDS = {
    "run": ("Default-fund sufficiency report", "daily", "run_sections"),
    "extract": ("Clearing member extract", "daily", "extract_sections"),
    "check": ("Input check", None, None),
    "verification": ("Verification", None, None),
    "explanation": ("Margin explanation", "explanation", "explanation_sections"),
    "comparison": ("Comparison", "accounts", "comparison_sections"),
    "call": ("Margin call", "accounts", "call_sections"),
    "backtest": ("Margin backtest", "backtest", "backtest_sections"),
    "sizing": ("Default-fund sizing", "sizing", "sizing_sections"),
    "sweep": ("Margin against fund size", "sizing", "sweep_sections"),
}
_MOST_LISTED = 100


@cache
def _templates() -> Environment:
    loader = PackageLoader("stressgrid.report")
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)


def sections(result: "Result") -> list[Section]:
    _, module, function = _KINDS[result.summary["kind"]]
    return list(getattr(import_module(f"stressgrid.report.{module}"), function)(result)) if function else []


def flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _pairs(first: str, second: str, values: Mapping[str, Any]) -> Rows:
    def shown(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:,.15g}"
        return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)

    pairs = [[key, shown(value)] for key, value in flattened(values) if value not in (None, [])]
    caption = f"The first {_MOST_LISTED} of {len(pairs):,}; all are in summary.json." * (len(pairs) > _MOST_LISTED)
    return Rows([first, second], pairs[:_MOST_LISTED], [False, False], caption)


def _record(summary: Mapping[str, Any]) -> Iterator[Section]:
    notes = [f"Not computed: {name}, because {why}." for name, why in summary.get("not_computed", {}).items()]
    notes += summary.get("warnings", [])
    if "warnings" in summary:
        lead = f"The first {_MOST_LISTED} of {len(notes):,}." if len(notes) > _MOST_LISTED else ""
        yield Section("Warnings", lead if notes else "There are none.", [Notes(notes[:_MOST_LISTED])])
    yield from reading_sections(summary)
    titles = {"inputs": ("Input", "SHA-256"), "rule": ("Rule", "Value"), "settings": ("Setting", "Value")}
    blocks: list[Block] = [_pairs(*headers, summary[key]) for key, headers in titles.items() if summary.get(key)]
    lead = some([f"{name} {version}" for name, version in summary["versions"].items()], 20)
    yield Section("Inputs, settings and versions", f"Computed with {lead}.", blocks)


def render_report(result: "Result") -> str:
    summary = result.summary
    title, facts = headline(summary)
    verdict = summary.get("verdict")
    counts = [counted(count, name.removesuffix("s")) for name, count in summary.get("counts", {}).items()]
    return (
        _templates()
        .get_template("report.html")
        .render(
            report=_KINDS[summary["kind"]][0],
            date=summary.get("valuation_date", ""),
            synthetic=summary.get("synthetic", False),
            counts=counts,
            title=title,
            tone="plain" if not verdict else "good" if verdict["sufficient"] else "bad",
            facts=facts,
            notes=verdict_notes(summary),
            cautions=verdict_warnings(summary),
            warnings=counted(len(summary["warnings"]), "warning") if summary.get("warnings") else "",
            sections=[*sections(result), *_record(summary)],
            created=summary["created"][:16].replace("T", " "),
        )
    )


def render_card(result: "Result") -> str:
    """The headline alone, for a notebook."""
    title, facts = headline(result.summary)
    notes = verdict_notes(result.summary) + verdict_warnings(result.summary)
    return _templates().get_template("card.html").render(title=title, facts=facts, notes=notes, tables=result.tables)
