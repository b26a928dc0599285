"""The bridge between two days: a sentence for the first screen, and the sections that name what is behind it."""

from collections.abc import Iterator

import pandas as pd

from stressgrid.base.errors import some
from stressgrid.report.blocks import Rows, Section, named_figures
from stressgrid.report.wording import amount, gap
from stressgrid.results.result import Result
from stressgrid.results.summaries import BridgeStep, BridgeSummary, WorstDefault

_FIGURES = {"initial_margin": "Initial margin", "requirement": "Cover requirement", "headroom": "Headroom"}
_CAUSES = {
    "uncovered_loss": "Defaulters' uncovered loss, by account",
    "stressed_loss": "Uncovered accounts' loss before margin, by contract",
    "initial_margin": "Initial margin, by account",
    "unpaid_margin": "Unpaid margin, by account",
}
# A step is large if it moves a figure by this share of what the largest step does.
_LARGE = 0.1


def _title(step: str) -> str:
    return step.replace("_", " ").capitalize()


def _signed(rands: float) -> str:
    return f"{'+' if rands > 0 else '−'}{gap(rands)}"


def _changes(bridge: BridgeSummary) -> pd.DataFrame:
    """By step. A step that is counted with the next, or a figure that is not bridged, is null."""
    return pd.DataFrame(bridge["steps"]).set_index("step")[list(_FIGURES)].astype(float)


def _totals(changes: pd.DataFrame) -> pd.Series:
    return (changes * 100).round().sum(min_count=1) / 100


def bridge_sentence(bridge: BridgeSummary) -> str:
    """The change in the last figure that both days have, and the steps that moved it most."""
    changes = _changes(bridge)
    totals = _totals(changes).dropna()
    figure = str(totals.index[-1])
    total = totals[figure]
    moved = f"{'rose' if total > 0 else 'fell'} by {gap(total)}" if total else "did not change"
    steps = []
    merged = []
    for step, change in changes[figure].items():
        if pd.isna(change):
            merged.append(_title(str(step)).lower())
        elif change:
            steps.append((abs(change), f"{' with '.join([*merged, _title(str(step)).lower()])} {_signed(change)}"))
            merged = []
        elif any(each["step"] == step and each["inputs"] for each in bridge["steps"]):
            merged = []
    largest = [words for _, words in sorted(steps, reverse=True)]
    return f"Since {bridge['since']}, {_FIGURES[figure].lower()} {moved}{': ' if steps else ''}{some(largest, 3)}"


def bridge_table_section(bridge: BridgeSummary) -> Section:
    changes = _changes(bridge)
    lines = [[_title(str(step)), *map(amount, row.tolist())] for step, row in changes.iterrows()]
    lines.append(["Whole change", *map(amount, _totals(changes).tolist())])
    lead = (
        "Starting from the earlier day, each step replaces one kind of input with the later day's, and shows the "
        "change that this makes. The order matters: where two inputs act together, the later step takes the joint "
        "effect. Until the last step, all margin called is taken as paid."
    )
    table = named_figures(["Step", *_FIGURES.values()], lines)
    return Section(f"Why it changed since {bridge['since']}", " ".join([lead, *bridge["notes"]]), [table])


def _behind(step: BridgeStep, before: WorstDefault, causes: pd.DataFrame) -> Section:
    lead = [f"What changed: {'; '.join(step['inputs'])}."] if step["inputs"] else []
    if step["scenario"]:
        lead.append(f"After it, the cover requirement is for {' and '.join(step['groups'])} in {step['scenario']}.")
    is_another = (before["scenario"], set(before["groups"])) != (step["scenario"], set(step["groups"]))
    if is_another and before["scenario"] and step["scenario"]:
        lead.append(f"Before it, that was {' and '.join(before['groups'])} in {before['scenario']}.")
    lines = []
    for figure, title in _CAUSES.items():
        for place, cause in enumerate(causes[causes["figure"] == figure].itertuples()):
            lines.append(["" if place else title, str(cause.item), amount(cause.difference)])
    blocks = [Rows(["Largest changes", "Name", "Change"], lines, numeric=[False, False, True])] if lines else []
    return Section(f"Behind the {_title(step['step']).lower()} step", " ".join(lead), blocks)


def bridge_sections(result: Result, bridge: BridgeSummary) -> Iterator[Section]:
    yield bridge_table_section(bridge)
    yield from bridge_cause_sections(result, bridge)


def bridge_cause_sections(result: Result, bridge: BridgeSummary) -> Iterator[Section]:
    """What is behind each large step."""
    sizes = _changes(bridge).abs()
    is_large = ((sizes > 0) & (sizes >= _LARGE * sizes.max())).any(axis=1)
    causes = result.table("bridge_causes")
    before: WorstDefault = bridge["start"]
    merged: list[str] = []
    for step in bridge["steps"]:
        if step["initial_margin"] is None:
            merged += step["inputs"]
        elif step["inputs"] or step["step"] == "unpaid_margin":
            if is_large[step["step"]]:
                yield _behind(
                    step | {"inputs": merged + step["inputs"]}, before, causes[causes["step"] == step["step"]]
                )
            before = step
            merged = []
