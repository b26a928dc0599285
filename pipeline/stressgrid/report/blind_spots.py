"""What the scenarios leave unstressed, in plain words: the warnings, the first screen's notes and the section."""

from collections.abc import Iterator, Mapping
from typing import Any

from stressgrid.base.errors import some
from stressgrid.report.blocks import Section, rows
from stressgrid.report.wording import counted, gap, percent
from stressgrid.results.result import Result
from stressgrid.results.summaries import BlindSpot, BlindSpots

_MOVES = {
    "price_down": "lowers the price of {} by its margin",
    "price_up": "raises the price of {} by its margin",
    "volatility_down": "lowers the volatility of {} by its scanning range",
    "volatility_up": "raises the volatility of {} by its scanning range",
    "twist_down": "twists an expiry of {} down against the others by its spread margin",
    "twist_up": "twists an expiry of {} up against the others by its spread margin",
}


def _lead(spot: BlindSpot) -> str:
    move = _MOVES[spot["kind"]].format(spot["underlying"] or "the contracts with no underlying")
    return f"No scenario {move}. At twice that ({spot['shock']})"


def warning_of(spot: BlindSpot) -> str:
    headroom = spot["headroom"] or 0
    standing = f"is short by {gap(headroom)}" if headroom < 0 else f"has only {gap(headroom)} to spare"
    return (
        f"{_lead(spot)}, the fund {standing}. Add such a scenario: `stressgrid scenarios --blind-spots RUN` writes it."
    )


def unstressed_share(summary: Mapping[str, Any]) -> list[str]:
    """How much of the book the scenarios leave untested, if the result says."""
    share = (summary.get("blind_spots") or {}).get("unstressed_margin_pct")
    if not share:
        return []
    return [
        f"Accounts that hold {percent(share, 0 if share >= 1 else 2)} of all base margin never lose more than their "
        "base margin in these scenarios, which may be too mild to test them."
    ]


def blind_spot_notes(found: BlindSpots | None) -> list[str]:
    if not found:
        return []
    notes = []
    # With a fund, a warning says this.
    if (worst := found["worst"]) and worst["headroom"] is None:
        notes.append(f"{_lead(worst)}, the cover requirement is {gap(worst['requirement'] or 0)}.")
    if names := found["not_probed"]:
        notes.append(f"Blind spots could not be probed in {some([name or '(none)' for name in names], 3)}.")
    return notes


def blind_spot_sections(result: Result, found: BlindSpots | None) -> Iterator[Section]:
    if not found or not found["count"]:
        return
    columns = {
        "underlying": "Underlying",
        "kind": "Direction",
        "shock": "Move tried",
        "requirement": "Cover requirement",
    }
    spots = result.blind_spots
    if spots["headroom"].notna().any():
        columns["headroom"] = "Headroom"
    lead = (
        f"The book is exposed to {counted(found['count'], 'move')} that no scenario makes as large as the margin "
        "allows for. Each row tries one such move alone, at twice the size that the margin allows for, with the "
        "margin held today. These rows do not count toward the verdict."
    )
    spots = spots.assign(kind=spots["kind"].str.replace("_", " "))
    yield Section("What was not stressed", lead, [rows(spots, columns, table="blind_spots", most=10)])
