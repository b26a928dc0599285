"""What the first screen says of a search: how near the fund is to failing, and what the search cannot show."""

import math
from collections.abc import Mapping
from typing import Any

from stressgrid.report.studies import headroom_fact, rounded, windows_in_words
from stressgrid.report.wording import COVERS, Fact, counted, short_rands
from stressgrid.results.summaries import SearchSummary


def _rounded_down(distance: float) -> str:
    """One decimal, never rounded up: a failure must not look further away than it is."""
    if 0 < distance < 0.1:
        return "under 0.1"
    return f"{math.floor(round(distance * 10, 6)) / 10:,.1f}"


def _deviations(distance: float) -> str:
    return f"{distance:,.2f} standard deviations"


def _fails_a_listed_scenario(summary: SearchSummary) -> bool:
    worst = summary["worst_listed"]
    return worst is not None and (worst["headroom"] or 0) < 0


def _fails_a_real_window(summary: SearchSummary) -> bool:
    return "worst_real" in summary and (summary["worst_real"]["headroom"] or 0) < 0


def fund_fails(summary: SearchSummary) -> bool:
    """Within the radius, in a listed scenario, or in a window of the history."""
    return (summary["headroom"] or 0) < 0 or _fails_a_listed_scenario(summary) or _fails_a_real_window(summary)


def _listed_failure(summary: SearchSummary) -> str:
    """How the first line ends."""
    if not summary["worst_listed"]:
        return ""
    if not _fails_a_listed_scenario(summary):
        return "; no listed scenario does"
    if summary["distance_to_failure"] is None:
        return ", but a listed scenario does"
    if nearest := summary.get("nearest_listed_failure"):
        return f"; the nearest listed scenario that does is at {_rounded_down(nearest['distance'])}"
    return "; so does a listed scenario"


def search_title(summary: SearchSummary) -> str:
    distance = summary["distance_to_failure"]
    if summary["headroom"] is None:
        return (
            f"The worst move found within {_rounded_down(summary['radius'])} standard deviations leaves "
            f"{short_rands(summary['requirement'])} uncovered; there is no fund to test"
        )
    if distance == 0:
        return "The fund is exhausted with no move at all"
    if distance is None:
        title = f"No move found within {_rounded_down(summary['searched_to'])} standard deviations exhausts the fund"
    else:
        title = f"A move of {_rounded_down(distance)} standard deviations exhausts the fund"
    title += _listed_failure(summary)
    if _fails_a_real_window(summary):
        real = summary["worst_real"]
        return f"The real move of {real['start']} to {real['end']} would exhaust the fund. {title}"
    return title


def _outcome(case: Mapping[str, Any], requirement: str, where: str) -> Fact:
    """A case's headroom, or its cover requirement if there is no fund."""
    if case["headroom"] is None:
        return Fact(f"{requirement} {where}", rounded(case["requirement"]))
    return headroom_fact(case["headroom"], where)


def search_facts(summary: SearchSummary) -> list[Fact]:
    facts = []
    distance = summary["distance_to_failure"]
    if distance is not None and (failure := summary["failure"]):
        facts.append(Fact("Distance to failure", _deviations(distance)))
        facts.append(Fact("Groups that exhaust the fund", " and ".join(failure["groups"])))
    facts.append(Fact("Radius of plausible moves", _deviations(summary["radius"])))
    requirement = f"{COVERS[summary['cover']]} requirement"
    facts.append(Fact(f"{requirement} in the worst case", rounded(summary["requirement"])))
    if summary["largest_requirement"] > summary["requirement"]:
        facts.append(Fact(f"Largest {requirement} within the radius", rounded(summary["largest_requirement"])))
    if summary["headroom"] is not None:
        facts.append(headroom_fact(summary["headroom"], "within the radius"))
    facts.append(Fact("Defaulting groups in the worst case", " and ".join(summary["groups"]) or "none"))
    if worst := summary["worst_listed"]:
        name, value = _outcome(worst, requirement, "in the worst listed scenario")
        facts.append(Fact(name, f"{value}, in {worst['scenario']}"))
    if real := summary.get("worst_real"):
        name, value = _outcome(real, requirement, "in the worst real move")
        facts.append(Fact(name, f"{value}, from {real['start']} to {real['end']}"))
    facts.append(Fact("History", windows_in_words(summary["windows"], summary["horizon"])))
    return facts


def _against_the_list(summary: SearchSummary) -> list[str]:
    worst = summary["worst_listed"]
    if not worst:
        return ["The day lists no scenarios to compare with."]
    if summary["worse_than_listed"]:
        note = "The worst case found within the radius is worse than every listed scenario"
    else:
        note = "The worst case found within the radius is no worse than the worst listed scenario"
    if worst["distance"] is None:
        note += f". The search cannot measure the distance of {worst['scenario']}."
    elif summary["worse_than_listed"] and summary["nearer_than_worst_listed"]:
        note += f", and nearer than the worst of them, which is at {_deviations(worst['distance'])}."
    else:
        note += f". {worst['scenario']} is at {_deviations(worst['distance'])}."
    failure = summary["distance_to_failure"]
    if _fails_a_listed_scenario(summary):
        note += " That listed scenario exhausts the fund."
    elif failure is not None and worst["distance"] is not None and failure < worst["distance"]:
        note += " The fund passes every listed scenario, yet fails nearer than the worst of them."
    return [note]


def search_notes(summary: SearchSummary) -> list[str]:
    notes = _against_the_list(summary)
    notes.append(
        f"The loss found is a lower bound, from {counted(summary['scenarios_tried'], 'scenario')} tried: "
        "a worse case or a nearer failure may exist. A distance says how unusual a move is against the history, in "
        "standard deviations, and is not a probability."
    )
    return notes + [f"A limit of the search: {sentence}." for sentence in summary["not_searched"]]
