"""What the summaries of the studies share: rounded figures, groups with their members, and what to do."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from stressgrid.base.errors import some
from stressgrid.report.blocks import Notes, Section
from stressgrid.report.wording import Fact, counted, rands, short_rands

# Whole thousands would misstate a smaller amount by more than a twentieth.
_LEAST_ROUNDED = 10_000


def rounded(value: float | None) -> str:
    """Money for a headline, with its sign."""
    return rands(value) if value is None or abs(value) < _LEAST_ROUNDED else short_rands(value)


def headroom_fact(headroom: float, where: str) -> Fact:
    return Fact(f"{'Shortfall' if headroom < 0 else 'Headroom'} {where}", rounded(abs(headroom)))


def members_by_group(members: pd.DataFrame) -> dict[str, list[str]]:
    return {str(group): names.tolist() for group, names in members.groupby("group")["clearing_member"]}


def with_members(group: str, members: Mapping[str, Sequence[str]]) -> str:
    """As "Bank (CM01, CM02)". A member that is in no group is a group of its own name, and is named once."""
    names = list(members.get(group, ()))
    return group if names in ([], [group]) else f"{group} ({some(names, 4)})"


def windows_in_words(windows: int, horizon_days: int) -> str:
    return f"{counted(windows, 'window')}{', each' if windows != 1 else ''} of {counted(horizon_days, 'day')}"


def read_the_warnings(summary: Mapping[str, Any]) -> Iterator[str]:
    """A step for a report whose warnings are not on its first page."""
    if warnings := summary.get("warnings"):
        yield f"Read the {counted(len(warnings), 'warning')} at the end of this report before relying on these figures."


def what_to_do(steps: Iterable[str]) -> Section:
    listed = list(steps)
    if not listed:
        return Section("What to do", "Nothing here calls for action.", [])
    return Section("What to do", "", [Notes(listed)])
